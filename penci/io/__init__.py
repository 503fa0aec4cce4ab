"""Read a table as people save it. What is inferred is noted; what is ambiguous is refused.

`formats` turns a file's bytes into columns, by way of `cells` if they are text in a grid.
`columns` then applies the rules that all formats share. `api` runs the two steps.
"""

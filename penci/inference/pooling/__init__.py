"""One result from those of several imputed data sets.

The calls that make these results pool them too, for a fit to imputed copies. So their classes are
imported here only as types.
"""

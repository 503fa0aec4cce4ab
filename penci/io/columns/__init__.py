"""The rules that apply to the columns of every format."""

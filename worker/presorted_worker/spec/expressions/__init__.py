"""A column's expression, from its text to a tree, and from there to terms with types.

`functions.py` has the one table of operators and functions. `parsing.py` makes the tree, and
`checking.py` turns it into terms, which the columns layer evaluates.
"""

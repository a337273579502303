"""Tables as people and spreadsheets write them.

`splitting` makes rows of cells, `margins` removes what surrounds the table, and `layout` finds its header and its
columns. `delimited` takes a file through those steps, and has a quick way for a long one.
"""

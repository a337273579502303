"""Files: one reader for data, shared by configs and the command line.

`_read` takes a file through four stages:

1. `_formats` tells its format, and loads its columns or its matrix. A new format goes there.
2. `_arrange` finds the names and the labels, widens a long table, and puts the samples in rows.
3. `_doubts` judges by the numbers whether a column, a row or a value is no measurement.
4. `_missing` deals with the gaps.

The stages hand on the types in `_table`. What a name says is in `_names`, and what a cell says is in `_cells`.
`_stores` opens a file that is too large for memory, as the `RowBlocks` of `_row_blocks`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

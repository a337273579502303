"""One reader for data files, shared by configs and the command line."""

from ._read import read
from ._table import Table

__all__ = ["Table", "read"]

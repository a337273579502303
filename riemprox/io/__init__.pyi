from ._read import read as read
from ._table import Table as Table

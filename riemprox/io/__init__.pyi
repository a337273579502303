from ._read import read as read
from ._read import read_text as read_text
from ._table import Table as Table

"""Where the pickles of the first release look for these classes."""

from ._problem.result import Result, Status

__all__ = ["Result", "Status"]

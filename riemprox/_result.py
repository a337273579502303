"""Where the pickles of release 0.1.0 look for these classes."""

from ._problem.result import Result, Status

__all__ = ["Result", "Status"]

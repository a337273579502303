"""Nonsmooth optimization on manifolds: minimize `f(x) + g(x)` with a method composed by name.

`__init__.pyi` lists the public names and where each is defined. They load on first use.
"""

import lazy_loader

from ._run import contracts as _contracts  # noqa: F401  (the registry holds plugins to them)
from ._stored import pickles as _pickles

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# `from riemprox import *` must not hide Python's own `io`, nor load the command line.
__all__ = sorted(set(_names) - {"__version__", "analysis", "commands", "io", "studies", "support", "testing"})

_pickles.alias_released_modules()

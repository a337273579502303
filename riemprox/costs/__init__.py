"""Costs: the smooth term `f`. Subclass `Smooth` to share work between a value and its gradient.

`__init__.pyi` lists the public names.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""The researcher's application: runs and comparisons that a config describes, and their commands."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

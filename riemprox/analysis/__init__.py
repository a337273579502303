"""The analyst's application: sparse PCA and sparse CCA of a table, their reports, and their commands."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

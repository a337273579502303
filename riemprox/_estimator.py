"""Where the pickles of the first release look for this class."""

from ._pca.estimator import SparsePCA

__all__ = ["SparsePCA"]

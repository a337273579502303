"""Where the pickles of release 0.1.0 look for this class."""

from ._pca.estimator import SparsePCA

__all__ = ["SparsePCA"]

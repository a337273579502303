"""Sparse PCA in an analyst's terms, shared by the estimator and the command line."""

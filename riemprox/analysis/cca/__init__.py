"""Sparse canonical correlation analysis for analysts: the search, its validation and the estimator."""

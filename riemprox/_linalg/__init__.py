"""Matrices, spectra, iterative solvers and secants. Nothing here knows of manifolds or penalties."""

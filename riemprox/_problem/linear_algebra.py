"""Gives autograd quicker derivatives of `numpy.linalg`. As with `indexing.py`, this holds for the whole process."""

import autograd.numpy as anp
from autograd.numpy import linalg

# The rules for `inv`, `solve`, `eigh`, `svd` and others multiply matrices by this name. It stands for `einsum`, which
# does not call BLAS, and is about ten times slower from a hundred rows on.
linalg._dot = anp.matmul

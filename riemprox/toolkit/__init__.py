"""Building blocks for methods. Those that need a run are in this folder, and plain linear algebra is in `_linalg`."""

from .._base.arrays import EPSILON, Operator, as_complex, as_pairs, norm, row_norms
from .._base.seeding import seeded_point
from .._linalg.lbfgs import InverseHessian
from .._linalg.line_search import backtrack
from .._linalg.matrix import root_of
from .._linalg.spectrum import is_small, principal_axes, square_root
from .._linalg.stacks import stacked_product
from ._dual import TangentDual
from ._model import LocalModel, NewtonStep

__all__ = [
    "EPSILON",
    "InverseHessian",
    "LocalModel",
    "NewtonStep",
    "Operator",
    "TangentDual",
    "as_complex",
    "as_pairs",
    "backtrack",
    "is_small",
    "norm",
    "principal_axes",
    "root_of",
    "row_norms",
    "seeded_point",
    "square_root",
    "stacked_product",
]

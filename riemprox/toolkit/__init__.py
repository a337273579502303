"""Building blocks for methods. Those that need a run are in this folder, and plain linear algebra is in `_linalg`."""

from .._base.arrays import EPSILON, Operator, as_complex, as_pairs, norm, row_norms
from .._base.seeding import seeded_point
from .._evaluation.jacobian import Jacobian
from .._linalg.equilibration import denoised
from .._linalg.iterative import Conjugate, conjugate_directions, conjugate_gradient, is_slow, operator_norm
from .._linalg.lbfgs import InverseHessian
from .._linalg.line_search import backtrack, slope_root
from .._linalg.matrix import root_of
from .._linalg.sparse_factors import symmetric_lu
from .._linalg.spectrum import is_small, principal_axes, square_root
from .._linalg.stacks import stacked_product
from ..penalties._separable import parts as terms_of
from ._dual import TangentDual
from ._factorization import LinearSystem
from ._model import LocalModel, NewtonStep
from ._scaling import equilibrated
from ._slice import Slice, SliceStep

__all__ = [
    "EPSILON",
    "Conjugate",
    "InverseHessian",
    "Jacobian",
    "LinearSystem",
    "LocalModel",
    "NewtonStep",
    "Operator",
    "Slice",
    "SliceStep",
    "TangentDual",
    "as_complex",
    "as_pairs",
    "backtrack",
    "conjugate_directions",
    "conjugate_gradient",
    "denoised",
    "equilibrated",
    "is_slow",
    "is_small",
    "norm",
    "operator_norm",
    "principal_axes",
    "root_of",
    "row_norms",
    "seeded_point",
    "slope_root",
    "square_root",
    "stacked_product",
    "symmetric_lu",
    "terms_of",
]

"""The residuals of a problem with a prox whose penalty has a fair slope in every entry. `residuals.py` has the letters.

D is the Lipschitz constant L, and T = 1 / L. There is one error, and it needs no Hessian: the root mean square, over
the nonzeros, of max(|P (grad f + u)|, |u - y|) / s. The reference s is a, or a typical entry of the gradient if less.

A cost that must not be asked for its Hessian is judged in this way too.
"""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._base.arrays import Array, Steps, norm, smallest
from .._evaluation.evaluator import Evaluator
from .._evaluation.point import Point
from ..toolkit._lipschitz import NEGLIGIBLE, Scale
from ..toolkit._model import LocalModel
from .residuals import Residuals, Scales


class UniformScales(Scales):
    is_uniform = True
    penalty_dominates = True

    def __init__(self, run: Evaluator, point: Point, scale: Scale) -> None:
        super().__init__(run, point)
        self.scale = scale
        self.scaling = scale.lipschitz
        self.outer = run.penalty.split().outer
        self.steps = self.outer.admissible(1 / self.scaling, point.x.shape)

    def residuals(self, offered: Array) -> Residuals:
        return _UniformResiduals(self, offered)

    def reference(self, count: int) -> Steps:
        """s, when `count` entries have a residual."""
        typical = self.scale.reference(self.run, self.point) / math.sqrt(count)
        slope = self.penalty_slope
        if not smallest(slope):  # only for a cost with no Hessian, which must say what its weakest slope is
            least = max(self.run.smooth.least_force(self.point.x) / count**0.5, NEGLIGIBLE**2 * typical)
            slope = np.where(slope > 0, slope, least)
        return np.minimum(slope, typical)


class _UniformResiduals(Residuals):
    scales: UniformScales
    gap = 0.0

    @cached_property
    def _residual(self) -> Array:
        gradient = self.run.geometry.project(self.point.x, self.point.gradient + self.dual)
        change = self.dual - self._offered
        return np.maximum(np.abs(gradient, out=gradient), np.abs(change, out=change), out=change)

    @cached_property
    def backward(self) -> float:  # type: ignore[override]
        count = self._count
        reference = self.scales.reference(count)
        return (norm(self._residual / reference) + self.point.gradient_error / smallest(reference)) / count**0.5

    @property
    def at_rounding(self) -> bool:  # type: ignore[override]
        terms = self.scales.scale.lipschitz * self.run.geometry.norm(self.point.x) + self.point.gradient_norm
        return norm(self._residual) <= self._rounding * terms and not self.infeasibility

    def model_at(self, point: Point, backend: object = None) -> LocalModel:
        """A penalty that knows its curvature gives the same model on the support, in fewer passes."""
        penalty = self.run.penalty
        if backend or not penalty.provides("curvature"):
            return super().model_at(point, backend)
        is_curved = penalty.curvature(self.anchor, self.anchor) is not None
        hessian: Any = partial(penalty.curvature, self.anchor) if is_curved else None
        return LocalModel(self.run, point, self._here, self.dual, self.scales.scaling, hessian, self.anchor != 0)

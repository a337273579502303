"""The prox of a penalty that is cut by linear equations, as transport plans and correlation matrices are.

The penalty is h(x), plus the constraint A x = b. h is made of bounds, and of terms on blocks of x that have a prox. So

    prox(v) = prox_h(v - A'y),    for the y at which A prox_h(v - A'y) = b.

That y minimizes a convex dual, whose Hessian is A J A' for the derivative J of prox_h. Newton's method finds it, with
one unknown for each equation. Points are flat vectors here, and the rows of A have unit norm.
"""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._base.arrays import EPSILON, Array, Operator, inner, norm, times
from .._base.deadline import tick
from .._evaluation.evaluator import Evaluator, jacobian_at
from .._evaluation.step import Step
from .._linalg import gram
from .._linalg.iterative import conjugate_gradient
from .._linalg.sparse_factors import SparseFactoring
from ._dual_newton import Newton
from ._slice_form import Form, prox_of_h, sliced_form

#: A dual that needs more of Newton's steps has no minimum, or is too degenerate for them.
_MOST_STEPS = 200
#: A block's derivative makes each dearer, and its dual has no kinks to cross one by one.
_MOST_WITH_BLOCKS = 40
#: Conjugate gradients for one step: their number, and the share of the residual that they may leave.
_MOST_PRODUCTS = 300
_FORCING = 0.05
#: So many cost about as much as a factorization,
_SLOW = 150
#: which may take so many multiply-adds.
_MOST_WORK = 1e10
#: A gap of this share of the point is its rounding.
_ROUNDING = 2 * EPSILON
#: To restore the equations, a point first leaves its face by this share of its size, which is well beyond their gap.
_ALONG_FACE = 1e-3
#: A step leaves the gradient unbalanced by its move over its length, and in a degenerate program the move is large. So
#: steps of these lengths, over the point's, each start from the last one's multipliers.
_BALANCING = (1.0, 30.0, 1000.0)
#: Equations contradict each other if they miss by this share at best,
_CONTRADICTION = 1e-6
#: and the slope of that is this small. Rows that are only nearly dependent leave far more.
_AT_ROUNDING = 1e-14
#: SciPy's code for having found such a point.
_LEAST_SQUARES = 2
#: So short a step only projects.
_ONLY_PROJECTS = 1e-100


class SliceStep(NamedTuple):
    """What `Slice.prox` returns."""

    #: The prox. It is within the bounds and the blocks' domains.
    x: Array
    #: A subgradient of the outer penalty there, as an array like `c(x)`.
    dual: Array
    #: The distance by which it misses the equations.
    gap: float
    #: Newton's steps.
    steps: int
    #: Whether they reached the goal.
    is_solved: bool


class Slice:
    """The prox of a run's whole penalty, if that is made of linear equations beside terms on `x` itself."""

    def __init__(self, run: Evaluator, form: Form, matrix: Any) -> None:
        geometry = run.geometry
        self._run = run
        self._form = form
        self._shape = geometry.shape
        origin = np.zeros(self._shape)
        self._is_whole = not geometry.constraint(origin, origin).size
        offset = run.split.inner(origin)
        self._dual_shape = offset.shape
        lengths = np.sqrt(gram.with_data(matrix, matrix.data**2) @ np.ones(matrix.shape[1]))
        self._lengths = np.where(lengths > 0, lengths, 1.0)
        self._matrix = gram.with_data(matrix, matrix.data / np.repeat(self._lengths, np.diff(matrix.indptr)))
        self._transpose = self._matrix.T
        self._values = (form.values - offset.ravel()[form.rows]) / self._lengths
        self._factoring = SparseFactoring()
        self._is_slow = False
        #: Whether there is more than bounds beside the equations.
        self.has_blocks = bool(form.blocks)
        #: No point that meets the equations is much shorter than this.
        self.least_norm = norm(self._values)

    @classmethod
    def of(cls, run: Evaluator) -> "Slice | None":
        """None if the penalty has another form, or the equations are too large to be had as a matrix."""
        state = run.state(cls)
        if not state:
            form = sliced_form(run.problem)
            matrix = form and _equations(run, form)
            state["slice"] = None if form is None or matrix is None else cls(run, form, matrix)
        return state["slice"]

    def are_contradictory(self) -> bool:
        """Whether no point meets the equations: their least residual is clear of rounding, and no step changes it."""
        _, reason, _, residual, *_ = scipy.sparse.linalg.lsmr(
            self._matrix, self._values, atol=_AT_ROUNDING, btol=_CONTRADICTION, conlim=0, maxiter=_MOST_PRODUCTS
        )
        return reason == _LEAST_SQUARES and residual > _CONTRADICTION * self.least_norm

    def fitting_multiple(self, x: Array) -> float:
        """The multiple of `x`, from zero to one, that comes nearest to the equations. One if they set no size."""
        image = self._matrix @ x.ravel()
        if not (self.least_norm and image.any()):
            return 1.0
        return min(max(inner(image, self._values) / inner(image, image), 0.0), 1.0)

    def _pull(self, multiplier: Array) -> Array:
        pulled = self._transpose @ multiplier
        if self._is_whole:
            return pulled
        pulled = pulled.reshape(self._shape)
        return self._run.geometry.nearest(pulled, pulled).ravel()

    @cached_property
    def _columns(self) -> Any:
        return self._transpose.tocsr()

    def _inverse(self, z: Array, hessians: list[Array | Operator], step: float, shift: float) -> Operator:
        """That of `A J A' + shift`."""
        form = self._form
        free = (z > form.lower) & (z < form.upper)
        if self._is_whole and not form.blocks:
            return self._inverse_within_bounds(self._columns[np.flatnonzero(free)], shift)

        def product(multiplier: Array) -> Array:
            tick(self._run)
            self._run.counts["dual_products"] += 1
            moved = self._pull(multiplier) * free
            for block, hessian in zip(form.blocks, hessians, strict=True):
                moved[block.entries] -= step * times(hessian, moved[block.entries].reshape(block.shape)).ravel()
            return self._matrix @ moved + shift * multiplier

        diagonal = self._matrix.power(2) @ free + shift
        return lambda rhs: conjugate_gradient(product, rhs, _FORCING, _MOST_PRODUCTS, diagonal)

    def _inverse_within_bounds(self, columns: Any, shift: float) -> Operator:
        """J then only picks these columns of A. Their matrix is factored once conjugate gradients have proved slow."""
        rows = gram.Rows(columns)
        ones = np.ones(columns.shape[0])
        shifts = np.full(columns.shape[1], shift)
        if self._is_slow and gram.is_within(_MOST_WORK, len(shifts), [gram.Term(rows, ones)]):
            self._run.counts["factorizations"] += 1
            if inverse := gram.factored(shifts, [gram.Term(rows, ones)], shifts > 0, self._factoring):
                return inverse
        products = count(1)

        def product(multiplier: Array) -> Array:
            self._run.counts["dual_products"] += 1
            self._is_slow |= next(products) == _SLOW
            return rows.transpose @ (rows.matrix @ multiplier) + shift * multiplier

        diagonal = rows.squares_transposed @ ones + shift
        return lambda rhs: conjugate_gradient(product, rhs, _FORCING**2, _MOST_PRODUCTS, diagonal)

    def prox(self, v: Array, step: float, dual: Array | None, goal: Callable[[Array], float]) -> SliceStep:
        """It starts from the subgradient `dual`, and ends at a point whose gap is below `goal(point)`, or rounding."""
        run = self._run
        form = self._form
        size = self.least_norm or norm(v) or 1.0  # Newton's method wants gaps that are relative
        unit = -size / (step * self._lengths)  # from a multiplier here to one of `c(x)`
        known = np.zeros_like(unit) if dual is None else dual.ravel()[form.rows] / unit
        # After a long step, v and the multiplier's pull nearly cancel. So that is rounded once, not in every gap.
        argument = centre = v.ravel() + self._pull(size * known)
        hessians: list[Array | Operator] = []

        def evaluate(multiplier: Array) -> Step:
            nonlocal argument, hessians
            tick(run)
            run.counts["prox_evaluations"] += 1
            argument = centre + self._pull(size * multiplier)
            z, hessians = prox_of_h(form, argument, step)
            return Step(z, z, step, multiplier, (self._matrix @ z - self._values) / size, math.nan)

        def is_solved(found: Step) -> bool:
            gap = size * norm(found.gap)
            allowed = goal(found.target.reshape(self._shape))
            return gap <= max(allowed, _ROUNDING * norm(found.target))

        def invert(found: Step, shift: float, accuracy: float) -> Operator:
            return self._inverse(found.target, hessians, step, shift)

        newton = Newton(evaluate(np.zeros_like(known)), None, evaluate, is_solved, invert, inexact=False)
        most = _MOST_WITH_BLOCKS if form.blocks else _MOST_STEPS
        steps = newton.iterate(most, run)
        run.counts["inner_iterations"] += steps
        last = newton.step
        x = last.target.reshape(self._shape)
        found = self._dual(x, (argument - last.target) / step)
        found.flat[form.rows] = unit * (known + last.multiplier)
        if run.bounds:  # an entry of a block may be fixed
            x = np.clip(x, run.bounds.lower, run.bounds.upper)
        return SliceStep(x, found, size * norm(last.gap), steps, steps < most)

    def _dual(self, x: Array, subgradient: Array) -> Array:
        """One of h, spread over its terms."""
        dual = np.zeros(self._dual_shape)
        for block in self._form.blocks:
            dual.flat[block.span] = subgradient[block.entries]
            subgradient[block.entries] = 0.0
        bounds = self._run.problem.bounds
        return bounds.completed(dual, x, -subgradient.reshape(x.shape)) if bounds else dual

    def balancing(self, x: Array, gradient: Array) -> Array:
        """The subgradient near `x` that best balances a gradient: that of a long proximal step."""
        gradient = self._run.geometry.project(x, gradient)
        dual = None
        for length in _BALANCING:
            step = length * (norm(x) or 1.0) / (norm(gradient) or 1.0)
            dual = self.prox(x - step * gradient, step, dual, lambda point: _FORCING**2 * norm(point - x)).dual
        assert dual is not None
        return dual

    def restored(self, x: Array, dual: Array | None) -> Array:
        """A point near `x` that meets the equations to rounding, if one is found.

        A short step along the subgradient keeps it on the same face: it has the same zeros, or the same rank.
        """
        run = self._run
        v = x
        step = _ONLY_PROJECTS
        if dual is not None and dual.any() and x.any():
            step = _ALONG_FACE * norm(x) / norm(dual)
            v = x + step * run.geometry.project(x, jacobian_at(run, x).pull(dual))
        return self.prox(v, step, dual, lambda point: 0.0).x


def _equations(run: Evaluator, form: Form) -> Any:
    """Their rows of the derivative of `c`; None if that is known only by products."""
    found = []
    for rows, span in jacobian_at(run, np.zeros(run.geometry.shape)).blocks:
        own = form.rows[(form.rows >= span.start) & (form.rows < span.stop)]
        if len(own):
            found.append(scipy.sparse.csr_array(rows.matrix)[own - span.start])
    return scipy.sparse.vstack(found, "csr") if found else None

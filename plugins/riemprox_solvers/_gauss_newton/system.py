"""Solves the system of a Gauss-Newton step, by conjugate gradients around the chosen subproblem's inverse."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import riemprox as rp
from riemprox.toolkit import Jacobian, LinearSystem, Operator, denoised, equilibrated, is_slow, norm

from .reweighting import Reweighted

#: A system is solved to this share of its residual. More digits would go to a model that is about to change.
_FORCING = 0.05
#: The last is solved until the multiplier's imbalance is this share of `tol`, since that is what the check sees.
_WITHIN_TOL = 0.3
#: What was found by probing serves the next system too if it took no more products than finding it does.
_FEW = 4


class Solution(NamedTuple):
    direction: rp.Array
    #: `J` times it, `Hess f + S` times it, and the whole matrix times it.
    moved: rp.Array
    bent: rp.Array
    image: rp.Array
    #: The multiplier after it.
    dual: rp.Array
    #: The fall that the model promises.
    fall: float
    #: The squared residual with no step, in the inverse's metric, and the share of it that is left.
    first: float
    unsolved: float
    #: The root mean square of the residual, relative to the penalty's slope in each entry.
    imbalance: float
    #: It was cut short at a direction along which the model bends down.
    is_concave: bool


def _hessian(
    run: rp.Run, point: rp.Point, jacobian: Jacobian, dual: rp.Array | None = None
) -> Callable[[rp.Array], Any]:
    """That of `f + <dual, c>` on the manifold, but for its normal part."""
    terms: list[Operator] = []
    gradient = point.gradient
    if not run.smooth.vanishes:
        terms.append(partial(run.hessian, point))
    if dual is not None:
        gradient = gradient + jacobian.pull(dual)
        if jacobian.here.bend:
            terms.append(jacobian.here.bend(dual))
    multiplier = run.geometry.constraint(point.x, gradient)
    if multiplier.any():
        terms.append(partial(run.geometry.curvature, point.x, -multiplier))
    return lambda direction: sum(term(direction) for term in terms)


def _slopes(run: rp.Run, jacobian: Jacobian) -> rp.Array:
    """The entries of a small point of fixed size share one, since an entry may have none here and some nearby."""
    squares = jacobian.column_squares(run.split.outer.force(jacobian.here.value))
    frames = run.geometry.frames(jacobian.x) if run.geometry.bounded else None
    if frames is not None:
        count, size, _ = frames.shape
        squares = np.repeat(squares.reshape(count, size).mean(axis=1), size).reshape(squares.shape)
    return np.sqrt(squares)


def _by_diagonal(system: LinearSystem) -> Operator:
    diagonal = system.diagonal if system.jacobian.blocks else denoised(np.asarray(system.diagonal))
    return lambda residual: residual / diagonal


class Record:
    """What a run remembers from each system to the next."""

    def __init__(self, run: rp.Run, max_cg: int, first: Jacobian) -> None:
        self._run = run
        self.max_cg = max_cg
        #: The penalty's slope in each entry of the point.
        self.slopes = _slopes(run, first)
        #: A residual over this has its imbalance for a norm. An entry with no slope does not count.
        self.reference = np.where(self.slopes > 0, self.slopes, np.inf) * self.slopes.size**0.5
        #: The products that slow systems have taken. A patient subproblem weighs them against a factorization.
        self.wasted = 0
        #: The products of the last solve.
        self.products = 0
        #: The last inverse, if it is to serve again.
        self.kept: Operator | None = None
        self._curvatures: rp.Array | None = None
        self._asked = 0

    def curvatures(self, point: rp.Point, jacobian: Jacobian) -> rp.Array:
        """A diagonal in place of the cost's Hessian. While systems are slow, it is renewed as their number doubles.

        It is zero where the cost is flat, as in an image's gaps. Any floor would hide their slopes from the residual.
        """
        self._asked += 1
        if self._curvatures is None or (self.products > _FEW and self._asked.bit_count() == 1):
            guess = self._curvatures
            if guess is not None:
                guess = np.where(guess > 0, guess, 1.0)
            self._curvatures = equilibrated(self._run.geometry, point.x, _hessian(self._run, point, jacobian), guess)
        return self._curvatures


class System:
    """The matrix `Hess f + J'WJ + damping` at one point, with S if it `bends`. The subproblem only preconditions it."""

    def __init__(
        self,
        run: rp.Run,
        record: Record,
        point: rp.Point,
        jacobian: Jacobian,
        penalty: Reweighted,
        damping: rp.Steps,
        *,
        bends: bool,
    ) -> None:
        self._run = run
        self._record = record
        self._point = point
        self._damping = damping
        self._project = partial(run.geometry.project, point.x)
        scaling = damping
        if not run.smooth.vanishes:
            scaling = damping + record.curvatures(point, jacobian)
        self._hessian = _hessian(run, point, jacobian, penalty.multiplier() if bends else None)
        self._linear = LinearSystem(run, jacobian, scaling, penalty.hessian, weights=penalty.weights)
        self._is_old = bool(record.kept)
        self._inverse = record.kept or self._inverted()

    def _inverted(self) -> Operator:
        linear = self._linear
        linear.wasted = self._record.wasted
        self._run.counts["subproblems"] += 1
        return self._run.linearized_backend.solve(self._run, linear) or _by_diagonal(linear)

    @property
    def is_quick(self) -> bool:
        """Whether the last solve took a single product, as it does with a factorization."""
        return self._record.products <= 1

    def solve(self, dual: rp.Array, last_fall: float = -math.inf, start: Solution | None = None) -> Solution:
        """The step that the matrix maps to minus `grad f + J' dual`, from a `start` that was found for another dual.

        A digit or so is enough, unless the fall is within `last_fall`: that step may be the last, and its multiplier
        must pass the check.
        """
        run = self._run
        record = self._record
        linear = self._linear
        gradient = self._project(self._point.gradient + linear.jacobian.pull(dual))
        step = np.zeros_like(gradient)
        moved = np.zeros(linear.jacobian.shape)
        bent = np.zeros_like(gradient)
        residual = -gradient
        # A slope is the squared residual in the inverse's metric. These are the last one, and the gradient's.
        previous = first = 0.0
        if start:
            step += start.direction
            moved += start.moved
            bent += start.bent
            residual -= start.image
            first = start.first
        fall = rp.inner(residual - gradient, step) / 2
        direction = None
        curvature = 0.0
        for count in range(record.max_cg):
            # If it is slow, start again from here, provided that the subproblem may now answer otherwise.
            if is_slow(count, previous, first) and (self._is_old or count > record.wasted):
                record.wasted = max(count, record.wasted)
                self._is_old = False
                self._inverse = self._inverted()
                direction = None
                first = rp.inner(gradient, self._inverse(gradient))
            wants_digits = fall <= last_fall and norm(residual / record.reference) > _WITHIN_TOL * run.tol
            goal = 0.0 if wants_digits or not count else _FORCING**2 * first
            slope = rp.inner(residual, residual / linear.scaling)  # a bound, which may spare a use of the inverse
            if slope <= goal:
                break
            scaled = self._project(self._inverse(residual))
            slope = rp.inner(residual, scaled)
            first = first or slope
            if not slope > goal or (count and run.late()):
                break
            if direction is None:
                direction = scaled
            else:
                direction = scaled + slope / previous * direction
            previous = slope
            run.counts["inner_iterations"] += 1
            pushed = linear.jacobian.push(direction)
            curved = self._hessian(direction)
            image = self._project(linear.jacobian.pull(linear.weighted(pushed)) + self._damping * direction + curved)
            curvature = rp.inner(direction, image)
            if not curvature > 0 and (count or start):  # the first is taken all the same, so that there is a step
                break
            length = slope / (abs(curvature) or slope)
            step += length * direction
            moved += length * pushed
            bent += length * curved
            fall += length * slope / 2
            residual = residual - length * image
            if not curvature > 0:
                break
        else:  # it ran out of products
            record.wasted += record.max_cg
        record.products = count
        record.kept = self._inverse if count <= _FEW and not linear.jacobian.blocks else None
        # The damping is no force of the problem's, so the check sees its part as a residual too.
        imbalance = norm((residual + self._project(self._damping * step)) / record.reference)
        unsolved = abs(slope / (first or 1.0))  # rounding can make a slope negative
        dual = dual + linear.weighted(moved)
        return Solution(step, moved, bent, -gradient - residual, dual, fall, first, unsolved, imbalance, curvature < 0)

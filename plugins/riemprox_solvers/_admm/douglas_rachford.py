"""Douglas-Rachford splitting for a convex g(c(x)) with an affine c, on a flat space. It suits semidefinite programs.

With steps T for the entries of c, and the cost's curvature L, one step maps (v, x) to (v+, x+):

    z  = prox_Tg(v),    y = (v - z) / T
    x+ = argmin <grad f(x), x+> + L |x+ - x|^2 / 2 + |c(x+) - z + T y|^2 / (2 T)
    v+ = c(x+) + T y

The system for x+ is factored once, and Anderson's method extrapolates. T is a common length times each row's squared
norm. That length balances the residual c(x) - z with that of the Lagrangian's gradient.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count

import numpy as np

import riemprox as rp
from riemprox.toolkit import EPSILON, LinearSystem, Operator, norm, operator_norm, terms_of

from .._default.hand_over import HAND_OVER, by_alm
from .._points import has_gradient
from .anderson import Anderson

#: Steps in one iteration. The objective costs as much as a step, so it is not worth evaluating after each.
_STEPS = 10
#: An equation's step is this share of another row's, so that x+ all but meets it.
_EQUATION_SHARE = 1e-3
#: So far out that a prox which takes both signs to one value fixes that entry.
_FAR = 1e150
#: L counts as at least this share of the rest, for the entries that c does not depend on.
_LEAST_CURVATURE = 1e-6
#: The length changes once one residual is this many times the other. Each change costs Anderson's memory.
_UNBALANCED = 2.0
#: It then stays for this share of the iterations so far, so that changes die out.
_SETTLED = 0.2
#: A point that grows by this factor in an iteration may be on a ray,
_ESCAPING = 2.0
#: so the length grows by this one. That reaches the end of an unbounded ray within `_PATIENCE`.
_CHASE = 5.0
#: The check reads about this many times the residuals, once it has restored the constraints. It is dear to ask early.
_CHECK_MARGIN = 10
#: So many iterations that do not halve the estimate show that there is no minimum, or that it is out of reach.
_PATIENCE = 100
#: A gradient's rounding, in units of its precision. A change within that shows no curvature.
_ROUNDING = 30
#: The multiply-adds that the factorization may take: some seconds. Beyond that, `alm`'s products are cheaper.
_MOST_WORK = 3e11


@dataclass(frozen=True)
class DouglasRachford(rp.Solver):
    """Accelerated splitting for convex terms and constraints on affine functions. An iteration is ten steps.

    Source: Fu, Zhang and Boyd (2020), "Anderson Accelerated Douglas-Rachford Splitting".
    """

    memory: int = rp.option(10, "Steps that Anderson's method combines. 0 gives plain splitting.", at_least=0)
    hand_over: bool = rp.option(True, HAND_OVER)

    step_kind = None
    weights = ()
    leaves_saddles = True
    needs = (rp.needs.NO_PROX, rp.needs.CONVEX_PENALTY, rp.needs.AFFINE_MAP, rp.needs.LINEAR_SPACE)

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        return self.iterate_from(run, run.start)

    def iterate_from(self, run: rp.Run, point: rp.Point) -> Iterator[rp.Iterate]:
        """The iterates from any point."""
        point = yield from self._iterates(_Splitting(run, point))
        if self.hand_over:
            yield from by_alm(run, point)

    def _iterates(self, method: "_Splitting") -> Generator[rp.Iterate, None, rp.Point]:
        """Returns the point from which they get no further."""
        state = method.state()
        anderson = Anderson(self.memory, state.size)
        least = math.inf
        least_at = changed_at = 0
        for iteration in count(1):
            before = method.point
            balance = 0.0
            for _ in range(_STEPS):
                image = method.step(state)
                if image is None:
                    return before
                state = anderson.next(state, image)
                balance += math.log(method.imbalance()) / _STEPS
            estimate = method.estimate()
            yield rp.Iterate(method.point, estimate, {"length": method.length, "dual": method.dual}, dual=method.dual)

            if estimate < least / 2:
                least = estimate
                least_at = iteration
            if estimate <= EPSILON or (self.hand_over and iteration - least_at > _PATIENCE):
                break
            is_due = abs(balance) > math.log(_UNBALANCED) and iteration - changed_at > _SETTLED * iteration
            if norm(method.point.x) > _ESCAPING * norm(before.x) > 0:
                method.adapt(_CHASE)
            elif is_due or method.is_too_flat:
                method.adapt(math.exp(-balance / 2))
            else:
                continue
            state = method.state()
            anderson.forget()
            changed_at = iteration
        return method.point


def _row_steps(run: rp.Run, jacobian: rp.toolkit.Jacobian) -> rp.Array:
    """T for a length of one."""
    steps = np.array(jacobian.row_squares(1.0), order="C")
    for term, span, shape in terms_of(run.split.outer, steps.shape):
        own = steps.reshape(-1)[span]
        own[(own == 0) | (not term.entrywise)] = own.max() or 1.0
        if term.entrywise and term.constrains:
            far = np.full(shape, _FAR)
            own[(term.prox(far, 1.0) == term.prox(-far, 1.0)).ravel()] *= _EQUATION_SHARE
    return steps


class _Splitting:
    """The step, on one vector that holds v and x in the norm in which it does not expand."""

    def __init__(self, run: rp.Run, point: rp.Point) -> None:
        self._run = run
        self._outer, self._inside = run.split
        self._jacobian = jacobian = run.jacobian(point.x)
        self._unit_steps = _row_steps(run, jacobian)
        self._offset = self._inside(np.zeros_like(point.x))
        #: The last step's x, z and y.
        self.point = point
        self._copy = jacobian.here.value
        self.dual = run.resumed.get("dual", np.zeros_like(self._copy))
        self._curvature = self._seen_curvature = operator_norm(partial(run.hessian, point), point.x.shape)
        slope = point.gradient_norm + self._force(self._outer.subgradient(self._copy))
        self.length = float(run.resumed.get("length", (self._size(self._copy) or 1.0) / (slope or 1.0)))
        self._inverse = self._factored()
        #: The last step's relative residuals: of c(x) = z, and of the Lagrangian's gradient.
        self._primal_residual = self._dual_residual = 0.0

    def _size(self, image: rp.Array) -> float:
        """That of an array like `c(x)`, in the units of x."""
        return math.sqrt(rp.inner(image / self._row_squares, image))

    def _force(self, dual: rp.Array) -> float:
        """That of a subgradient, in the units of the cost's gradient."""
        return math.sqrt(rp.inner(dual * self._row_squares, dual))

    @cached_property
    def _row_squares(self) -> rp.Array:
        squares = self._jacobian.row_squares(1.0)
        return np.where(squares > 0, squares, self._unit_steps)

    def _factored(self) -> Operator | None:
        """The inverse of the system's matrix, which has been multiplied by the length."""
        self._damping = self._curvature * self.length + _LEAST_CURVATURE
        system = LinearSystem(self._run, self._jacobian, self._damping, 1 / self._unit_steps)
        return system.factored(_MOST_WORK) if system.has_matrix() else None

    @property
    def is_too_flat(self) -> bool:
        """Whether the cost has shown more curvature than L."""
        return self._seen_curvature > self._curvature

    def adapt(self, factor: float) -> None:
        self.length *= factor
        self._curvature = self._seen_curvature
        if self._curvature:
            self._inverse = self._factored()

    def _joined(self, v: rp.Array, x: rp.Array) -> rp.Array:
        return np.concatenate([(v / np.sqrt(self._unit_steps)).ravel(), self._damping**0.5 * x.ravel()])

    def state(self) -> rp.Array:
        return self._joined(self._copy + self.length * self._unit_steps * self.dual, self.point.x)

    def _move_to(self, x: rp.Array) -> bool:
        """Returns whether the cost has a gradient there."""
        run = self._run
        inside = run.bounds.nearest(x, x) if run.bounds else None
        x = run.geometry.nearest(x, x) if inside is None else inside
        point = run.at(x)
        if not (point.cost < math.inf and has_gradient(point)):
            return False
        move = x - self.point.x
        rounding = _ROUNDING * point.smooth.precision * point.gradient_norm * norm(x)
        bend = rp.inner(point.gradient - self.point.gradient, move) - rounding
        if bend > 2 * self._seen_curvature * rp.inner(move, move):  # with less, steps still converge
            self._seen_curvature = bend / rp.inner(move, move)
        self.point = point
        return True

    def step(self, state: rp.Array) -> rp.Array | None:
        """None if there is no factorization, or the cost fails."""
        run = self._run
        jacobian = self._jacobian
        v = state[: self._copy.size].reshape(jacobian.shape) * np.sqrt(self._unit_steps)
        x = state[self._copy.size :].reshape(self.point.x.shape) / self._damping**0.5
        if not (self._inverse and self._move_to(x)):
            return None
        run.counts["prox_evaluations"] += 1
        steps = self.length * self._unit_steps
        self._copy, self.dual, _ = self._outer.envelope(v, self._outer.admissible(steps, v.shape))
        # As a correction of x, so that an inverse that is slightly off leaves the fixed points as they are.
        project = partial(run.geometry.project, x)
        slope = project(self.point.gradient + jacobian.pull(self.dual))
        apart = jacobian.push(x) + self._offset - self._copy
        x = project(x - self._inverse(self.length * slope + project(jacobian.pull(apart / self._unit_steps))))
        image = jacobian.push(x) + self._offset
        self._primal_residual = self._size(image - self._copy) / (max(self._size(image), self._size(self._copy)) or 1.0)
        self._dual_residual = norm(slope) / (max(self.point.gradient_norm, self._force(self.dual)) or 1.0)
        return self._joined(image + steps * self.dual, x)

    def imbalance(self) -> float:
        """The last step's residuals, as a ratio that grows with the length."""
        return (self._primal_residual + EPSILON) / (self._dual_residual + EPSILON)

    def estimate(self) -> float:
        return min(_CHECK_MARGIN * max(self._primal_residual, self._dual_residual), 1.0)

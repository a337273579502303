"""Looks for a slip in what the check takes on trust: a user's gradient, Hessian, Jacobian or prox.

The evaluations are not counted, since they are no work of the solver's. Each search returns a sentence, or None.
"""

from contextlib import suppress

import numpy as np

from .._base.arrays import AnyFunction, Array, inner
from .._base.deadline import tick
from .._evaluation.evaluator import Evaluator, limits_of
from .._linalg.equilibration import unrelated_normals
from .._problem.function_map import AGREES
from .._problem.slopes import SlopeCheck
from ..penalties._consistency import WRONG_PROX, is_wrong_near
from ..penalties._separable import parts

#: Away from the answer, a slope within this share of its differences may be a deliberate approximation.
_ROUGHLY = 1e-2
#: At the answer, a slope may be off by this many times `tol`. A random direction only samples the error.
_BEYOND_TOL = 10
#: A prox may miss its minimum by this share of `tol`, as the objective may in the check itself.
_WITHIN_TOL = 0.1


def _mismatch(
    run: Evaluator, function: AnyFunction, x: Array, claim: AnyFunction, tolerance: float, *, entries: bool = True
) -> str | None:
    """How the gradient that `claim()` gives differs from the function's."""

    def timed(z: Array) -> float:
        tick(run)
        return function(z)

    tick(run)
    with suppress(np.linalg.LinAlgError):
        return SlopeCheck(run.geometry, timed, x, claim(), tolerance, limits_of(run)).mismatch(entries=entries)
    return None


def _has_collapsed(run: Evaluator, x: Array) -> bool:
    """Where a rank has, the manifold has no tangent space to compare on."""
    return bool(not run.geometry.is_open and run.geometry.degeneracy(x, run.start.x))


def gradient_slip(run: Evaluator, x: Array, *, at_answer: bool) -> str | None:
    cost = run.problem.f.for_testing()
    if cost.verified or cost.gradient_error:  # the check allows for an error that the cost declares
        return None
    source = cost.gradient_source(x)
    if source == "autograd" and not at_answer:  # it is so seldom wrong that one look is enough
        return None
    if at_answer and _has_collapsed(run, x):
        return None
    tolerance = min(_BEYOND_TOL * run.tol, _ROUGHLY) if at_answer else _ROUGHLY
    how = _mismatch(run, cost.value, x, lambda: cost.evaluate(x)[1](), tolerance)
    if how is None:
        return None
    if source == "user":
        return f"`gradient` disagrees with differences of the cost, {how}."
    return (
        f"{source}'s gradient misses part of the cost: it disagrees with differences, {how}. Something cuts the graph "
        "or has a wrong derivative, such as detach, item, stop_gradient, NumPy, a primitive of your own, an "
        "array that is changed in place, or an assignment to a module's parameters."
    )


def hessian_slip(run: Evaluator, x: Array) -> str | None:
    cost = run.problem.f.for_testing()
    if cost.verified or not (cost.second_order and cost.own_hessian):
        return None
    vector = run.geometry.project(x, unrelated_normals(x.shape))

    def slope(z: Array) -> float:
        return inner(cost.evaluate(z)[1](), vector)

    how = _mismatch(run, slope, x, lambda: cost.hessian_at(x)(vector), _ROUGHLY, entries=False)
    return how and f"`hessian` disagrees with differences of the gradient, {how}."


def jacobian_slip(run: Evaluator, x: Array) -> str | None:
    """At the answer `x`. When the problem was stated, it was compared at a random point only."""
    inside = run.problem.g.split().inner
    if inside.verified or _has_collapsed(run, x):
        return None
    here = inside.at(x)
    u = unrelated_normals(here.value.shape)
    how = _mismatch(run, lambda z: inner(u, inside(z)), x, lambda: here.pull(u), AGREES, entries=False)
    return how and f"Composed's `pullback` or `jacobian` disagrees with differences of its function, {how}."


def prox_slip(run: Evaluator, x: Array, dual: Array | None) -> str | None:
    """On the scale of the answer `x`, which may be far from the one that was tried when the problem was stated."""
    outer, inside = run.problem.g.split()
    image = inside(x)
    for term, span, shape in parts(outer, image.shape):
        if term.verified:
            continue
        tick(run)
        subgradient = None if dual is None else dual.ravel()[span].reshape(shape)
        if is_wrong_near(term, image.ravel()[span].reshape(shape), _WITHIN_TOL * run.tol, subgradient):
            return WRONG_PROX
    return None

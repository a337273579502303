"""Linearized ADMM, for convex terms on a flat space. Each iteration takes one prox of each term, and solves no system.

If some terms are on x itself, one of them, g0, gives the point; otherwise g0 is zero. L bounds the cost's curvature.
The other terms, g_i(c_i(x)) with an affine c_i, get a copy z_i, a multiplier y_i and the parameter
rho_i = rho / |J_i|^2:

    x   = prox of g0 at x - t (grad f(x) + sum J_i'(y_i + rho_i (c_i(x) - z_i))),    1 / t = L + rho * (their number)
    z_i = prox of g_i at c_i(x) + y_i / rho_i
    y_i = y_i + rho_i (c_i(x) - z_i)

Where each c_i only shifts, scales or turns the point, nothing of it is linearized, and this is ADMM itself.
rho rises while the copies' error is the larger, and falls while the imbalance of the slopes is.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

import riemprox as rp
from riemprox.penalties import PointMap
from riemprox.toolkit import EPSILON, norm, terms_of

from .._default.hand_over import HAND_OVER, with_hand_over

#: A gap is a first-order error of the objective, so it counts this many times.
_GAP_WEIGHT = 30
#: rho may at first double or halve in an iteration. That fades over about so many, as the proof of convergence asks.
_SETTLING = 50


def _maps(inside: PointMap) -> list[PointMap]:
    return getattr(inside, "maps", [inside])


def _stretch(inside: PointMap, x: rp.Array) -> float | None:
    """The s for which `J'J = s I`, if there is one."""
    here = inside.at(x)
    probe = np.random.default_rng(0).standard_normal(x.shape)
    image = here.pull(here.push(probe))
    stretch = rp.inner(image, probe) / rp.inner(probe, probe)
    return stretch if stretch and norm(image - stretch * probe) <= EPSILON**0.5 * norm(image) else None


def has_only_proxes(problem: rp.Problem) -> bool:
    """Whether each term's `c` only shifts, scales or turns the point, so that the term has a prox in x."""
    inside = problem.g.split().inner
    return inside.linear and all(_stretch(each, np.zeros(problem.geometry.shape)) for each in _maps(inside))


@dataclass(frozen=True)
class LinearizedADMM(rp.Solver):
    """Splitting for a sum of convex terms on a flat space, with one prox of each in an iteration.

    Source: Lin, Liu and Su (2011), "Linearized Alternating Direction Method with Adaptive Penalty for Low-Rank
    Representation", with the balancing of He, Yang and Wang (2000), "Alternating Direction Method with Self-Adaptive
    Penalty Parameters for Monotone Variational Inequalities".
    """

    hand_over: bool = rp.option(True, HAND_OVER)

    step_kind = None
    weights = ()
    leaves_saddles = True
    needs = (rp.needs.FINITE_PENALTY, rp.needs.CONVEX_PENALTY, rp.needs.AFFINE_MAP, rp.needs.FLAT_SPACE)

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        return with_hand_over(run, partial(_iterates, run)) if self.hand_over else _iterates(run, run.start)


class _Copied:
    """A term with its copy and its multiplier."""

    def __init__(self, penalty: rp.Penalty, inside: PointMap, x: rp.Array) -> None:
        self._penalty = penalty
        self._inside = inside
        #: `|J|^2`.
        self._stretch = _stretch(inside, x) or inside.squared_norm(x)
        self.image, _, self.pull, _ = inside.at(x)
        self._copy = self.image
        self.dual = np.zeros_like(self.image)

    def natural_parameter(self) -> float:
        """A first rho: the penalty's slope over the size of `c(x)`, or zero if either vanishes."""
        return self._stretch * norm(self._penalty.subgradient(self.image)) / (norm(self.image) or math.inf)

    def slope(self, rho: float) -> rp.Array:
        """Its part of the sum in the step of x."""
        return self.pull(self.dual + rho / self._stretch * (self.image - self._copy))

    def update(self, x: rp.Array, rho: float) -> None:
        """The steps of the copy and the multiplier. The envelope's gradient is the new multiplier."""
        step = self._stretch / rho
        self.image = self._inside(x)
        self._copy, self.dual, _ = self._penalty.envelope(self.image + step * self.dual, step)

    def force(self) -> float:
        """The size of `J'y` before its rows cancel, as they must where nothing else balances them."""
        return self._stretch**0.5 * norm(self.dual)

    def errors(self, x: rp.Array) -> tuple[float, float]:
        """The copy's relative distance, and a bound on what that changes in the term's value."""
        apart = self.image - self._copy
        size = max(norm(self.image), self._stretch**0.5 * norm(x)) or 1.0
        return norm(apart) / size, rp.inner(np.abs(self.dual) + self._penalty.force(self.image), np.abs(apart))


def _iterates(run: rp.Run, point: rp.Point) -> Iterator[rp.Iterate]:
    outer, inside = run.split
    shape = inside(point.x).shape
    maps = _maps(inside)
    penalties = [penalty for penalty, _, _ in terms_of(outer, shape)] if hasattr(inside, "maps") else [outer]
    # g0 is the term numbered `own`. One that is not entrywise comes first, so that its structure, such as a low rank,
    # is exact in the point.
    on_point = [number for number, each in enumerate(maps) if each.identity]
    own = min(on_point, key=lambda number: penalties[number].entrywise, default=None)
    terms = [_Copied(penalties[number], each, point.x) for number, each in enumerate(maps) if number != own]
    lipschitz = 0.0 if run.smooth.vanishes and terms else run.lipschitz
    rho = max([term.natural_parameter() for term in terms], default=0.0) or lipschitz or 1.0
    for iteration in count():
        slope = sum((term.slope(rho) for term in terms), point.gradient)
        while True:  # until L is large enough
            step = 1 / (lipschitz + rho * len(terms))
            x = point.x - step * slope
            subgradient = np.zeros_like(x)
            if own is not None:
                x, subgradient, _ = penalties[own].envelope(x, step)
            trial = run.at(x)
            if _is_bounded(point, trial, lipschitz):
                break
            lipschitz *= 2
        point = trial
        for term in terms:
            term.update(x, rho)

        left = sum((term.pull(term.dual) for term in terms), point.gradient + subgradient)
        largest = max(point.gradient_norm, norm(subgradient), *(term.force() for term in terms))
        imbalance = norm(left) / (largest or 1.0)
        errors = [term.errors(x) for term in terms]
        size = abs(point.cost) + abs(point.objective - point.cost) or 1.0
        copy_error = max((max(apart, _GAP_WEIGHT * gap / size) for apart, gap in errors), default=0.0)
        if copy_error and imbalance:
            most = 1 + (1 + iteration / _SETTLING) ** -2
            rho *= min(max(math.sqrt(copy_error / imbalance), 1 / most), most)
        duals = [term.dual.ravel() for term in terms]
        if own is not None:
            duals.insert(own, subgradient.ravel())
        yield rp.Iterate(point, min(max(copy_error, imbalance), 1.0), dual=np.concatenate(duals).reshape(shape))
        if max(copy_error, imbalance) <= EPSILON:
            return


def _is_bounded(point: rp.Point, trial: rp.Point, lipschitz: float) -> bool:
    """Whether the cost stays below its quadratic bound with this curvature."""
    move = trial.x - point.x
    return trial.cost <= point.cost + rp.inner(point.gradient + lipschitz / 2 * move, move) + point.noise

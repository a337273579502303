"""Weights: the diagonal metric of the proximal subproblem."""

from dataclasses import dataclass

import numpy as np

import riemprox as rp

__all__ = [
    "BarzilaiBorwein",
    "Equilibrated",
    "HessianDiagonal",
    "Identity",
    "JacobianColumns",
    "Lagrangian",
    "Multiplier",
]

#: The Hessian changes less and less, so its diagonal is estimated again only when the calls have grown by this factor.
_RENEWAL = 4
#: An entry that moves by less than this share of the mean is held at zero by the penalty.
_HELD = 1e-3
#: A secant across a kink can show any curvature, so the weight is at most this many times L.
_LARGEST = 2


@dataclass(frozen=True)
class Identity(rp.Weight):
    """The Lipschitz constant everywhere: the unweighted step of length 1/L."""

    bold = False

    def diagonal(self, run: rp.Run, point: rp.Point) -> float:
        return run.lipschitz


@dataclass(frozen=True)
class Equilibrated(rp.Weight):
    """A Lipschitz constant for each entry, for features in mixed units. With even units it is `identity`.

    Source: Ruiz (2001), "A Scaling Algorithm to Equilibrate Both Rows and Columns Norms in Matrices".
    """

    def diagonal(self, run: rp.Run, point: rp.Point) -> rp.Steps:
        return run.curvatures(point)


@dataclass(frozen=True)
class HessianDiagonal(rp.Weight):
    """The diagonal of the cost's Riemannian Hessian, kept positive.

    Source: Huang and Wei (2021), "An Extension of Fast Iterative Shrinkage-thresholding to Riemannian Optimization for
    Sparse Principal Component Analysis", Section 3.1.
    """

    floor: float = rp.option(0.01, "The least weight, as a share of L (the paper's tau).", above=0)
    probes: int = rp.option(16, "Hessian products for each estimate, if the cost has no diagonal.", at_least=2)

    def diagonal(self, run: rp.Run, point: rp.Point) -> rp.Steps:
        euclidean = run.smooth.hessian_diagonal(point.x)
        if euclidean is None:
            euclidean = self._estimate(run, point)
        bend = run.geometry.curvature_diagonal(point.x, run.geometry.constraint(point.x, point.gradient))
        return np.maximum(np.subtract(euclidean, bend, order="F"), self.floor * run.lipschitz)

    def _estimate(self, run: rp.Run, point: rp.Point) -> rp.Array:
        """Hutchinson's estimate plus its standard error, renewed at calls 1, 4, 16 and so on."""
        state = run.state(self)
        state["calls"] = calls = state.get("calls", 0) + 1
        if calls >= state.get("due", 1):
            signs = (run.rng.choice([-1.0, 1.0], point.x.shape) for _ in range(self.probes))
            samples = np.array([probe * run.hessian(point, probe) for probe in signs])
            state["diagonal"] = samples.mean(axis=0) + samples.std(axis=0) / self.probes**0.5
            state["due"] = _RENEWAL * calls
        return state["diagonal"]


@dataclass(frozen=True)
class Multiplier(rp.Weight):
    """The curvature that the constraint's multiplier gives each column.

    On sparse PCA it is `2 |A x_j|^2 - alpha |x_j|_1`, raised where columns are correlated so that it
    stays an upper bound. A cost that is not known to be concave adds its Lipschitz constant.
    """

    floor: float = rp.option(0.005, "The least weight, as a share of L.", above=0)

    def diagonal(self, run: rp.Run, point: rp.Point) -> rp.Steps:
        bound = run.geometry.curvature_bound(point.x, run.multiplier_at(point), self.floor * run.lipschitz)
        return bound if run.smooth.concave else bound + run.lipschitz


@dataclass(frozen=True)
class BarzilaiBorwein(rp.Weight):
    """One curvature for all entries, from the last two points and their Lagrangian gradients.

    Barzilai and Borwein's shorter step, `<s, y> / <y, y>`, within bounds.

    Source: Barzilai and Borwein (1988), "Two-Point Step Size Gradient Methods".
    """

    floor: float = rp.option(0.05, "The least weight, as a share of L.", above=0)

    def diagonal(self, run: rp.Run, point: rp.Point) -> float:
        geometry = run.geometry
        state = run.state(self)
        previous = state.get("point")
        state["point"] = point
        weight = state.get("weight", run.lipschitz)
        if previous is not None:
            move = geometry.project(point.x, point.x - previous.x)
            change = point.gradient - previous.gradient - geometry.curvature(point.x, run.multiplier_at(point), move)
            moving = np.abs(move) > _HELD * np.abs(move).mean()  # the curvature elsewhere is beside the point
            change = geometry.project(point.x, change) * moving
            product = geometry.inner(move, change)
            if product > 0:
                weight = geometry.inner(change, change) / product
        state["weight"] = weight = min(max(weight, self.floor * run.lipschitz), _LARGEST * run.lipschitz)
        return weight


@dataclass(frozen=True)
class JacobianColumns(rp.Weight):
    """For `g(c(x))`, the squared norms of the Jacobian's columns, so that damping does not depend on the units of x.

    Source: Marquardt (1963), "An Algorithm for Least-Squares Estimation of Nonlinear Parameters".
    """

    def diagonal(self, run: rp.Run, point: rp.Point) -> rp.Steps:
        return run.lipschitz * JacobianColumns.shares(self, run, point)

    def shares(self, run: rp.Run, point: rp.Point) -> rp.Steps:
        squares = run.jacobian(point.x).column_squares(1.0)
        return np.where(squares > 0, squares / (squares.max() or 1.0), 1.0)


@dataclass(frozen=True)
class Lagrangian(rp.Weight):
    """The diagonal that equilibrates the Lagrangian's Hessian, with what the penalty adds where the cost is flat."""

    def diagonal(self, run: rp.Run, point: rp.Point) -> rp.Steps:
        # Not with a solver's multiplier, which would feed back into its penalty parameter through the scaling.
        subgradient = run.split.outer.subgradient(run.jacobian(point.x).here.value)
        state = run.state(self)
        state["last"] = run.units(point, subgradient, state.get("last"))
        return state["last"]


@rp.hookimpl
def riemprox_weights() -> dict[str, type[rp.Weight]]:
    return {
        "jacobian": JacobianColumns,
        "lagrangian": Lagrangian,
        "identity": Identity,
        "equilibrated": Equilibrated,
        "hessian_diagonal": HessianDiagonal,
        "multiplier": Multiplier,
        "barzilai_borwein": BarzilaiBorwein,
    }

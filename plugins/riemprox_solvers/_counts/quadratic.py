"""A quadratic's minimum on a support, and its change under every exchange.

With the inverse K of the Hessian on the support and the minimizer z, dropping i costs z_i' K_ii^-1 z_i / 2. Adding j
gains r_j' C_j^-1 r_j / 2, for its slope r_j and the Schur complement C_j of its curvature. Both change in closed form
when i is dropped, so all swaps are compared exactly, at once.
"""

from dataclasses import dataclass

import numpy as np

import riemprox as rp

from .window import BOTTOMLESS, Fit, Window


@dataclass(frozen=True)
class QuadraticModel:
    """`z' hessian z / 2 - pull' z` plus the prices, for scaled entries z. Each member has as many of those.

    The first members are the window's groups. The others stand for entries that are not counted, and are always inside.
    """

    window: Window
    hessian: rp.Array
    pull: rp.Array
    noise: float
    #: Where it was taken.
    point: rp.Point
    #: A row for each member: each z's place in the flat point (or -1 if it only pads the member), and its scale.
    places: rp.Array
    scales: rp.Array
    #: For each z: 1 if a bound keeps it from being negative, -1 if from being positive, and otherwise 0.
    signs: rp.Array

    @property
    def work(self) -> float:
        return float(members_inside(self.places, self.window.inside).sum() * self.places.shape[1] * self.hessian.size)

    def moved(self, z: rp.Array, inside: rp.Array) -> rp.Array:
        values = z.reshape(self.places.shape) * members_inside(self.places, inside)[:, None] / self.scales
        x = np.array(self.point.x, order="C")
        real = self.places >= 0
        x.flat[self.places[real]] = values[real]
        return np.asfortranarray(x)

    def fit(self, inside: rp.Array) -> Fit | None:
        members, width = self.places.shape
        prices = self.window.prices
        within = np.repeat(members_inside(self.places, inside), width)
        held = np.flatnonzero(inside)
        out = np.flatnonzero(~inside)
        rows = self.hessian[within]
        try:
            root = np.linalg.inv(np.linalg.cholesky(rows[:, within]))
        except np.linalg.LinAlgError:
            return None
        z = np.zeros_like(self.pull)
        z[within] = root.T @ (root @ self.pull[within])
        # K = root' root, so half' half is what the Schur complement takes from the other groups' Hessian.
        half = root @ rows[:, ~within]

        curvatures = self.hessian.reshape(members, width, members, width)[out, :, out] - _gram_blocks(half, width)
        slopes = (self.pull - z[within] @ rows).reshape(members, width, 1)[out]
        own = root[:, : len(held) * width]
        inverses = _gram_blocks(own, width)
        values = z.reshape(members, width, 1)[held]
        # With t = K H between i and j, dropping i adds t' K_ii^-1 t to C_j, and t' K_ii^-1 z_i to r_j.
        ties = (own.T @ half).reshape(len(held), width, len(out), width).swapaxes(1, 2)
        freed = _solved(inverses[:, None], ties).mT
        losses = (values * _solved(inverses, values)).sum(axis=(1, 2)) / 2 - prices[held]

        signs = self.signs.reshape(members, width, 1)[out]
        gains = _falls(curvatures + freed @ ties, _unblocked(slopes + freed @ values[:, None], signs))
        changes = np.full((len(inside) + 1, len(inside) + 1), np.inf)
        changes[np.ix_(held, out)] = losses[:, None] + prices[out] - gains
        changes[held, -1] = losses
        changes[-1, out] = prices[out] - _falls(curvatures, _unblocked(slopes, signs))
        value = prices[held].sum() - rp.inner(self.pull, z) / 2
        return Fit(value, inside, z, changes, is_feasible=bool((self.signs * z >= 0).all()))


def members_inside(places: rp.Array, inside: rp.Array) -> rp.Array:
    """Whether each member is, given that for the groups."""
    return np.append(inside, np.ones(len(places) - len(inside), dtype=bool))


def _unblocked(slopes: rp.Array, signs: rp.Array) -> rp.Array:
    return np.where(signs * slopes < 0, 0.0, slopes)


def _gram_blocks(factor: rp.Array, width: int) -> rp.Array:
    """The diagonal blocks of `factor' factor`."""
    split = factor.reshape(len(factor), factor.shape[1] // width, width)
    return np.einsum("kia,kib->iab", split, split)


def _solved(blocks: rp.Array, right: rp.Array) -> rp.Array:
    return right / blocks if blocks.shape[-1] == 1 else np.linalg.solve(blocks, right)


def _falls(curvatures: rp.Array, slopes: rp.Array) -> rp.Array:
    """How far each small quadratic falls to its minimum: `r' C^-1 r / 2`, or beyond `BOTTOMLESS` if it has none."""
    if curvatures.shape[-1] == 1:
        values = curvatures[..., 0]
        parts = slopes[..., 0]
    else:
        values, vectors = np.linalg.eigh(curvatures)
        parts = (vectors.mT @ slopes)[..., 0]
    return np.divide(parts**2, 2 * values, out=BOTTOMLESS * (2 - values), where=values > 0).sum(axis=-1)

"""The model tr(X'MX) under X'BX = I, where whole rows are counted. 2M is the cost's Hessian in the first column.

The minimum on a support is the sum of the p least eigenvalues of M and B on its rows. When those rows are few, an
exchange turns the columns too far for a quadratic model to judge it. This one is exact for variances and discriminants.
"""

from dataclasses import dataclass

import numpy as np

import riemprox as rp

from .exchanges import MOST_WORK
from .hessian import unit_arrays
from .relaxation import Relaxation
from .support import hessian_within
from .window import Fit, Window, likeliest

#: Swaps are judged among so many of the best rows to drop and to add. That is more than a search keeps in place.
_FINALISTS = 8
#: An eigenproblem of size k takes about as long as this many times k^3 multiply-adds.
_EIGEN_WORK = 10


@dataclass(frozen=True)
class TraceModel:
    window: Window
    #: M and B on the window's rows, which include all that are in use.
    cost: rp.Array
    metric: rp.Array
    point: rp.Point

    @property
    def noise(self) -> float:
        return self.point.noise

    @property
    def work(self) -> float:
        return _work(self.window)

    def moved(self, z: rp.Array, inside: rp.Array) -> rp.Array:
        x = np.zeros_like(self.point.x)
        x[self.window.groups] = z * inside[:, None]
        return x

    def _whitened(self, supports: rp.Array) -> tuple[rp.Array, rp.Array]:
        """For each list of rows: M in a basis that is orthonormal under B, and that basis."""
        block = supports[..., None], supports[..., None, :]
        bases = np.linalg.inv(np.linalg.cholesky(self.metric[block])).mT
        return bases.mT @ self.cost[block] @ bases, bases

    def _minima(self, supports: rp.Array) -> rp.Array:
        """With the prices. Infinite where there are fewer rows than columns."""
        columns = self.point.x.shape[1]
        if supports.shape[-1] < columns:
            return np.full(supports.shape[:-1], np.inf)
        values = np.linalg.eigvalsh(self._whitened(supports)[0])
        return values[..., :columns].sum(axis=-1) + self.window.prices[supports].sum(axis=-1)

    def fit(self, inside: rp.Array) -> Fit:
        held = np.flatnonzero(inside)
        out = np.flatnonzero(~inside)
        without = np.array([np.delete(held, place) for place in range(len(held))])
        minima = np.full((len(inside) + 1, len(inside) + 1), np.inf)
        minima[held, -1] = self._minima(without)
        minima[-1, out] = self._minima(_joined(held, out))
        dropped = np.argsort(minima[held, -1])[:_FINALISTS]
        added = out[np.argsort(minima[-1, out])[:_FINALISTS]]
        minima[np.ix_(held[dropped], added)] = self._minima(_joined(without[dropped], added))

        whitened, basis = self._whitened(held)
        z = np.zeros((len(inside), self.point.x.shape[1]))
        z[held] = basis @ np.linalg.eigh(whitened).eigenvectors[:, : z.shape[1]]
        value = float(self._minima(held))
        return Fit(value, inside, z, minima - value)


def _joined(supports: rp.Array, rows: rp.Array) -> rp.Array:
    """Each support with each of these rows."""
    joined = np.empty((*supports.shape[:-1], len(rows), supports.shape[-1] + 1), dtype=int)
    joined[..., :-1] = supports[..., None, :]
    joined[..., -1] = rows
    return joined


def _work(window: Window) -> float:
    return _EIGEN_WORK * (len(window.groups) + _FINALISTS**2) * float(window.inside.sum()) ** 3


def _counts_rows_of_a_frame(relaxation: Relaxation, x: rp.Array) -> bool:
    """Whether the only constraints are X'BX = I, on several columns, and the count of rows."""
    if x.ndim != 2 or x.shape[1] == 1 or relaxation.counts.has_others:
        return False
    is_by_row = (relaxation.counting.groups == np.arange(len(x))[:, None]).all()
    return is_by_row and relaxation.run.geometry.constraint(x, x).shape == (x.shape[1], x.shape[1])


def trace_model(relaxation: Relaxation, point: rp.Point, size: int) -> TraceModel | None:
    """On about `size` entries. None unless the constraints are of this kind, and few rows are in use."""
    x = point.x
    geometry = relaxation.run.geometry
    if not _counts_rows_of_a_frame(relaxation, x):
        return None
    slopes = point.gradient - geometry.normal(x, relaxation.counts.normal_part(x, point.gradient))
    rows = np.union1d(likeliest(relaxation, point, slopes, size // x.shape[1]), np.flatnonzero(x.any(axis=1)))
    window = Window.of(relaxation, point, rows)
    if _work(window) > MOST_WORK:
        return None
    places = np.arange(x.size).reshape(x.shape)[rows]
    hessian = hessian_within(relaxation.run, point, places)
    cost = np.array([hessian(unit)[rows, 0] for unit in unit_arrays(x, places[:, 0])]) / 2
    if not np.isfinite(cost).all():
        return None
    # B is recovered from the geometry. A normal vector is B X S, so X' times it is S, since X'BX = I.
    # The curvature along D is B D S, and times the first column of the inverse of S, that is B times D's first column.
    multiplier = geometry.constraint(x, x)
    first_column = np.linalg.inv(x.T @ geometry.normal(x, multiplier))[:, 0]
    metric = [geometry.curvature(x, multiplier, unit)[rows] @ first_column for unit in unit_arrays(x, places[:, 0])]
    return TraceModel(window, cost, np.array(metric), point)

"""Denoising, inpainting and robust averages of data whose values lie on a manifold."""

from functools import partial
from typing import Any

import numpy as np
import scipy

import riemprox as rp
from riemprox.geodesics import Geodesics, Similarity
from riemprox.penalties import Distance, TotalVariation

#: The median starts from the best of so many of the points. One of them is then nearly sure to be no outlier.
_CANDIDATES = 30
#: So many points, a power of two, are enough to tell where the rest are.
_SAMPLE = 32
#: Averages in a row, which reach about as far as a Gaussian filter of one pixel. More would blur true windings away.
_SMOOTHINGS = 2


def _with_point_axes(manifold: Any, data: Any) -> tuple[Geodesics, Any]:
    """The base's geodesics, and the data with an axis for points of one entry if it lacks that."""
    try:
        data = np.asanyarray(data)
    except ValueError as error:
        raise rp.InputError(f"data must be an array of numbers: {error}") from error
    geodesics = rp.geodesics.of(manifold, data.shape)
    if geodesics.shape == (1,) and (data.ndim < 2 or data.shape[-1] != 1):
        data = data[..., None]
    if data.ndim <= len(geodesics.shape) or data.shape[-len(geodesics.shape) :] != geodesics.shape:
        raise rp.InputError(
            f"data has shape {data.shape}. It needs an axis that counts the points, and must end in the shape of a "
            f"point of the {geodesics.manifold}: {geodesics.shape}."
        )
    return geodesics, data


def _mask(observed: Any, shape: tuple[int, ...]) -> rp.Array:
    mask = np.ones(shape) if observed is None else rp.checks.array("observed", observed)
    if mask.shape != shape:
        raise rp.InputError(f"observed has shape {mask.shape}, but the points of data are arranged as {shape}.")
    others = np.argwhere((mask != 0) & (mask != 1))
    if len(others):
        raise rp.InputError(f"observed must be true or false, but observed{others[0].tolist()} is neither.")
    if not mask.any():
        raise rp.InputError("No point is observed.")
    return mask == 1


def _nearest_observed(observed: rp.Array, graph: Any) -> rp.Array:
    """For each point, the observed one that is the fewest edges away."""
    *_, sources = scipy.sparse.csgraph.dijkstra(
        graph, False, np.flatnonzero(observed), return_predecessors=True, unweighted=True, min_only=True
    )
    cut_off = np.argwhere((sources < 0).reshape(observed.shape))
    if len(cut_off):
        raise rp.InputError(f"data{cut_off[0].tolist()} is not observed, and no edges lead to a point that is.")
    return sources


def _smoothed(rows: rp.Array, graph: Any, geodesics: Geodesics) -> rp.Array:
    """Averages with the neighbours in the space around the manifold, brought back to it.

    Noise winds phases around in small loops, which are local minima. No descent undoes those, but averaging does.
    """
    given = rows.view(float)  # complex numbers become pairs
    averages = given
    degrees = graph.sum(axis=1)[:, None]
    for _ in range(_SMOOTHINGS):
        averages = (averages + graph @ averages) / (1 + degrees)
    with np.errstate(all="ignore"):
        nearest = geodesics.nearest(averages.reshape(-1, *geodesics.example.shape[1:])).reshape(given.shape)
    return np.where(np.isfinite(nearest).all(axis=1, keepdims=True), nearest, given).copy("C").view(rows.dtype)


def _rough_mean(geodesics: Geodesics, points: rp.Array) -> rp.Array:
    """The midpoint of midpoints, and so on, of a sample of these real points."""
    sample = points[np.linspace(0, len(points) - 1, _SAMPLE).round().astype(int)]
    sample = geodesics.compact(sample)
    while len(sample) > 1:
        half = len(sample) // 2
        sample = geodesics.geodesic(sample[:half], sample[half:]).at(np.full(half, 0.5))
    return geodesics.expanded(sample)[0]


def _scaled(factor: float, arrays: list[rp.Array]) -> list[rp.Array]:
    return [factor * each for each in arrays]


def _restated(problem: rp.Problem, similar: rp.Problem, similarity: Similarity, power: int) -> rp.Problem:
    """The problem, to be solved as a `similar` one. Its objective has this `power` of a distance as its unit."""
    forward, backward, stretch, _ = similarity
    unit = np.float64(1 / stretch)
    problem = rp.Problem(problem.manifold, problem.f, problem.penalty, start=backward(similar.start()))
    with np.errstate(over="ignore"):
        factor = float(unit**power)
    problem.restatement = rp.Restatement(similar, forward, backward, partial(_scaled, unit ** (power - 1)), factor)
    return problem


@rp.data_arguments(arrays=("data", "observed", "edges", "alpha"))
def total_variation(*, manifold: Any, data: Any, alpha: Any, observed: Any = None, edges: Any = None) -> rp.Problem:
    """`sum dist(x_i, y_i)^2 / 2 + alpha sum dist(x_i, x_j)`, over the observed points and over the edges.

    `data` is a signal, an image or a volume of points of `manifold`. Edges join neighbours by default.

    Source: Weinmann, Demaret and Storath (2014), "Total Variation Regularization for Manifold-Valued Data".
    """
    geodesics, whole = _with_point_axes(manifold, data)
    observed = _mask(observed, whole.shape[: -len(geodesics.shape)])
    points = rp.geodesics.points("data", whole, geodesics, observed).reshape(np.shape(data))
    power = rp.manifolds.Power(geodesics.manifold, observed.shape, squeeze=points.ndim < whole.ndim)
    penalty = TotalVariation(alpha, power, edges)
    cost = rp.costs.SquaredDistance(power, points, observed)
    ends = np.r_[penalty.edges, penalty.edges[:, ::-1]].T.astype(np.int32)
    graph = scipy.sparse.csr_array((np.ones(ends.shape[1]), ends), (observed.size,) * 2)
    filled = points.reshape(observed.size, -1)[_nearest_observed(observed, graph)]
    starts = (each.reshape(points.shape) for each in (filled, _smoothed(filled, graph, geodesics)))
    known = points.reshape(whole.shape)[observed]
    similarity = geodesics.movable and geodesics.similarity(_rough_mean(geodesics, known), known)
    problem = rp.Problem(power, cost, penalty)
    if not similarity:
        return rp.Problem(power, cost, penalty, start=min(starts, key=problem.objective))
    moved = {"data": similarity.forward(points), "alpha": similarity.factor * penalty.alpha}
    similar = total_variation(manifold=similarity.manifold or manifold, observed=observed, edges=edges, **moved)
    return _restated(problem, similar, similarity, power=2)


@rp.data_arguments(arrays=("data", "weights"))
def median(*, manifold: Any, data: Any, weights: Any = None) -> rp.Problem:
    """`sum w_i dist(x, y_i)`: the geometric median of the points along the first axis of `data`.

    Source: Bacak (2014), "Computing Medians and Means in Hadamard Spaces".
    """
    geodesics, data = _with_point_axes(manifold, data)
    if data.ndim > len(geodesics.shape) + 1:
        raise rp.InputError(f"data has shape {data.shape}, but a median takes its points along the first axis alone.")
    weights = np.ones(len(data)) if weights is None else np.asarray(rp.checks.weights("weights", weights))
    if weights.shape != data.shape[:1] or not weights.any():
        raise rp.InputError(f"weights must have a number for each of the {len(data)} points, and one above zero.")
    points = rp.geodesics.points("data", data, geodesics, weights > 0)
    penalty = Distance(weights, geodesics.manifold, points)
    chosen = np.random.default_rng(0).choice(len(data), _CANDIDATES, p=weights / weights.sum())
    candidates = list(points[np.unique(chosen)])
    if geodesics.movable:  # points near a boundary make poor starts
        candidates.append(_rough_mean(geodesics, points[chosen]))
    start = min(candidates, key=penalty.value)
    problem = rp.Problem(geodesics.manifold, None, penalty, start=start)
    similarity = geodesics.movable and geodesics.similarity(start, points[weights > 0])
    if not similarity:
        return problem
    other = similarity.manifold or geodesics.manifold
    moved = Distance(weights, other, similarity.forward(points))
    similar = rp.Problem(other, None, moved, start=similarity.forward(start))
    return _restated(problem, similar, similarity, power=1)

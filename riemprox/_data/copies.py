"""Notices samples that come in near copies, as the repeated visits of one person do."""

import numpy as np

from .._base.arrays import Array
from .._linalg.matrix import Matrix

#: A sample's nearest neighbour is compared with one outside any small group: this far down the order, or this share.
_FAR, _FAR_SHARE = 12, 0.2
#: With fewer samples, any gaps between them can be chance. With fewer features, so can copies.
_FEWEST_SAMPLES, _FEWEST_FEATURES = 12, 6
#: So many samples are asked for their neighbours, after a random projection on so many dimensions.
_ASKED, _DIMENSIONS = 300, 300
#: The ratio of squared distances must be below this share of that in normal data, by so many standard errors.
_NEARER, _SURE = 0.7, 5

NEAR_COPIES = (
    "Many samples{} come in near copies, as repeated visits or replicates do. Held-out samples are then not new, and "
    "cross-validation, stability and p-values are all too optimistic. Name the samples that belong together "
    "with groups= (--group-by on the command line)."
)


def _log_ratios(points: Array, asked: Array) -> Array:
    """Of the squared distance to the nearest neighbour, over that to a farther one."""
    squares, far = (points**2).sum(axis=1), min(max(_FAR, int(_FAR_SHARE * len(points))), len(points) // 2)
    found = []
    for rows in np.array_split(asked, 1 + len(asked) * len(points) // 10**7):
        distances = squares[rows, None] + squares - 2 * points[rows] @ points.T
        found.append(np.partition(distances, (1, far), axis=1)[:, (1, far)])
    nearest, farther = np.maximum(np.concatenate(found), 1e-9 * squares.mean()).T
    return np.log(nearest / farther)


def has_near_copies(centred: Matrix) -> bool:
    """Compared with normal data of the same covariance, since in few dimensions all samples have close neighbours."""
    (m, n), rng = centred.shape, np.random.default_rng(0)
    if m < _FEWEST_SAMPLES or n < _FEWEST_FEATURES:
        return False
    projection = np.eye(n) if n <= _DIMENSIONS else rng.standard_normal((n, _DIMENSIONS))
    sizes = np.sqrt(np.array(centred.column_squares))
    points = centred.times(projection / np.where(sizes > 0, sizes, np.inf)[:, None])
    # A random rotation among the samples keeps the covariance exactly, and mixes any groups.
    sizes = np.linalg.svd(points, compute_uv=False)[: m - 1]
    normal = rng.standard_normal((m, len(sizes)))
    normal = np.linalg.qr(normal - normal.mean(axis=0))[0] * sizes
    asked = rng.permutation(m)[:_ASKED]
    found, expected = _log_ratios(points, asked), _log_ratios(normal, asked)
    fall = float(np.median(expected) - np.median(found))
    return fall > max(-np.log(_NEARER), _SURE * expected.std() * (2 / len(asked)) ** 0.5)

"""Notices and groups samples that come in near copies, as the repeated visits of one person do."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from riemprox import Array
from riemprox.costs import Matrix

from ..algebra import row_squares

#: A sample's nearest neighbour is compared with one outside any small group: at least this far down the order,
_FAR = 12
#: and beyond this share of the samples.
_FAR_SHARE = 0.2
#: With fewer samples, any gaps between them can be chance.
_FEWEST_SAMPLES = 12
#: With fewer features, copies can be chance.
_FEWEST_FEATURES = 6
#: So many samples are asked for their neighbours.
_ASKED = 300
#: Distances are taken after a random projection on so many dimensions.
_DIMENSIONS = 300
#: The ratio of squared distances must be below this share of that in normal data,
_NEARER = 0.7
#: and by so many standard errors.
_SURE = 5
#: Where most samples are copies, two are linked if only this share of normal ones have so near a neighbour.
_BY_CHANCE = 0.01
#: Elsewhere they must lie beyond the nearest in normal data, by so many times that one's distance from the median.
_BEYOND = 1.5
#: Where copies are the rule, the squared distances in a set are below this share of those to the nearest other sample.
_APART = 0.8
#: Samples whose squared distance is below this share of the mean one are copies, however many they are.
_SAME = 0.05
#: A larger set than this must be tighter, by the root of its size: it may well be a class, such as a cell type.
_SMALL_SET = 6
#: One copy, or copies in this share of the samples, change no result.
_HARMLESS = 0.01
#: The chance, at most, that any two samples share their values though they have nothing to do with each other.
_COINCIDENCE = 0.01
#: Distances that are formed at one time.
_BLOCK = 2_000_000

_UNCLEAR = (
    "Many samples come in near copies, as repeated visits or replicates do. Held-out samples are then not new, and "
    "cross-validation, stability and p-values are all too optimistic. Name the samples that belong together "
    "with groups= (--group-by on the command line)."
)
_KEPT_TOGETHER = (
    "{} of the {} samples come in {} sets of near copies, as repeated visits or replicates do. Each set is held out "
    "and permuted as a whole. To say which samples belong together, give groups= (--group-by on the command line). "
    "A label of its own for each sample says that none do."
)


def _distances(points: Array, asked: Array) -> Iterator[tuple[Array, Array]]:
    """Blocks of the `asked` samples, and their squared distances to all. Rounding sets the least distance."""
    squares = row_squares(points)
    for rows in np.array_split(asked, 1 + len(asked) * len(points) // _BLOCK):
        block = -2 * points[rows] @ points.T
        block += squares[rows, None]
        block += squares
        yield rows, np.maximum(block, 1e-9 * squares.mean(), out=block)


def _neighbours(points: Array, asked: Array) -> Array:
    """Two rows: the squared distances to the nearest neighbour, and to a farther one."""
    far = min(max(_FAR, int(_FAR_SHARE * len(points))), len(points) // 2)
    blocks = []
    for _, block in _distances(points, asked):
        block.partition(far, axis=1)  # NumPy finds one place many times as fast as two
        block[:, :far].partition(1, axis=1)
        blocks.append(block[:, (1, far)])
    return np.concatenate(blocks).T


def _log_ratios(points: Array, asked: Array) -> Array:
    nearest, farther = _neighbours(points, asked)
    return np.log(nearest / farther)


def _found_and_expected(points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Some samples' ratios, and those in normal data of the same covariance.

    In few dimensions, all samples have close neighbours.
    """
    m = len(points)
    # A random rotation among the samples keeps the covariance exactly, and mixes any groups.
    sizes = np.sqrt(np.maximum(np.linalg.eigvalsh(points.T @ points)[::-1][: m - 1], 0.0))
    normal = rng.standard_normal((m, len(sizes)))
    normal = np.linalg.qr(normal - normal.mean(axis=0))[0] * sizes
    asked = rng.permutation(m)[:_ASKED]
    return _log_ratios(points, asked), _log_ratios(normal, asked)


def _fall(found: Array, expected: Array) -> float:
    return np.median(expected) - np.median(found)


def _error(expected: Array) -> float:
    return expected.std() * (2 / len(expected)) ** 0.5


def _are_mostly_copies(found: Array, expected: Array) -> bool:
    return _fall(found, expected) > max(-np.log(_NEARER), _SURE * _error(expected))


def has_near_copies(centred: Matrix) -> bool:
    m, n = centred.shape
    rng = np.random.default_rng(0)
    if m < _FEWEST_SAMPLES or n < _FEWEST_FEATURES:
        return False
    projection = np.eye(n) if n <= _DIMENSIONS else rng.standard_normal((n, _DIMENSIONS))
    sizes = np.sqrt(np.array(centred.column_squares))
    points = centred.times(projection / np.where(sizes > 0, sizes, np.inf)[:, None])
    return _are_mostly_copies(*_found_and_expected(points, rng))


def _points(standardized: Array) -> Array:
    """With about the same distances in few dimensions, and a sum of squares of one."""
    m, n = standardized.shape
    # A feature counts by its mean deviation, which is small if it is rare or has a wild value. Otherwise all samples
    # that lack such values would look alike.
    points = standardized * np.abs(standardized).mean(axis=0)
    if n > m and m <= _DIMENSIONS:
        sizes, axes = np.linalg.eigh(points @ points.T)
        points = axes * np.sqrt(np.maximum(sizes, 0.0))
    elif n > _DIMENSIONS:
        points = points @ np.random.default_rng(0).standard_normal((n, _DIMENSIONS))
    return points / np.linalg.norm(points)


def _leaders(points: Array, reaches: Array) -> Array:
    """For each sample, the one that stands for those linked to it. Two are linked if each is in the other's reach.

    The sample with the most links takes them all, and so on. Unlike a chain of neighbours, such a set stays small
    where the samples only lie along a curve.
    """
    everyone = np.arange(len(points))
    squares = row_squares(points)
    counts = np.zeros_like(everyone)
    for rows, block in _distances(points, everyone):
        counts[rows] = np.count_nonzero(block < np.minimum.outer(reaches[rows], reaches), axis=1)
    leaders = np.full(len(points), -1)
    for i in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts > 1)]:
        if leaders[i] >= 0:
            continue
        distances = squares[i] + squares - 2 * points @ points[i]
        near = np.flatnonzero(distances < np.minimum(reaches, reaches[i]))
        taken = near[leaders[near] >= 0]
        if 2 * len(taken) >= max(len(near), 1):  # it lies at the edge of a set
            leaders[i] = leaders[taken[distances[taken].argmin()]]
        else:
            leaders[near[leaders[near] < 0]] = i
    return np.where(leaders < 0, everyone, leaders)


def _stand_apart(points: Array, leaders: Array, share: float) -> Array:
    """For each sample, whether its set's members are nearer to each other than this share of the way to any other."""
    sizes = np.bincount(leaders, minlength=len(points))
    members = np.flatnonzero(sizes[leaders] > 1)
    # Samples near the middle are near each other without being alike: by twice their squared distance from it.
    to_stranger = 2 * row_squares(points - np.median(points, axis=0))
    inside, outside = np.zeros((2, len(points)))
    for rows, block in _distances(points, members):
        own = leaders[rows]
        is_mate = own[:, None] == leaders
        np.add.at(inside, own, (block * is_mate).sum(axis=1) / (sizes[own] - 1))
        np.add.at(outside, own, np.where(is_mate, to_stranger[rows, None], block).min(axis=1))
    return (inside < share * np.sqrt(_SMALL_SET / np.maximum(sizes, _SMALL_SET)) * outside)[leaders]


class _Way(NamedTuple):
    """To link samples."""

    reaches: Array
    #: How far apart a set must stand.
    share: float
    #: The samples that must be in sets of three or more. Pairs stand apart by chance, and larger sets seldom do.
    in_larger_sets: float = 0


def _ways(points: Array, found: Array, expected: Array) -> Iterator[_Way]:
    """One for each kind of copies that there may be."""
    everyone = np.arange(len(points))
    usual = np.median(expected)
    least = expected.min()
    # With only a few people, even the farther neighbour is a copy.
    same = _SAME * 2 * row_squares(points).mean()
    if np.quantile(_neighbours(points, everyone[:: 1 + len(points) // _ASKED])[1], _FAR_SHARE) < same:
        yield _Way(np.full(len(points), 2 * same), _NEARER / 2)
    if _fall(found, expected) > _SURE / 2 * _error(expected):
        log_ratio = max((np.median(found) + usual) / 2, np.quantile(expected, _BY_CHANCE))
        needed = 0 if _are_mostly_copies(found, expected) else len(points) / 3
        yield _Way(np.exp(log_ratio) * _neighbours(points, everyone)[1], _APART, needed)
    # A few copies among other samples must be clearer than copies that are the rule.
    log_ratio = min(least - _BEYOND * (usual - least), np.log(_NEARER / 2))
    if found.min() < log_ratio:
        yield _Way(np.exp(log_ratio) * _neighbours(points, everyone)[1], _NEARER / 2)


def _sets(points: Array) -> Array | None:
    """For each sample, the one that stands for its near copies. None if most have some, but in no clear sets."""
    everyone = np.arange(len(points))
    if len(points) < _FEWEST_SAMPLES or not np.ptp(points, axis=0).any():
        return everyone
    points = points - points.mean(axis=0)
    found, expected = _found_and_expected(points, np.random.default_rng(0))
    for way in _ways(points, found, expected):
        leaders = _leaders(points, way.reaches)
        is_apart = _stand_apart(points, leaders, way.share)
        sizes = np.bincount(leaders)[leaders]
        if np.count_nonzero(is_apart & (sizes > 2)) < way.in_larger_sets:
            continue
        # Otherwise the data has dense regions, in which a few samples stand apart by chance.
        if 2 * np.count_nonzero(is_apart) > np.count_nonzero(sizes > 1):
            return np.where(is_apart, leaders, everyone)
    if _are_mostly_copies(found, expected) and points.shape[1] >= _FEWEST_FEATURES:
        return None
    return everyone


def _surprises(table: Array) -> Array:
    """For each sample, minus the logarithm of the chance that another has its values, if features are independent."""
    step = 1 + table.shape[1] // _DIMENSIONS
    found = np.zeros(len(table))
    for column in table.T[::step]:
        _, places, ties = np.unique(column, return_inverse=True, return_counts=True)
        found += np.log(len(table) / ties)[places]
    return step * found


class Copies(NamedTuple):
    #: A number for each sample, which its near copies share. None if there are none.
    groups: Array | None
    #: What the user must be told.
    messages: list[str]


def near_copies(tables: Sequence[Array], standardized: Sequence[Array]) -> Copies:
    """The samples that are near copies in one of the tables, or in all together.

    Samples whose values are common ones are alike by chance, as those of one class are in its indicator columns.
    """
    m = len(tables[0])
    clouds = [_points(each) for each in standardized]
    surprises = [_surprises(table) for table in tables]
    together = np.hstack([cloud * min(cloud.shape[1], _FEWEST_FEATURES) ** 0.5 for cloud in clouds])
    surprises.append(np.sum(surprises, axis=0) * (np.min(surprises, axis=0) > np.log(m / 2)))
    order = np.argsort(row_squares(together))  # so that the order in a file does not matter
    groups = np.arange(m)
    links = sparse.coo_array((m, m))
    doubts = []
    for cloud, surprise in zip([*clouds, together], surprises, strict=True):
        rows = order[surprise[order] > np.log(m * m / _COINCIDENCE)]
        leaders = _sets(cloud[rows])
        if leaders is None:
            if cloud is not together:
                doubts = [_UNCLEAR]
            continue
        more = links + sparse.coo_array((np.ones(len(rows)), (rows, rows[leaders])), shape=(m, m))
        joined = sparse.csgraph.connected_components(more)[1]
        if 2 * np.bincount(joined).max() < m:  # sets that cross those of another table would join everything
            groups = joined
            links = more
    sizes = np.bincount(groups)
    if m - len(sizes) <= max(1, _HARMLESS * m):
        return Copies(None, doubts)
    return Copies(groups, [_KEPT_TOGETHER.format(sizes[sizes > 1].sum(), m, np.count_nonzero(sizes > 1))])

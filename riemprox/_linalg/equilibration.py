"""Finds the diagonal scaling in which a symmetric operator's rows all have norm one, from its products alone."""

import math
from functools import lru_cache, reduce

import numpy as np

from .._base.arrays import Array, Operator

#: Up to this size, the whole matrix costs fewer products than probing it would.
_LARGEST_FORMED = 30
#: Each pass halves the error's logarithm, so this many bring twenty decades within a factor of two.
_PASSES = 8
#: Probes in a pass. Fewer would sometimes miss a row by cancellation.
_PROBES = 4
#: Row norms within this factor of one, but for this share of them, are as good as the probes can tell.
_BALANCED, _OUTLIERS = 4.0, 0.02
#: Drawing probes can cost more than the products, so those up to this size are kept.
_LARGEST_KEPT = 50_000


def mean_squares(operator: Operator, shape: tuple[int, ...], scale: Array | float = 1.0, seed: int = 0) -> Array:
    """An estimate of the squared norms of the rows of `operator(scale * .)`, which is exact for a diagonal one."""
    return reduce(np.add, (np.square(operator(scale * probe)) for probe in probes(shape, seed))) / _PROBES


def probes(shape: tuple[int, ...], seed: int = 0) -> list[Array]:
    """A few fixed arrays with random signs, whose squares have the mean one in every entry."""
    return (_probes if math.prod(shape) > _LARGEST_KEPT else _kept_probes)(shape, seed)


def unrelated_normals(shape: tuple[int, ...]) -> Array:
    """Fixed normal numbers. The seed is unusual, since data that were drawn with the same one would defeat a probe."""
    return (_normals if math.prod(shape) > _LARGEST_KEPT else _kept_normals)(shape)


def _normals(shape: tuple[int, ...]) -> Array:
    drawn = np.random.default_rng(0x5ADD1E).standard_normal(shape[::-1]).T
    drawn.flags.writeable = False
    return drawn


def _probes(shape: tuple[int, ...], seed: int) -> list[Array]:
    rng = np.random.default_rng(seed)
    # Signs alone cancel exactly in a row such as (1, -1), so half of the probes get uneven sizes.
    drawn = rng.choice([-1.0, 1.0], (_PROBES, *shape))
    drawn[1::2] *= rng.uniform(0.5, 1.5, drawn[1::2].shape)
    # Matrices are stored by columns, as points are: arithmetic on two different orders is slow.
    return [
        np.asarray(each, order="F" if len(shape) == 2 else "C") for each in drawn / np.sqrt(np.mean(drawn**2, axis=0))
    ]


_kept_probes, _kept_normals = lru_cache(16)(_probes), lru_cache(16)(_normals)


def equilibrate(operator: Operator, shape: tuple[int, ...], guess: Array | None = None) -> Array:
    """The diagonal D for which `D^-1/2 A D^-1/2` has rows of about unit norm; zero for a row of zeros.

    This is Ruiz's iteration, with random probes in place of the entries of a large operator. It ends once
    only as many rows are uneven as the probes' noise explains.
    """
    size = math.prod(shape)
    formed = None
    if size <= _LARGEST_FORMED:
        formed = np.array([operator(unit.reshape(shape)).ravel() for unit in np.eye(size)]).T
    diagonal = np.ones(shape) if guess is None else guess
    for number in range(_PASSES):
        scale = diagonal**-0.5
        if formed is None:
            norms = scale * np.sqrt(mean_squares(operator, shape, scale, number))
        else:
            norms = scale * np.linalg.norm(formed * scale.ravel(), axis=1).reshape(shape)
        live = norms > 1e-100
        errors = np.maximum(norms, 1 / (norms + ~live))[live]
        # The least of n rows' estimates is off by about the fourth root of n, by chance alone.
        level = errors.max(initial=1.0) <= _BALANCED * (size / _LARGEST_FORMED) ** (1 / _PROBES)
        balanced = (number or guess is not None) and level and np.sum(errors > _BALANCED) <= _OUTLIERS * size
        if balanced and formed is None:
            diagonal = diagonal * np.where(live, np.sqrt(norms), 1.0)  # half a step averages the probes' noise
            break
        diagonal = diagonal * np.where(live, norms, 1.0)
    return np.where(live, diagonal, 0.0)

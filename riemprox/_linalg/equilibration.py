"""Finds the diagonal scaling in which a symmetric operator's rows all have norm one, from its products alone."""

import math
from collections.abc import Iterator
from functools import lru_cache, reduce

import numpy as np

from .._base.arrays import Array, Operator, Shape, Steps
from .probing import by_rows

#: Up to this size, the whole matrix costs fewer products than probing it would.
_LARGEST_FORMED = 30
#: Each pass halves the error's logarithm, so this many bring twenty decades within a factor of two.
_PASSES = 8
#: Probes in a pass. Fewer would sometimes miss a row by cancellation.
_PROBES = 4
#: The variance of the logarithm of a mean of so many squares of normal numbers.
_LOG_VARIANCE = 0.645
#: Row norms within this factor of one are as good as the probes can tell,
_BALANCED = 4.0
#: even if this share of them are not.
_OUTLIERS = 0.02
#: A row this small is one of zeros. Scaling it up could overflow.
_VANISHING = 1e-100
#: Drawing probes can cost more than the products, so those up to this size are kept.
_LARGEST_KEPT = 50_000
#: A larger one repeats itself after so many entries. That is a prime, so that no array's rows keep step with it.
_PERIOD = 49_999


def mean_squares(operator: Operator, shape: Shape, scale: Steps, seed: int = 0) -> Array:
    """An estimate of the squared norms of the rows of `operator(scale * .)`, which is exact for a diagonal one."""
    return reduce(np.add, (np.square(operator(scale * probe)) for probe in probes(shape, seed))) / _PROBES


def denoised(estimates: Array) -> Array:
    """Those of `mean_squares`, drawn towards their mean by the share of their spread that is only the probes' noise."""
    if not (estimates > 0).all():
        return estimates
    logs = np.log(estimates)
    centre = logs.mean()
    return np.exp(centre + (logs - centre) * max(1 - _LOG_VARIANCE / (logs.var() or 1.0), 0.0))


def unrelated_normals(shape: Shape) -> Array:
    """Fixed normal numbers. The seed is unusual, since data that were drawn with the same one would defeat a probe."""
    if math.prod(shape) <= _LARGEST_KEPT:
        return _kept_normals(shape)
    return _normals(shape)


def _normals(shape: Shape) -> Array:
    drawn = np.random.default_rng(0x5ADD1E).standard_normal(shape[::-1]).T
    drawn.flags.writeable = False
    return drawn


_kept_normals = lru_cache(16)(_normals)


def probes(shape: Shape, seed: int = 0) -> Iterator[Array]:
    """A few fixed arrays with random signs, whose squares have the mean one in every entry."""
    if math.prod(shape) <= _LARGEST_KEPT:
        return iter(_small_probes(shape, seed))
    return (np.resize(each, shape) for each in _small_probes((_PERIOD,), seed))


@lru_cache(16)
def _small_probes(shape: Shape, seed: int) -> list[Array]:
    rng = np.random.default_rng(seed)
    # Signs alone cancel exactly in a row such as (1, -1), so half of the probes get uneven sizes.
    drawn = rng.choice([-1.0, 1.0], (_PROBES, *shape))
    drawn[1::2] *= rng.uniform(0.5, 1.5, drawn[1::2].shape)
    drawn /= np.sqrt(np.mean(drawn**2, axis=0))
    if len(shape) == 2:  # stored by columns, as points are: arithmetic on two different orders is slow
        return list(map(np.asfortranarray, drawn))
    return list(drawn)


def equilibrate(operator: Operator, shape: Shape, guess: Array | None = None) -> Array:
    """The diagonal D for which `D^-1/2 A D^-1/2` has rows of about unit norm; zero for a row of zeros.

    This is Ruiz's iteration, with random probes in place of the entries of a large operator. It ends once
    only as many rows are uneven as the probes' noise explains.
    """
    formed = None
    if math.prod(shape) <= _LARGEST_FORMED:
        formed = by_rows(operator, *shape).T
    diagonal = np.ones(shape) if guess is None else np.maximum(guess, _VANISHING * guess.max())
    for number in range(_PASSES):
        scale = diagonal**-0.5
        if formed is None:
            norms = scale * np.sqrt(mean_squares(operator, shape, scale, number))
        else:
            norms = scale * np.linalg.norm(formed * scale.ravel(), axis=1).reshape(shape)
        live = norms > _VANISHING
        factors = np.where(live, norms, 1.0)
        is_informed = number > 0 or guess is not None
        if formed is None and is_informed and _is_balanced(factors):
            diagonal = diagonal * np.sqrt(factors)  # half a step averages the probes' noise
            break
        diagonal = diagonal * factors
    return np.where(live, diagonal, 0.0)


def _is_balanced(norms: Array) -> bool:
    errors = np.maximum(norms, 1 / norms)
    # The least of n rows' estimates is off by about the fourth root of n, by chance alone.
    by_chance = (norms.size / _LARGEST_FORMED) ** (1 / _PROBES)
    outliers = int(np.sum(errors > _BALANCED))
    return outliers <= _OUTLIERS * norms.size and errors.max() <= _BALANCED * by_chance

"""Instances of matrix completion whose answer is known, for comparing methods."""

from typing import Any

import numpy as np
from scipy import sparse

import riemprox as rp

from ._completion import matrix_completion

#: A larger draw would need several gigabytes.
_MOST_KNOWN = 10**8


def planted_completion(
    *,
    shape: Any,
    rank: int,
    oversampling: float = 5.0,
    outliers: float = 0.0,
    outlier_size: float = 10.0,
    noise: float = 0.0,
    loss: str = "squares",
    delta: float = 1.0,
    seed: int = 0,
) -> rp.Problem:
    """`matrix_completion` of a random matrix, with its `recovery_error` among the metrics. The matrix is never formed.

    It is a product of two Gaussian factors, and its entries have variance one. For each of its degrees of freedom,
    `oversampling` entries are known, at random places. All of those get Gaussian noise of the size `noise`, and the
    share `outliers` of them more, of the size `outlier_size`.
    """
    if not isinstance(shape, list | tuple) or len(shape) != 2:
        raise rp.InputError(f"shape must be two sides, such as [200, 300]; not {shape!r}.")
    m, n = (rp.checks.count("Each side in shape", side) for side in shape)
    if rp.checks.count("rank", rank) >= min(m, n):
        raise rp.InputError(f"rank must be below both sides of the {m} x {n} matrix, but is {rank}.")
    if rp.checks.number("outliers", outliers) > 1:
        raise rp.InputError(f"outliers is a share of the known entries, so at most 1; not {outliers!r}.")
    count = round(rp.checks.number("oversampling", oversampling, positive=True) * rank * (m + n - rank))
    if not 0 < count <= min(m * n, _MOST_KNOWN):
        most = min(m * n, _MOST_KNOWN)
        raise rp.InputError(f"oversampling = {oversampling} asks for {count:,} entries. It can be from 1 to {most:,}.")

    rng = np.random.default_rng(rp.checks.count("seed", seed, 0))
    left = rng.standard_normal((m, rank)) / np.sqrt(rank)
    right = rng.standard_normal((rank, n))
    rows, columns = np.divmod(rng.choice(m * n, count, replace=False), n)
    values = np.einsum("ek,ke->e", left[rows], right[:, columns])
    values += rp.checks.number("noise", noise) * rng.standard_normal(count)
    wild = round(outliers * count)  # the places are in a random order, so the first ones will do
    values[:wild] += rp.checks.number("outlier_size", outlier_size) * rng.standard_normal(wild)
    observed = sparse.coo_array((values, (rows, columns)), (m, n))
    return matrix_completion(observed=observed, rank=rank, loss=loss, delta=delta, truth=(left, right))

"""Sparse PCA of samples that lie in several blocks."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from pymanopt.manifolds import Stiefel

import riemprox as rp
from riemprox.costs import Matrix, fix_signs

from ._masked import Masked, Stiffening, orthonormal
from ._pooled import SCALARS, Pooled, covariance_of_scores, split
from ._teams import Alone, Ranks

#: The principal axes are found to the default tolerance of a solve.
_START_TOL = 1e-5
#: They are only a start, so the search ends after so many rounds in any case.
_START_ROUNDS = 1000
#: The default `beta` of dssal1.
_START_BETA = 0.1


def _principal_axes(blocks: list[Matrix], team: Alone, shape: tuple[int, int]) -> tuple[rp.Array, float]:
    """The leading axes and eigenvalue, by DSSAL1 with no penalty, so that the start is masked too."""
    geometry = rp.geometry.StiefelGeometry(Stiefel(*shape))
    z = orthonormal(np.random.default_rng(0).standard_normal(shape))
    agents = Masked(blocks, team, _START_BETA, lambda _: 0.0)
    stiffening = Stiffening()
    cost = 0.0
    for _ in range(_START_ROUNDS):
        previous = cost
        cost, pullback = agents.evaluate(z)
        gradient = pullback()
        ascent = z @ (z.T @ gradient) - gradient
        close = np.linalg.norm(ascent) + agents.gradient_error <= _START_TOL * np.linalg.norm(gradient)
        if close or team.agree(None):
            break
        z = geometry.retract(z, ascent / (2 * agents.stiffness))
        agents.beta = agents.beta * stiffening.factor(cost - previous, 1e-14 * abs(cost))
        agents.follow(z)
        agents.rescale()
    values, vectors = np.linalg.eigh(covariance_of_scores(blocks, team, z))
    return fix_signs(z @ vectors[:, ::-1]), float(values[-1])


def _digest(value: Any) -> str:
    return hashlib.sha256(value if isinstance(value, bytes) else repr(value).encode()).hexdigest()[:16]


def _local(data: Any, n_components: int, alpha: Any, penalty: Any, agents: int) -> tuple[Any, dict[str, Any]]:
    """This process's checked arguments, and what about them must be the same on every rank."""
    matrix = data if isinstance(data, Matrix) else Matrix(data)
    blocks = split(matrix, rp.checks.count("agents", agents))
    n = matrix.shape[1]
    p = rp.checks.count("n_components", n_components)
    if not isinstance(penalty, str | Mapping):
        raise rp.InputError("A model's penalty is a name, or a dict with 'name' and options.")
    spec = {"name": penalty} if isinstance(penalty, str) else dict(penalty)
    g = rp.component("penalty", spec | {"alpha": alpha})
    names = [str(name) for name in data.columns] if hasattr(data, "iloc") else None
    facts = {
        "number of features": n,
        "set of feature names": names and _digest(sorted(names)),
        "order of features": names and _digest(names),
        "n_components": p,
        "alpha or penalty": _digest(spec) + _digest(np.asarray(alpha, dtype=float).tobytes()),
    }
    return (blocks, n, p, g), facts


def _require_agreement(everyone: list[dict[str, Any]]) -> None:
    for what in everyone[0]:
        known = [(rank, facts[what]) for rank, facts in enumerate(everyone) if facts[what] is not None]
        for rank, value in known[1:]:
            first, expected = known[0]
            if value != expected:
                detail = f" ({value}, not {expected})" if isinstance(value, int) else ""
                raise rp.InputError(f"The {what} on rank {rank} differs from that on rank {first}{detail}.")


@rp.data_arguments("data")
def distributed_sparse_pca(
    *, data: Any, n_components: int, alpha: Any, penalty: Any = "l1", comm: Any = None, agents: int = 1
) -> rp.Problem:
    """`sparse_pca` over the ranks of `comm`, or over `agents` in one process, with every round counted.

    Under MPI every rank makes this call, with its own block of samples as `data`.

    Source: Wang, Liu and Zhang (2023), "A Communication-Efficient and Privacy-Aware Distributed Algorithm for Sparse
    PCA".
    """
    team = Alone() if comm is None else Ranks(comm)
    (blocks, n, p, g), facts = team.together(lambda: _local(data, n_components, alpha, penalty, agents))
    _require_agreement(team.share(facts))
    if p > n:
        raise rp.InputError(f"n_components is {p}, but there are only {n} features.")
    team.reserve(n * p + SCALARS)
    with team.guarded():
        start, largest = _principal_axes([block.compact for block in blocks], team, (n, p))
        problem = rp.Problem(Stiefel(n, p), Pooled(blocks, team), g, lipschitz=2 * largest or None, start=start)
    problem.team = team
    return problem

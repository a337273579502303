"""Subspace splitting for sparse PCA, in which no site shares a plain product with its data."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import riemprox as rp
from riemprox.geometry import StiefelGeometry

from ._masked import Masked, Stiffening
from ._pooled import SCALARS, Pooled, split
from ._teams import Alone


def _is_sparse_pca(problem: rp.Problem) -> bool:
    whole = isinstance(problem.geometry, StiefelGeometry) and not isinstance(problem, rp.StagedProblem)
    return whole and problem.f.is_variance and problem.lipschitz is not None


@dataclass(frozen=True)
class DSSAL1(rp.Solver):
    """Distributed sparse PCA with masked messages and one round for each iteration.

    Source: Wang, Liu and Zhang (2023), "A Communication-Efficient and Privacy-Aware Distributed Algorithm for Sparse
    PCA", Algorithm 2.
    """

    agents: int | None = rp.option(None, "Split this process's samples among this many agents.", at_least=1)
    beta: float = rp.option(0.1, "The first beta_i, as a share of |grad f_i| + alpha / 2.", above=0)
    adapt: bool = rp.option(True, "Raise beta when the iterates oscillate.")

    subproblems = ("uzawa", "ssn")
    weights = ()
    needs = (
        rp.needs.Need("the sparse_pca model, built from nonzero data and solved in one stage", _is_sparse_pca),
        rp.needs.PROX,
    )

    def prepare(self, run: rp.Run) -> None:
        cost: Any = run.problem.f
        if isinstance(cost, Pooled):
            blocks = cost.blocks
            team = cost.team
        else:
            blocks = [cost.data]
            team = Alone()
            team.reserve(int(np.prod(run.geometry.shape)) + SCALARS)
            team.counts = run.counts
        if self.agents and self.agents != len(blocks):
            if len(blocks) > 1:
                raise rp.InputError(f"The model has {len(blocks)} agents already, so dssal1 cannot have {self.agents}.")
            blocks = split(blocks[0], self.agents)
        blocks = [block.compact for block in blocks]
        masked = Masked(blocks, team, self.beta, lambda z: run.penalty.value(z) / np.abs(z).sum())
        if run.resumed:
            masked.resume(run.resumed)
        run.smooth = masked

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        agents = run.smooth
        z = run.start
        assert isinstance(agents, Masked)
        stiffening = Stiffening(run.resumed.get("swings", (0, 0, 0)))
        while True:
            previous = z
            step = run.step(z, run.lipschitz / (2 * agents.stiffness))
            z = run.move(z, step)
            agents.follow(z.x)
            z.gradient  # noqa: B018  (this iteration's one round)
            estimate = run.estimate(z, step.residual + z.gradient_error)
            yield rp.Iterate(z, estimate, agents.state() | {"swings": stiffening.state})
            if self.adapt:
                agents.beta = agents.beta * stiffening.factor(z.objective - previous.objective, z.noise)

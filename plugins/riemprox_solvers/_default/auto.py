"""The default solver, which stands for the best one that can take the problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import riemprox as rp

#: With many columns, their rotations are slow directions, and secant pairs cost little beside the subproblem. So there
#: is a pair for every three columns, within these limits. More would raise the peak of memory.
_LEAST_MEMORY, _MOST_MEMORY = 4, 10


@dataclass(frozen=True)
class Auto(rp.Solver):
    """The first of lbfgs, newton_cg, amanpg, arpg, alm and admm that fits the problem and the other parts."""

    def candidates(self, problem: rp.Problem) -> Sequence[Any]:
        columns = problem.geometry.shape[-1] if isinstance(problem.geometry, rp.geometry.StiefelGeometry) else 1
        newton = {"name": "newton_cg", "memory": min(max(columns // 3, _LEAST_MEMORY), _MOST_MEMORY)}
        others = (newton, {"name": "amanpg", "rescue": True}, "arpg", "alm", "admm")
        return ("lbfgs", *others) if problem.g.vanishes else others

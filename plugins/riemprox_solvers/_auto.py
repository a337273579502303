"""The default solver, which stands for the best one that can take the problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import riemprox as rp


@dataclass(frozen=True)
class Auto(rp.Solver):
    """The first of lbfgs, newton_cg, amanpg, arpg, alm and admm that fits the problem and the other parts."""

    def candidates(self, problem: rp.Problem) -> Sequence[Any]:
        return ("lbfgs", "newton_cg", {"name": "amanpg", "rescue": True}, "arpg", "alm", "admm")

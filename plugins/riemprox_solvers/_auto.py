"""The default solver, which stands for the best one that can take the problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import riemprox as rp

#: Secant pairs for a cost with a curvature of its own. For a concave one, the weight already has most of it.
_CURVED_MEMORY = 6


@dataclass(frozen=True)
class Auto(rp.Solver):
    """The first of lbfgs, newton_cg, amanpg, arpg, alm and admm that fits the problem and the other parts."""

    def candidates(self, problem: rp.Problem) -> Sequence[Any]:
        newton = "newton_cg" if problem.f.concave else {"name": "newton_cg", "memory": _CURVED_MEMORY}
        others = (newton, {"name": "amanpg", "rescue": True}, "arpg", "alm", "admm")
        return ("lbfgs", *others) if problem.g.vanishes else others

"""Solvers for one machine."""

import riemprox as rp

from ._alm import ALM
from ._auto import Auto
from ._lbfgs import LBFGS
from ._manpg import AManPG, ManPG, ManPGAda
from ._manpl import ManPL
from ._newton import NewtonCG
from ._rpg import ARPG, RPG
from ._splitting import ADMM, RADMM, SADMM, SOC
from ._stochastic import Stochastic
from ._subgradient import Subgradient

__all__ = [
    "ADMM",
    "ALM",
    "ARPG",
    "LBFGS",
    "RADMM",
    "RPG",
    "SADMM",
    "SOC",
    "AManPG",
    "Auto",
    "ManPG",
    "ManPGAda",
    "ManPL",
    "NewtonCG",
    "Stochastic",
    "Subgradient",
]


@rp.hookimpl
def riemprox_solvers() -> dict[str, type[rp.Solver]]:
    return {
        "auto": Auto,
        "manpg": ManPG,
        "manpg_ada": ManPGAda,
        "amanpg": AManPG,
        "rpg": RPG,
        "arpg": ARPG,
        "soc": SOC,
        "admm": ADMM,
        "sadmm": SADMM,
        "radmm": RADMM,
        "manpl": ManPL,
        "subgradient": Subgradient,
        "stochastic": Stochastic,
        "newton_cg": NewtonCG,
        "alm": ALM,
        "lbfgs": LBFGS,
    }

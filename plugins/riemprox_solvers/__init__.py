"""Solvers for one machine, with a folder for each family."""

import sys

import riemprox as rp

from ._default.auto import Auto
from ._lagrangian.alm import ALM
from ._proximal.manpg import AManPG, ManPG, ManPGAda
from ._proximal.manpl import ManPL
from ._proximal.newton_cg import NewtonCG
from ._proximal.rpg import ARPG, RPG
from ._smooth.lbfgs import LBFGS
from ._splitting import ADMM, RADMM, SADMM, SOC, CyclicProximal
from ._stochastic import Stochastic, Subgradient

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
    "CyclicProximal",
    "ManPG",
    "ManPGAda",
    "ManPL",
    "NewtonCG",
    "Stochastic",
    "Subgradient",
]

# A pickle names the module of its class. New ones name this one, and those of earlier releases name these.
for _name in __all__:
    globals()[_name].__module__ = __name__
for _name in ("_alm", "_auto", "_lbfgs", "_manpg", "_manpl", "_newton", "_rpg", "_subgradient"):
    sys.modules[f"{__name__}.{_name}"] = sys.modules[__name__]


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
        "cyclic_proximal": CyclicProximal,
        "manpl": ManPL,
        "subgradient": Subgradient,
        "stochastic": Stochastic,
        "newton_cg": NewtonCG,
        "alm": ALM,
        "lbfgs": LBFGS,
    }

"""Solvers for one machine, with a folder for each family. `__init__.pyi` says where each is."""

import sys
from typing import Any

import lazy_loader

import riemprox as rp

_CLASSES = {
    "auto": "Auto",
    "manpg": "ManPG",
    "manpg_ada": "ManPGAda",
    "amanpg": "AManPG",
    "rpg": "RPG",
    "arpg": "ARPG",
    "soc": "SOC",
    "admm": "ADMM",
    "sadmm": "SADMM",
    "radmm": "RADMM",
    "ladmm": "LinearizedADMM",
    "douglas_rachford": "DouglasRachford",
    "manpl": "ManPL",
    "subgradient": "Subgradient",
    "stochastic": "Stochastic",
    "newton_cg": "NewtonCG",
    "alm": "ALM",
    "dca": "DCA",
    "dual_newton": "DualNewton",
    "gauss_newton": "GaussNewton",
    "lbfgs": "LBFGS",
    "truncated_newton": "TruncatedNewton",
}
#: A pickle names the module of its class. New ones name this one, and those of earlier releases name these.
_RELEASED_MODULES = (
    "_alm",
    "_auto",
    "_lbfgs",
    "_manpg",
    "_manpl",
    "_newton",
    "_rpg",
    "_splitting",
    "_stochastic",
    "_subgradient",
)
sys.modules.update({f"{__name__}.{name}": sys.modules[__name__] for name in _RELEASED_MODULES})

# There is no `__dir__`, since pluggy before 1.7 would fetch, and so import, all that it lists.
_load, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    solver = _load(name)
    solver.__module__ = __name__
    return solver


@rp.hookimpl
def riemprox_solvers() -> dict[str, str]:
    return {name: f"{__name__}:{cls}" for name, cls in _CLASSES.items()}

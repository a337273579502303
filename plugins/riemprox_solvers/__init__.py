"""Solvers for one machine, with a folder for each family."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

import riemprox as rp

if TYPE_CHECKING:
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

#: Each solver's name, file and class. A file is imported when its solver is first used.
_SOLVERS = {
    "auto": ("._default.auto", "Auto"),
    "manpg": ("._proximal.manpg", "ManPG"),
    "manpg_ada": ("._proximal.manpg", "ManPGAda"),
    "amanpg": ("._proximal.manpg", "AManPG"),
    "rpg": ("._proximal.rpg", "RPG"),
    "arpg": ("._proximal.rpg", "ARPG"),
    "soc": ("._splitting", "SOC"),
    "admm": ("._splitting", "ADMM"),
    "sadmm": ("._splitting", "SADMM"),
    "radmm": ("._splitting", "RADMM"),
    "cyclic_proximal": ("._splitting", "CyclicProximal"),
    "manpl": ("._proximal.manpl", "ManPL"),
    "subgradient": ("._stochastic", "Subgradient"),
    "stochastic": ("._stochastic", "Stochastic"),
    "newton_cg": ("._proximal.newton_cg", "NewtonCG"),
    "alm": ("._lagrangian.alm", "ALM"),
    "lbfgs": ("._smooth.lbfgs", "LBFGS"),
}

# A pickle names the module of its class. New ones name this one, and those of earlier releases name these.
for _name in ("_alm", "_auto", "_lbfgs", "_manpg", "_manpl", "_newton", "_rpg", "_subgradient"):
    sys.modules[f"{__name__}.{_name}"] = sys.modules[__name__]


# There is no `__dir__`, since pluggy before 1.7 would fetch, and so import, all that it lists.
def __getattr__(name: str) -> Any:
    for file, class_name in _SOLVERS.values():
        if class_name == name:
            solver = globals()[name] = getattr(import_module(file, __name__), name)
            solver.__module__ = __name__
            return solver
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


@rp.hookimpl
def riemprox_solvers() -> dict[str, str]:
    return {name: f"{__name__}:{class_name}" for name, (_, class_name) in _SOLVERS.items()}

"""Whether a checkpoint's method is the one that is now asked for.

Options are added, defaults change and `auto` picks anew from release to release. None of that is the
user's doing, so only what was asked for must agree. Settings are keyed by "part.option".
"""

import json
from collections.abc import Mapping
from typing import Any

from .._base.records import abridged

_SEARCH = {"decrease": 1e-4, "shrink": 0.5}
_ADMM = {"rho": None, "rho_max": None, "growth": 1.1}
#: The first release did not store which settings were left to it. They are those with these values.
_FIRST_DEFAULTS: dict[str, dict[str, Any]] = {
    "manpg": _SEARCH,
    "manpg_ada": _SEARCH | {"growth": 1.01},
    "amanpg": _SEARCH | {"safeguard": True, "safeguard_every": 5},
    "rpg": _SEARCH,
    "arpg": _SEARCH
    | {"safeguard": True, "safeguard_every": 5, "min_interval": 2, "max_interval": 10}
    | {"initial_lipschitz": 0.8, "growth": 1.1, "trials": 3},
    "soc": {"beta": None},
    "admm": _ADMM,
    "sadmm": _ADMM | {"gamma": None},
    "subgradient": {"step": 1.0, "decay": 0.7, "patience": 20},
    "newton_cg": {"memory": 3, "radius": 0.1, "newton_below": 1e-6, "max_cg": 500}
    | {"single_precision": True, "screening": True},
    "dssal1": {"agents": None, "beta": 0.1, "adapt": True},
    "ssn": {"max_iter": 50, "tol": 0.01},
    "uzawa": {"max_iter": 500, "tol": 0.01, "momentum": True},
    "conditional_gradient": {"max_iter": 20, "tol": 1e-6},
    "retraction_descent": {"backend": "auto", "max_iter": 50, "tol": 0.03},
    "hessian_diagonal": {"floor": 0.01, "probes": 16},
    "multiplier": {"floor": 0.005},
    "barzilai_borwein": {"floor": 0.05},
}
_FIRST_AUTO = {
    "solver": ("newton_cg", "amanpg", "arpg", "admm"),
    "subproblem": ("ssn", "uzawa", "conditional_gradient", "retraction_descent"),
    "weight": ("identity", "multiplier"),
}


def _unset_in_first_release(method: Mapping[str, Any]) -> set[str]:
    unset = set()
    for part, settings in method.items():
        name = settings and settings["name"]
        if name is None or name in _FIRST_AUTO[part]:
            unset.add(f"{part}.name")
        defaults = _FIRST_DEFAULTS.get(name, {})
        unset |= {f"{part}.{key}" for key, value in defaults.items() if settings.get(key) == value}
    return unset


def same_method(stored: Mapping[str, Any], current: Mapping[str, Any]) -> bool:
    """Each has the "method", and as "unset" the settings that were left to a default or to `auto`."""
    unset = current["unset"]
    stored_unset = stored["unset"] if "unset" in stored else _unset_in_first_release(stored["method"])
    for part, settings in json.loads(json.dumps(current["method"])).items():
        old = abridged(stored["method"].get(part) or {"name": None})  # releases stored long lists whole
        new = settings or {"name": None}
        for key in old.keys() | new.keys():
            label = f"{part}.{key}"
            left_alone = (key not in old or label in stored_unset) and (key not in new or label in unset)
            if not left_alone and old.get(key, ...) != new.get(key, ...):
                return False
    return True

"""Argument checks that the models share."""

from collections.abc import Mapping
from typing import Any

import riemprox as rp


def columns(name: str, value: Any, rows: int, what: str = "features") -> int:
    """A number of orthonormal columns, which cannot exceed their length."""
    count = rp.checks.count(name, value)
    if count > rows:
        raise rp.InputError(f"{name} is {count}, but there are only {rows} {what}.")
    return count


def weighted(penalty: Any, alpha: Any) -> rp.Penalty:
    """The named penalty, with the model's `alpha` as its weight."""
    if not isinstance(penalty, str | Mapping):
        raise rp.InputError(
            "A model's penalty is a name, or a dict with 'name' and options. "
            "For an instance, use problem.with_penalty(...)."
        )
    spec = {"name": penalty} if isinstance(penalty, str) else penalty
    return rp.component("penalty", {**spec, "alpha": alpha})

"""Turns whatever is given as a penalty into a `Penalty`."""

from collections.abc import Mapping
from typing import Any

from .._base.errors import InputError
from .._base.registry import component
from ._base import Duck, Penalty, fault
from ._entrywise import L1


def as_penalty(penalty: Any) -> Penalty:
    if penalty is None:
        return L1(0.0)
    if isinstance(penalty, str | Mapping):
        penalty = component("penalty", penalty)
    if isinstance(penalty, Penalty):
        if not fault(type(penalty)):
            return penalty
    elif not isinstance(penalty, type) and all(callable(getattr(penalty, name, None)) for name in ("value", "prox")):
        return Duck(penalty)
    raise InputError(f"A penalty needs value(x) and prox(v, step), as rp.penalties.L1(0.1) has; {penalty!r} does not.")

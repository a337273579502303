"""Penalties: the nonsmooth term `g`. Each family has a file."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from ._base import Envelope, Penalty, Split, Sum
from ._box import Box
from ._composed import Composed
from ._entrywise import L1, ElasticNet, NonnegativeL1, Quantile
from ._maps import Linearization, PointMap
from ._norms import L21, Group

if TYPE_CHECKING:
    from ._concave import MCP, SCAD
    from ._geodesic import Distance, TotalVariation
    from ._largest import LInf, Max
    from ._nuclear import Nuclear
    from ._spectral import Spectral

__all__ = [
    "L1",
    "L21",
    "MCP",
    "SCAD",
    "Box",
    "Composed",
    "Distance",
    "ElasticNet",
    "Envelope",
    "Group",
    "LInf",
    "Linearization",
    "Max",
    "NonnegativeL1",
    "Nuclear",
    "Penalty",
    "PointMap",
    "Quantile",
    "Spectral",
    "Split",
    "Sum",
    "TotalVariation",
]

# The engine needs none of these, so they load on first use.
_FILES = {
    "MCP": "._concave",
    "SCAD": "._concave",
    "Distance": "._geodesic",
    "TotalVariation": "._geodesic",
    "LInf": "._largest",
    "Max": "._largest",
    "Nuclear": "._nuclear",
    "Spectral": "._spectral",
}


def __getattr__(name: str) -> Any:
    if name not in _FILES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(_FILES[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

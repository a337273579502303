"""Penalties: the nonsmooth term `g`. Each family has a file."""

from ._base import Envelope, Penalty, Split, Sum
from ._box import Box
from ._composed import Composed
from ._concave import MCP, SCAD
from ._entrywise import L1, ElasticNet, NonnegativeL1, Quantile
from ._geodesic import Distance, TotalVariation
from ._largest import LInf, Max
from ._maps import Linearization, PointMap
from ._norms import L21, Group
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

"""Penalties: the nonsmooth term `g`. Each family has a file."""

from ._base import Envelope, Penalty, Split
from ._composed import Composed
from ._entrywise import L1, ElasticNet, NonnegativeL1
from ._maps import Linearization, PointMap
from ._norms import L21, Group

__all__ = [
    "L1",
    "L21",
    "Composed",
    "ElasticNet",
    "Envelope",
    "Group",
    "Linearization",
    "NonnegativeL1",
    "Penalty",
    "PointMap",
    "Split",
]

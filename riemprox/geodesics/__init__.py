"""Geodesics between many pairs of points at once, for data whose values lie on a manifold."""

from ._base import Geodesic, Geodesics, Pullback, Similarity
from ._choice import of
from ._pairs import Pairs
from ._points import points

__all__ = ["Geodesic", "Geodesics", "Pairs", "Pullback", "Similarity", "of", "points"]

"""Finds the geodesics of a manifold among those that plugins offer."""

from typing import Any

from .._base.errors import IncompatibleError, InputError, unknown
from .._base.registry import registry, require
from ._base import Geodesics


def _fault(cls: type) -> str | None:
    if not issubclass(cls, Geodesics):
        return f"{cls.__name__} is not a subclass of riemprox.geodesics.Geodesics"
    if cls.displacement is Geodesics.displacement or not isinstance(getattr(cls, "manifold_class", None), type):
        return f"{cls.__name__} lacks displacement() or manifold_class"
    return None


require("geodesics", _fault)


def of(manifold: Any, shape: tuple[int, ...] = ()) -> Geodesics:
    """Those of a pymanopt manifold; or of one by name, whose points fill the last axes of an array of this `shape`."""
    names = registry().names("geodesics")
    if isinstance(manifold, str):
        if manifold.rpartition(":")[2] not in {name.rpartition(":")[2] for name in names}:
            raise unknown("manifold", manifold, names)
        cls: Any = registry().find("geodesics", manifold).factory
        if len(shape) < cls.point_axes or 0 in shape:
            raise InputError(f"An array of shape {shape} holds no points of the manifold {manifold!r}.")
        try:
            return cls(cls.manifold_for(shape[len(shape) - cls.point_axes :]))
        except (ValueError, TypeError) as error:
            raise InputError(f"An array of shape {shape} does not fit the manifold {manifold!r}: {error}") from error
    # A subclass may have another metric, so only the class itself counts. A later plugin replaces an earlier one.
    for entry in reversed(registry().entries["geodesics"]):
        if getattr(entry.factory_or_none, "manifold_class", None) is type(manifold):
            return entry.factory(manifold)
    raise IncompatibleError(
        f"riemprox has no geodesics for {manifold!s:.80} ({type(manifold).__name__}). It has them for objects of the "
        f"classes behind {', '.join(names)}, but not of their subclasses. To add yours, subclass "
        'rp.geodesics.Geodesics, and pass that to rp.register("geodesics", name, ...).'
    )

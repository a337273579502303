"""The functions of `passes.py`: compiled where they were built and chosen, and otherwise as they are."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from typing import Any

from .._base.arrays import Array
from .._base.errors import IncompatibleError, unknown
from . import passes

CHOICES = ("auto", "compiled", "numpy")

#: Why the compiled passes cannot be used, or None if they can.
unavailable: str | None = None
try:
    # Its name has a digest of the source, so that one from other source is never taken for it. It is outside the
    # package, so that Python finds it also when it is started in a clone, and imports that.
    _digest = hashlib.sha256(Path(passes.__file__).read_bytes()).hexdigest()[:8]
    _compiled: Any = import_module(f"_riemprox_passes_{_digest}")
except ModuleNotFoundError:
    _compiled, unavailable = passes, "they were not built when riemprox was installed, which needs a C++ compiler"
except ImportError as error:
    _compiled, unavailable = passes, f"they cannot be loaded: {error}"

_is_chosen = ContextVar("compiled", default=not unavailable)


def kernels_in_use() -> str:
    """Which are in use, for `riemprox --version` and a study's record."""
    return f"numpy, and not the compiled ones: {unavailable}" if unavailable else "compiled"


@contextmanager
def chosen(kernels: str) -> Iterator[str]:
    """Makes this thread use these kernels within the context, and yields "compiled" or "numpy"."""
    if kernels not in CHOICES:
        raise unknown("value of kernels:", kernels, CHOICES)
    if kernels == "compiled" and unavailable:
        raise IncompatibleError(f"The compiled kernels are unavailable: {unavailable}. Use kernels='auto'.")
    token = _is_chosen.set(kernels != "numpy" and not unavailable)
    try:
        yield "compiled" if _is_chosen.get() else "numpy"
    finally:
        _is_chosen.reset(token)


def _entrywise(name: str) -> Callable[..., Array]:
    """Points have contiguous columns, and Pythran wants contiguous rows. So it gets their transposes."""
    plain, compiled = getattr(passes, name), getattr(_compiled, name)

    def call(*arrays: Any) -> Array:
        try:
            if _is_chosen.get() and arrays[0].flags.fnc:  # contiguous columns, and not rows
                result = compiled(*[each.T for each in arrays]).T
                if result.shape == arrays[0].shape:  # Pythran does not refuse shapes that do not broadcast
                    return result
        except (TypeError, AttributeError):  # it was not built for these
            pass
        return plain(*arrays)

    return call


def _as_given(name: str) -> Callable[..., Any]:
    plain, compiled = getattr(passes, name), getattr(_compiled, name)

    def call(*arguments: Any) -> Any:
        try:
            if _is_chosen.get():
                return compiled(*arguments)
        except TypeError:  # it was not built for these
            pass
        return plain(*arguments)

    return call


shrink = _entrywise("shrink")
prox_argument = _entrywise("prox_argument")
scaled = _entrywise("scaled")
difference_in_support = _entrywise("difference_in_support")
sum_stopped_at_zero = _entrywise("sum_stopped_at_zero")
mean_of = _as_given("mean_of")
dominating_diagonal = _as_given("dominating_diagonal")
replace_in_inverse = _as_given("replace_in_inverse")

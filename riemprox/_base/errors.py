"""The errors and warnings that riemprox raises."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

#: The error for an unknown name lists so many of the known ones.
_MOST_CHOICES = 30


class RiemproxError(Exception):
    """Base of every error that riemprox raises."""


class InputError(RiemproxError, ValueError):
    """A value, name, option or file cannot be used."""


class IncompatibleError(InputError):
    """The parts are each valid, but cannot work together."""


class PluginError(RiemproxError):
    """A plugin's component broke its contract."""


class NonFiniteError(RiemproxError, FloatingPointError):
    """A cost or gradient stopped being finite. The loop turns this into a status."""


class InfeasibleError(RiemproxError):
    """A solver found that the constraints cannot be met. The loop turns this into a status."""


class OutOfMemory(RiemproxError, MemoryError):
    """An array did not fit."""


@contextmanager
def explaining_memory() -> Iterator[None]:
    """NumPy's own message has the size that was wanted."""
    try:
        yield
    except OutOfMemory:
        raise
    except MemoryError as error:
        cause = str(error).rstrip(".") or "the size that was wanted is not known"
        raise OutOfMemory(f"Out of memory: {cause}. Use a smaller problem, sparse data or more memory.") from error


class ConvergenceWarning(UserWarning):
    """A run stopped before it met its tolerance."""


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one as a hint."""
    choices = sorted(known)
    message = f"Unknown {what} {name!r}."
    for nearest in get_close_matches(str(name), choices, n=1, cutoff=0.5):
        message += f" Did you mean {nearest!r}?"
    if len(choices) > _MOST_CHOICES:
        choices[_MOST_CHOICES:] = ["..."]
    if choices:
        return InputError(f"{message} Choices: {', '.join(choices)}.")
    return InputError(f"{message} There are none.")


def listed(names: Sequence[str], most: int = 6) -> str:
    """The first few, for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(name[:60]) for name in names[:most]) + more

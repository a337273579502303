"""Warnings that name the user's own line, however deep in riemprox they arise."""

import inspect
import warnings


def warn(*messages: str, category: type[Warning] = UserWarning) -> None:
    """Each points at the innermost caller outside riemprox and its plugins."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("riemprox.", "riemprox_")):
        frame = frame.f_back
        level += 1
    for message in messages:
        warnings.warn(message, category, stacklevel=level)

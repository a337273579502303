"""Warnings that name the analyst's own line, however deep in an analysis they arise."""

import inspect
import warnings


def warn(*messages: str, category: type[Warning] = UserWarning) -> None:
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("riemprox."):
        frame = frame.f_back
        level += 1
    for message in messages:
        warnings.warn(message, category, stacklevel=level)

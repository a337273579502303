"""Compiles kernels once, keeps them on disk, and says so while it does."""

import sys
from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core import event

# No "nnan" or "ninf": a non-finite value must reach the loop, which reports it.
_FLAGS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}


def matrix(dtype: Any = types.float64, *, out: bool = False) -> Any:
    """A C-contiguous 2-D array argument, which is read-only unless it is an output."""
    return types.Array(dtype, 2, "C", readonly=not out)


class _Notice(event.Listener):
    given = False

    def on_start(self, started: Any) -> None:
        if not _Notice.given:
            _Notice.given = True
            print(
                "riemprox: compiling kernels for this machine (first run only)...",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, ended: Any) -> None:
        pass


def kernel(*signatures: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
        with event.install_listener("numba:compile", _Notice()):
            try:
                return numba.njit(list(signatures), cache=True, **_FLAGS)(function)
            except (RuntimeError, OSError):  # neither the install nor the user's cache is writable
                return numba.njit(list(signatures), **_FLAGS)(function)

    return compiled


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_FLAGS)(function)

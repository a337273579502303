"""Compiles kernels once, keeps them on disk, and says so while it does."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core import caching, event

# No "nnan" or "ninf": a non-finite value must reach the loop, which reports it.
_FLAGS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}
# Kernels allocate nothing, and compile faster without reference counts.
_FLAGS["_nrt"] = False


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


@cache
def _sources() -> str:
    return hashlib.sha256(
        b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    ).hexdigest()


class _Cache(caching.FunctionCache):
    """numba's cache, made to notice a change in any file of this folder, and to survive damage.

    LLVM aborts the process on damaged machine code, so each entry is checked before numba reads it.
    """

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return *super()._index_key(signature, codegen), _sources()

    def _entries(self) -> list[Path]:
        return list(Path(self.cache_path).glob(f"{self._impl.filename_base}.*nb[ci]"))

    def _seal(self) -> tuple[Path, str]:
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(self._entries()))).hexdigest()
        return Path(self.cache_path, f"{self._impl.filename_base}.sha256"), digest

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            seal, digest = self._seal()
            if seal.read_text() == digest + _sources():
                return super().load_overload(signature, context)
        with suppress(OSError):
            for path in self._entries():
                path.unlink()
        return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):  # a full disk, or another process that is writing the same entry
            super().save_overload(signature, data)
            seal, digest = self._seal()
            seal.write_text(digest + _sources())


def kernel(*signatures: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
        dispatcher = numba.njit(no_cfunc_wrapper=True, **_FLAGS)(function)
        with suppress(RuntimeError, OSError):  # neither the install nor the user's cache is writable
            dispatcher._cache = _Cache(function)
        with event.install_listener("numba:compile", _Notice()):
            for signature in signatures:
                dispatcher.compile(signature)
        dispatcher.disable_compile()
        return dispatcher

    return compiled


def part(function: Callable[..., Any]) -> Callable[..., Any]:
    """A piece of one kernel. It is pasted in, since numba optimizes a function again within each of its callers."""
    return numba.njit(inline="always", **_FLAGS)(function)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_FLAGS)(function)

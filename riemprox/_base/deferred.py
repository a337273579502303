"""Keeps imports quick: nothing is loaded before it is needed."""

import gc
import importlib
import importlib.util
import os
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

_Loaded = TypeVar("_Loaded")

_BACKENDS = {"torch": ("_pytorch", "PyTorchBackend"), "jax": ("_jax", "JaxBackend")}
_BACKENDS["tensorflow"] = "_tensorflow", "TensorFlowBackend"


def _on_first_use(module: str, name: str) -> Callable[[], Any]:
    """pymanopt does nothing with a backend's class but call it, when a function is decorated."""
    return lambda: getattr(importlib.import_module(module), name)()


def import_pymanopt() -> None:
    """Without the frameworks that it would import along, which takes seconds for each one installed."""
    unused = [name for name in _BACKENDS if name not in sys.modules and importlib.util.find_spec(name)]
    if "pymanopt" in sys.modules or not unused:
        return
    if "jax" in unused:
        os.environ.setdefault("JAX_ENABLE_X64", "1")  # as importing pymanopt does, before the user makes any array
    stand_ins = {}
    for file, name in map(_BACKENDS.__getitem__, unused):
        module = stand_ins[f"pymanopt.autodiff.backends.{file}"] = ModuleType(f"pymanopt.autodiff.backends.{file}")
        setattr(module, name, _on_first_use(module.__name__, name))
    sys.modules.update(stand_ins)
    try:
        importlib.import_module("pymanopt")
    finally:
        for name in stand_ins:
            del sys.modules[name]


def run_imports(load: Callable[[], _Loaded]) -> _Loaded:
    """Calls a function that imports much, and spares it two costs of CPython's, each about a tenth of its time."""
    collecting = gc.isenabled()
    gc.disable()  # imports make many objects and little garbage
    try:
        return _on_a_roomy_stack(load)
    finally:
        if collecting:
            if not gc.get_freeze_count():  # moves the new objects to the oldest generation, without visiting them
                gc.freeze()
                gc.unfreeze()
            gc.enable()


def _on_a_roomy_stack(load: Callable[[], _Loaded]) -> _Loaded:
    return load()


# CPython keeps frames in chunks of 16 kB, and maps and unmaps one for every call that crosses a chunk's end. Nested
# imports do that thousands of times. A frame just over half a chunk of 1 MB gets that chunk, and leaves the rest free.
_on_a_roomy_stack.__code__ = _on_a_roomy_stack.__code__.replace(co_stacksize=2**16)

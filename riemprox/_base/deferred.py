"""Keeps imports quick: nothing is loaded before it is needed."""

import gc
import importlib
import importlib.util
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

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


@contextmanager
def without_collecting() -> Iterator[None]:
    """Imports make many objects and no garbage, so collecting meanwhile would only add a tenth to their time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()

"""Imports pymanopt without PyTorch, JAX and TensorFlow, which it would load at once and which take seconds each."""

import importlib
import importlib.util
import os
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

#: For each framework, pymanopt's module and the class in it.
_BACKENDS = {
    "torch": ("pymanopt.autodiff.backends._pytorch", "PyTorchBackend"),
    "jax": ("pymanopt.autodiff.backends._jax", "JaxBackend"),
    "tensorflow": ("pymanopt.autodiff.backends._tensorflow", "TensorFlowBackend"),
}


def _on_first_use(module: str, name: str) -> Callable[[], Any]:
    """pymanopt does nothing with a backend's class but call it, when a function is decorated."""
    return lambda: getattr(importlib.import_module(module), name)()


def import_pymanopt() -> None:
    unused = [name for name in _BACKENDS if name not in sys.modules and importlib.util.find_spec(name)]
    if "pymanopt" in sys.modules or not unused:
        return
    if "jax" in unused:
        os.environ.setdefault("JAX_ENABLE_X64", "1")  # as importing pymanopt does, before the user makes any array
    stand_ins = dict(_BACKENDS[name] for name in unused)
    for module, name in stand_ins.items():
        sys.modules[module] = ModuleType(module)
        setattr(sys.modules[module], name, _on_first_use(module, name))
    try:
        importlib.import_module("pymanopt")
    finally:
        for module in stand_ins:
            del sys.modules[module]

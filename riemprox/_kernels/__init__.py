"""The C++ kernels, which are built with the package. Their source is in `src`, and `_native.pyi` describes them.

An install with no compiler has none. `unavailable` then says why, and `native` must not be used.
"""

import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING

# Python that is started in a clone imports the clone, though the built extension is in the installed copy.
__path__ += [os.path.join(folder, *__name__.split(".")) for folder in sys.path]

#: Why the kernels cannot be used, or None if they can.
unavailable: str | None = None

if TYPE_CHECKING:
    from . import _native as native
else:
    try:
        native = import_module("._native", __name__)
    except ModuleNotFoundError:
        native, unavailable = None, "they were not built when riemprox was installed, which needs a C++20 compiler"
    except ImportError as error:
        native, unavailable = None, f"they cannot be loaded: {error}"


def description() -> str:
    """Which kernels are in use, for `riemprox --version` and a study's record."""
    return f"numpy, and not the compiled ones: {unavailable}" if unavailable else f"compiled, {native.instruction_set}"

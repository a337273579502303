"""Seeds pymanopt, which draws from NumPy's global generator."""

import threading
from typing import Any

import numpy as np

_global_generator = threading.Lock()


def seeded_point(manifold: Any, rng: np.random.Generator) -> Any:
    """`manifold.random_point()`, seeded from `rng`. The global generator is the user's, so it is put back."""
    with _global_generator:
        state = np.random.get_state()
        try:
            np.random.seed(int(rng.integers(2**32)))
            return manifold.random_point()
        finally:
            np.random.set_state(state)

"""Seeds: from an estimator's `random_state`, and for pymanopt, which draws from NumPy's global generator."""

import threading
from numbers import Integral
from typing import Any

import numpy as np

from .errors import InputError

_global_generator = threading.Lock()


def seed_of(random_state: Any) -> int:
    """As scikit-learn's glossary has it: a generator is drawn from at each call, and None is NumPy's global one."""
    if isinstance(random_state, Integral) and int(random_state) >= 0:
        return int(random_state)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int((random_state or np.random).randint(2**31 - 1))
    raise InputError(f"random_state must be a whole number from 0 up, a RandomState or None, not {random_state!r}.")


def seeded_point(manifold: Any, rng: np.random.Generator) -> Any:
    """`manifold.random_point()`, seeded from `rng`. The global generator is the user's, so it is put back."""
    with _global_generator:
        state = np.random.get_state()
        try:
            np.random.seed(int(rng.integers(2**32)))
            return manifold.random_point()
        finally:
            np.random.set_state(state)

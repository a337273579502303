"""The seed that an estimator's `random_state` stands for."""

from numbers import Integral
from typing import Any

import numpy as np

from riemprox import InputError


def seed_of(random_state: Any) -> int:
    """As scikit-learn's glossary has it: a generator is drawn from at each call, and None is NumPy's global one."""
    if isinstance(random_state, Integral) and int(random_state) >= 0:
        return int(random_state)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int((random_state or np.random).randint(2**31 - 1))
    raise InputError(f"random_state must be a whole number from 0 up, a RandomState or None, not {random_state!r}.")

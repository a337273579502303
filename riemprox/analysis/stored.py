"""What exists only to open the pickled estimators and the fits of earlier releases."""

from typing import Any

import numpy as np

State = dict[str, Any]


def upgraded_pca(state: State) -> State:
    """The attributes of a pickled `SparsePCA`, with those that its release did not have."""
    if "components_" not in state:
        return state
    added = {
        "_factors": None,
        "_cleaning": {},
        "_coding": [],
        "_genes": None,
        "_layer": None,
        "curves_": [],
        "n_limited_cells_": 0,
        "n_limited_samples_": 0,
        "n_nonzero_": np.count_nonzero(state["components_"], axis=1),
    }
    return added | _seeded(state, "_layer")


def upgraded_cca(state: State) -> State:
    """Likewise for `SparseCCA`."""
    if "x_weights_" in state:
        state = {"_coding": [], "_adjustments": [], "set_aside_": np.zeros(0, dtype=int)} | state
    return _seeded(state, "max_time")


def _seeded(state: State, marker: str) -> State:
    """In the releases whose estimator lacks the `marker`, a `random_state` of None stood for zero."""
    if marker not in state and state.get("random_state") is None:
        return state | {"random_state": 0}
    return state


def upgraded_fit(header: State) -> State:
    """The header of a `fit.npz`, with the entries that its release did not write."""
    return {"zero_based": None, "covariates": [], "na": ()} | header

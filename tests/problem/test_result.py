"""Results that name the kernels of an earlier release."""

import pickle
from dataclasses import replace

import numpy as np

import riemprox as rp
from support import ROOT

RUNS = sorted((ROOT / "tests/release/86cf1f9/study/.finished-runs").glob("*.npz"))


def test_a_released_file_that_says_numba_loads_with_the_compiled_kernels():
    assert len(RUNS) == 3
    for path in RUNS:
        with np.load(path) as archive:
            assert '"kernels": "numba"' in str(archive["header"])
        assert rp.load(path).config["kernels"] == "compiled"


def test_so_does_a_pickle_and_other_kernels_stay():
    result = rp.load(RUNS[0])
    for stored, expected in (("numba", "compiled"), ("numpy", "numpy")):
        old = replace(result, config=result.config | {"kernels": stored})
        loaded = pickle.loads(pickle.dumps(old))
        assert loaded.config == result.config | {"kernels": expected}
        assert np.array_equal(loaded.x, result.x)

"""Estimators as earlier releases pickled them. The released files themselves are opened in tests/release."""

import pickle

import numpy as np

import riemprox as rp


def test_a_pickle_that_names_the_numba_kernels_gets_a_name_that_solve_takes():
    data = np.random.default_rng(0).standard_normal((20, 6))
    pca = rp.SparsePCA(2, alpha=0.1).fit(data)
    pca.result_.config["kernels"] = "numba"
    loaded = pickle.loads(pickle.dumps(pca))
    assert loaded.result_.config["kernels"] == "compiled"
    assert np.array_equal(loaded.transform(data), pca.transform(data))

import numpy as np
import pytest

from riemprox.io import read


@pytest.mark.parametrize("transposed", [False, True])
def test_an_array_with_a_value_for_each_sample_gives_groups(tmp_path, transposed):
    values = np.arange(12.0).reshape(4, 3)
    others = {"kind": ["a", "b", "a", "07"], "weights": np.ones(3), "pickled": np.array([None] * 4)}
    np.savez(tmp_path / "a.npz", A=values.T if transposed else values, **others)
    assert read(tmp_path / "a.npz", features_in_rows=transposed).labels == {"kind": ["a", "b", "a", "07"]}

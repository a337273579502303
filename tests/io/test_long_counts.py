import numpy as np
import pandas as pd
import pytest

from riemprox.io import read


@pytest.mark.parametrize("cell", ["7", "2.5", "-3", "1e3"])
def test_one_other_number_among_counts_keeps_its_value(tmp_path, cell):
    names = pd.Index([f"s.{i}" for i in range(4000)], name="sample")
    frame = pd.DataFrame(np.random.default_rng(0).poisson(500, (4000, 80)).astype(str), names).add_prefix("f")
    frame.iloc[2000, 40] = cell
    frame.to_csv(tmp_path / "counts.csv")
    assert np.array_equal(read(tmp_path / "counts.csv").values, frame.to_numpy(float))

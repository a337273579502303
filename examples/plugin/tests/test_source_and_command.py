import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import riemprox as rp

CONFIG = Path(__file__).parent.parent / "spiked.toml"


def test_sparse_pca_finds_the_features_of_the_source():
    assert np.flatnonzero(rp.run(CONFIG).x).tolist() == [0, 1, 2, 3]


def test_the_command_lists_them(tmp_path):
    rp.run(CONFIG).save(tmp_path / "result.npz")
    command = [sys.executable, "-m", "riemprox", "nonzeros", "result.npz", "--json", "--out", "out"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert json.loads(done.stdout) == {"rows": [0, 1, 2, 3]}
    assert (tmp_path / "out/nonzeros.csv").read_text().split() == ["row", "0", "1", "2", "3"]

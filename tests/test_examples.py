import runpy

import matplotlib.pyplot as plt
import pytest

from support import ROOT

#: For each example, what must hold of its variables when it has run.
CLAIMS = {
    "analyst": lambda v: (v["sparse"].components_ != 0).sum() == 48,
    "blind_deconvolution": lambda v: abs(v["np"].correlate(v["found"], v["kernel"], "full")).max() > 0.99,
    "compressed_modes": lambda v: abs(v["result"].objective - 2.489) < 0.002,
    "feature_selection": lambda v: 3 < v["result"].x.any(axis=1).sum() < 50,
    "privacy": lambda v: min(v["errors"]["manpg_ada"]) < 1e-10 and min(v["errors"]["dssal1"]) > 0.5,
    "robust_subspace": lambda v: abs(v["basis"][:, 2] @ v["result"].x) > 1 - 1e-9,
    "spectral_clustering": lambda v: v["adjusted_rand_score"](v["truth"], v["labels"]) > 0.9,
}


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example_runs_and_draws_its_result(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.close("all")
    assert CLAIMS[path.stem](runpy.run_path(str(path)))
    assert len(list(tmp_path.glob("*.png"))) == 1

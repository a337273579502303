import runpy

import matplotlib.pyplot as plt
import pytest

from support import EXAMPLE_CLAIMS, ROOT


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example_runs_and_draws_its_result(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.close("all")
    assert EXAMPLE_CLAIMS[path.stem](runpy.run_path(str(path)))
    assert len(list(tmp_path.glob("*.png"))) == 1

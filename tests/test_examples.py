import importlib.util
import runpy

import matplotlib.pyplot as plt
import pytest

from support import EXAMPLE_CLAIMS, ROOT


def case(path):
    if "import torch" not in path.read_text():
        return pytest.param(path, id=path.stem)
    absent = pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="torch is not installed")
    return pytest.param(path, id=path.stem, marks=[pytest.mark.frameworks, absent])


@pytest.mark.parametrize("path", [case(path) for path in sorted(ROOT.glob("examples/*.py"))])
def test_an_example_runs_and_draws_its_result(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.close("all")
    assert EXAMPLE_CLAIMS[path.stem](runpy.run_path(str(path)))
    assert len(list(tmp_path.glob("*.png"))) == 1

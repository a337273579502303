import os

# The tests run in parallel, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

import pytest
from hypothesis import settings

from riemprox._base import registry

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def own_registry(monkeypatch):
    """A registry that is loaded afresh for this test, and thrown away after it."""
    monkeypatch.setattr(registry, "_registry", None)


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "data").write_text(text)
        return tmp_path / "data"

    return write


@pytest.fixture
def without_figures(tmp_path, monkeypatch):
    """An empty working folder, for studies that draw nothing: that takes longer than a small one's runs."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("riemprox.studies.plots.KINDS", {})

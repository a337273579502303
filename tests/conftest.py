import os

# The tests run in parallel, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

import pytest
from hypothesis import settings

from riemprox._base import registry
from riemprox._run import backend

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def path_by_size_alone(monkeypatch):
    """Otherwise a small problem's path, and so its rounding, would depend on the tests that ran before."""
    monkeypatch.setattr(backend, "_SMALLEST_WORTH_COMPILING", backend._SMALLEST_COMPILED)


@pytest.fixture
def own_registry(monkeypatch):
    """A registry that is loaded afresh for this test, and thrown away after it."""
    monkeypatch.setattr(registry, "_registry", None)

"""A checkpoint belongs to the start and the seed of its call."""

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean

import riemprox as rp
from riemprox._run import identity
from riemprox.penalties import Box, Composed
from support import pca


def wells(**options):
    return rp.Problem(Euclidean(2), lambda x: ((x**2 - 1) ** 2).sum(), **options)


@pytest.mark.parametrize(
    ("first", "second", "part"),
    [
        ((wells(), {"x0": [-2.0, 2.0]}), (wells(), {"x0": [2.0, -2.0]}), "start"),
        ((wells(), {"x0": [-2e-20, 2e-20]}), (wells(), {"x0": [2e-20, 2e-20]}), "start"),
        ((wells(), {}), (wells(), {"x0": [2.0, 2.0]}), "start"),
        ((wells(), {"x0": [2.0, 2.0]}), (wells(), {}), "start"),
        ((wells(start=[-2.0, 2.0]), {}), (wells(start=[2.0, 2.0]), {}), "start"),
        ((wells(), {"seed": 1}), (wells(), {"seed": 2}), "seed"),
        ((wells(penalty=Box(-9, 30)), {}), (wells(penalty=Box(-9, 40)), {}), "penalty"),
        (
            (wells(penalty=Composed(Box(5, 5), anp.sum)), {}),
            (wells(penalty=Composed(Box(6, 6), anp.sum)), {}),
            "penalty",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_another_is_refused_and_the_file_is_kept(first, second, part, tmp_path):
    path = tmp_path / "state"
    rp.solve(first[0], checkpoint=path, **first[1])
    saved = path.read_bytes()
    with pytest.raises(rp.InputError, match=f"the {part} differs"):
        rp.solve(second[0], checkpoint=path, **second[1])
    assert path.read_bytes() == saved


def first_iteration(problem, path, stop_at, *method, **options):
    seen = []
    rp.solve(
        problem, *method, checkpoint=path, callback=lambda now: seen.append(now) or len(seen) == stop_at, **options
    )
    return seen[0].iteration


def test_a_start_that_differs_by_rounding_resumes(tmp_path):
    assert first_iteration(wells(), tmp_path / "state", 2, x0=np.array([3.0, 5.0])) == 1
    assert first_iteration(wells(), tmp_path / "state", 1, x0=np.array([3.0, 5.0 + 1e-14])) == 3


def test_a_later_release_may_give_a_model_another_start(tmp_path, monkeypatch):
    later = pca()
    later._start = later.start()[:, ::-1]
    first_iteration(pca(), tmp_path / "state", 2)
    with pytest.raises(rp.InputError, match="the start differs"):
        rp.solve(later, checkpoint=tmp_path / "state")
    monkeypatch.setattr(identity, "__version__", "9.0")
    assert first_iteration(later, tmp_path / "state", 1) == 3

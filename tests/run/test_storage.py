import json

import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Product, Sphere

import riemprox as rp
from riemprox._base.files import atomic
from support import BUNDLED, SPECIALISTS, factor_data, pca


def test_a_result_comes_back_whole(tmp_path):
    result = rp.solve(pca(), "amanpg")
    result.save(tmp_path / "result")
    loaded = rp.load(tmp_path / "result")
    assert np.array_equal(loaded.x, result.x) and loaded.status is result.status
    for name in ("objective", "stationarity", "iterations", "message", "seconds", "counts", "config"):
        assert getattr(loaded, name) == getattr(result, name)
    assert all(np.array_equal(loaded.history[name], column) for name, column in result.history.items())


def test_a_point_of_many_factors_keeps_its_order(tmp_path):
    manifold = Product([Sphere(2)] + [Euclidean(k) for k in range(1, 12)])
    result = rp.solve(rp.Problem(manifold, lambda x: sum(((part - 2) ** 2).sum() for part in x)))
    result.save(tmp_path / "r.npz")
    assert [part.tolist() for part in rp.load(tmp_path / "r.npz").x] == [part.tolist() for part in result.x]


def test_format_version_1_opens(tmp_path):
    """Written out by hand, so that it stays what released versions stored."""
    header = {
        "kind": "result",
        "objective": -1.5,
        "stationarity": 1e-6,
        "iterations": 1,
        "status": "converged",
    }
    header |= {"message": "Converged.", "seconds": 0.1, "counts": {"costs": 2}, "config": {"seed": 0}}
    arrays = {"x": np.eye(2, 1), "history/objective": np.array([0.0, -1.5])}
    np.savez(tmp_path / "old.npz", format_version=1, header=json.dumps(header), **arrays)
    result = rp.load(tmp_path / "old.npz")
    assert result.converged and (result.objective, result.counts, result.config) == (
        -1.5,
        {"costs": 2},
        {"seed": 0},
    )
    assert result.x.tolist() == [[1], [0]] and result.history["objective"].tolist() == [0, -1.5]


def test_foreign_damaged_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "file.npz"
    rp.solve(pca()).save(path)
    arrays, raw = dict(np.load(path)), path.read_bytes()
    for change, message in [({"format_version": 99}, "version 99"), ({"x": np.array([{}])}, "damaged")]:
        np.savez(path, **arrays | change)
        with pytest.raises(rp.InputError, match=message):
            rp.load(path)
    path.write_bytes(raw[:200])
    with pytest.raises(rp.InputError, match="damaged"):
        rp.load(path)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "out").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(path) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("out", "old")]


def crash(progress):
    if progress.iteration == 5:
        raise MemoryError


@pytest.mark.parametrize("solver", [name for name in BUNDLED["solver"] if name not in ("subgradient", *SPECIALISTS)])
def test_every_solver_resumes_from_a_checkpoint(tmp_path, solver):
    options, seen = {"checkpoint": tmp_path / "state", "checkpoint_every": 2, "tol": 1e-8}, []
    with pytest.raises(MemoryError):
        rp.solve(pca(), solver, callback=crash, **options)
    resumed = rp.solve(pca(), solver, callback=seen.append, **options)
    assert seen[0].iteration == 5 and len(resumed.history["objective"]) == resumed.iterations + 1
    assert np.allclose(resumed.x, rp.solve(pca(), solver, tol=1e-8).x, atol=1e-6)


@pytest.mark.parametrize(
    ("other", "solver", "what"),
    [
        (lambda: pca(alpha=0.7), "manpg", "penalty"),
        (lambda: pca(p=2), "manpg", "manifold"),
        (
            lambda: rp.model("sparse_pca", data=factor_data(seed=1), n_components=3, alpha=0.8),
            "manpg",
            "cost or data",
        ),
        (pca, "amanpg", "method"),
    ],
)
def test_a_checkpoint_from_a_different_problem_is_refused(tmp_path, other, solver, what):
    rp.solve(pca(), "manpg", checkpoint=tmp_path / "state")
    with pytest.raises(rp.InputError, match=f"the {what} differs"):
        rp.solve(other(), solver, checkpoint=tmp_path / "state")

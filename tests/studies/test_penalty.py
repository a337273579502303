"""Sums of penalties in a config, and penalties of a matrix times the point."""

import re
from pathlib import Path

import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Product
from scipy import io, sparse

import riemprox as rp
from studies.small import MODEL, MODEL_TOML

pytestmark = pytest.mark.usefixtures("without_figures")
DIFFERENCES = np.diff(np.eye(10), axis=0)
FUSED = """
[[penalty]]
name = "l1"
alpha = 0.1
[[penalty]]
name = "l1"
alpha = 0.2
operator = "D.csv"
"""


def cost(x):
    data = np.random.default_rng(0).standard_normal((8, 10))
    data -= data.mean(axis=0)
    return -np.sum((data / np.linalg.norm(data, axis=0) @ x) ** 2)


def fused(x, alpha=0.2):
    return cost(x) + 0.1 * np.abs(x).sum() + alpha * np.abs(np.diff(x, axis=0)).sum()


@pytest.fixture
def config(tmp_path):
    """In another folder than the working one."""
    (tmp_path / "study").mkdir()
    np.savetxt(tmp_path / "study/D.csv", DIFFERENCES, delimiter=",")
    (tmp_path / "study/a.toml").write_text(MODEL_TOML + FUSED)
    return tmp_path / "study/a.toml"


def test_repeated_penalties_add_up_and_the_record_repeats_the_run(config, monkeypatch):
    result = rp.run(config)
    assert result.converged and result.objective == pytest.approx(fused(result.x))
    assert result.config["penalty"][1]["operator"] == "D.csv"
    monkeypatch.chdir(config.parent)
    assert np.array_equal(rp.run(result.config).x, result.x)


def test_a_term_with_no_name_is_the_models_own():
    result = rp.run({"model": MODEL, "penalty": [{}, {"name": "linf", "alpha": 0.5}]})
    assert result.objective == pytest.approx(
        cost(result.x) + 0.3 * np.abs(result.x).sum() + 0.5 * np.abs(result.x).max()
    )


def test_an_option_of_one_term_varies(config):
    study = rp.compare(config, **{"penalty.1.alpha": [0.05, 0.1]})
    for result, alpha in zip(study.values(), [0.05, 0.1], strict=True):
        assert result.objective == pytest.approx(fused(result.x, alpha))
    with pytest.raises(rp.InputError, match=r"as in penalty\.0\.alpha"):
        rp.compare(config, **{"penalty.alpha": [0.05, 0.1]})


@pytest.mark.parametrize("name", ["D.npy", "D.mtx", "D.npz", "D.csv"])
def test_the_matrix_is_read_as_it_is(name):
    """In a table of samples, its first column would be their numbers, and its last row their total."""
    matrix = np.random.default_rng(0).random((12, 10))
    matrix[:, 0] = np.arange(1, 13)
    matrix[-1, 1:] = matrix[:-1, 1:].sum(axis=0)
    np.save("D.npy", matrix)
    io.mmwrite("D.mtx", sparse.coo_array(matrix))
    sparse.save_npz("D.npz", sparse.csr_array(matrix))
    np.savetxt("D.csv", matrix, delimiter=",")
    result = rp.run({"model": MODEL, "penalty": {"name": "l1", "alpha": 0.01, "operator": {"file": name}}})
    assert result.objective == pytest.approx(cost(result.x) + 0.01 * np.abs(matrix @ result.x).sum())


def test_a_resumed_study_notices_another_matrix(config, caplog):
    rp.compare(config, solver=["auto"], resume="kept")
    np.savetxt(config.with_name("D.csv"), DIFFERENCES / 2, delimiter=",")
    (result,) = rp.compare(config, solver=["auto"], resume="kept").values()
    assert result.objective == pytest.approx(fused(result.x, 0.1)) and "Changed since: D.csv" in caplog.text


def test_on_a_product_each_factor_has_its_penalty_or_a_sum(own_registry):
    def pair():
        return rp.Problem(Product([Euclidean(1), Euclidean(1)]), lambda x, y: ((x - 3) ** 2 + (y - 3) ** 2).sum() / 2)

    rp.register("model", "pair", pair)
    one = {"name": "l1", "alpha": 1.0}
    result = rp.run({"model": {"name": "pair"}, "penalty": [one, [one, one]]})
    assert np.allclose(result.x, [[2], [1]], atol=1e-4)


@pytest.mark.parametrize(
    ("penalty", "cause"),
    [
        ([], "list of penalties is empty"),
        ({"name": "l1", "alpha": 1.0, "operator": "absent.csv"}, "Cannot read absent.csv"),
        ({"name": "l1", "alpha": 1.0, "operator": "small.csv"}, "shape (2, 2) cannot multiply"),
        ({"name": "l1", "alpha": 1.0, "operator": {"fil": "small.csv"}}, "Did you mean 'file'"),
        ({"alpha": 1.0, "operator": "small.csv"}, "has no option operator. Give [penalty] a name"),
    ],
)
def test_a_bad_penalty_is_refused(penalty, cause):
    Path("small.csv").write_text("0.5,1.5\n2.5,0.1\n")
    with pytest.raises(rp.InputError, match=re.escape(cause)):
        rp.run({"model": MODEL, "penalty": penalty})

import itertools

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_wine

import riemprox as rp
from instances import free_electrons, standardize
from support import factor_data, pca

MODEL = {
    "name": "sparse_pca",
    "data": {"dataset": "wine", "standardize": True},
    "n_components": 2,
    "alpha": 0.5,
}
TOML = """
[model]
name = "sparse_pca"
data = {{ file = "data/a.npy", standardize = true }}
n_components = 3
alpha = 0.8
[solver]
name = "{}"
[subproblem]
name = "{}"
[weight]
name = "{}"
[stop]
tol = 1e-7
"""
TWELVE = itertools.product(("manpg", "manpg_ada", "amanpg"), ("ssn", "uzawa"), ("identity", "hessian_diagonal"))


@pytest.mark.parametrize("parts", list(TWELVE), ids="-".join)
def test_toml_and_python_agree_on_each_combination(tmp_path, parts):
    (tmp_path / "data").mkdir()
    np.save(tmp_path / "data/a.npy", 7 * factor_data() + 3)
    (tmp_path / "run.toml").write_text(TOML.format(*parts), encoding="utf-8-sig")
    result = rp.run(tmp_path / "run.toml")
    assert tuple(result.config[part]["name"] for part in ("solver", "subproblem", "weight")) == parts
    assert np.allclose(result.x, rp.solve(pca(), *parts, tol=1e-7).x, atol=1e-7)
    assert result.objective == pytest.approx(rp.solve(pca(), tol=1e-9).objective, rel=1e-10)


def test_a_bundled_dataset_and_a_results_own_config():
    result = rp.run({"model": MODEL})
    direct = rp.solve(rp.model("sparse_pca", data=standardize(load_wine().data), n_components=2, alpha=0.5))
    assert np.allclose(result.x, direct.x, atol=1e-8)
    assert np.array_equal(rp.run(result.config).x, result.x)


def test_a_config_of_data_in_memory_says_that_it_lacks_the_data():
    with pytest.raises(rp.InputError, match="data was given in Python"):
        rp.run(rp.solve(pca()).config)


def test_a_chain_and_a_saved_start(tmp_path):
    chained = rp.run({"model": MODEL, "solver": [{"name": "subgradient", "max_iter": 50}, {"name": "amanpg"}]})
    assert [stage["solver"]["name"] for stage in chained.config["chain"]] == ["subgradient", "amanpg"]
    assert np.array_equal(rp.run(chained.config).x, chained.x)
    chained.save(tmp_path / "first.npz")
    assert rp.run({"model": MODEL, "x0": str(tmp_path / "first.npz")}).iterations == 0


def test_sparse_data_is_standardized_implicitly(tmp_path):
    data = factor_data() * (factor_data() > 0)
    sparse.save_npz(tmp_path / "a.npz", sparse.csr_array(data))
    result = rp.run({"model": MODEL | {"data": {"file": tmp_path / "a.npz", "standardize": True}}})
    assert np.allclose(result.x, rp.run({"model": MODEL | {"data": standardize(data)}}).x, atol=1e-8)


def test_other_models_read_their_arguments_from_files(tmp_path):
    sparse.save_npz(tmp_path / "h.npz", free_electrons(64))
    modes = {"name": "compressed_modes", "hamiltonian": str(tmp_path / "h.npz"), "n_modes": 4, "alpha": 0.1}
    assert rp.run({"model": modes}).objective == pytest.approx(1.424, abs=0.002)
    np.save(tmp_path / "y.npy", np.convolve(np.arange(60) % 17 == 0, [3, -4]))
    signal = {
        "name": "blind_deconvolution",
        "signal": {"file": tmp_path / "y.npy"},
        "kernel_size": 2,
        "alpha": 0.1,
    }
    assert np.abs(rp.run({"model": signal}).x[0]) == pytest.approx([0.6, 0.8], abs=1e-4)


def test_compare_runs_a_grid_and_leaves_out_what_is_refused(caplog):
    results = rp.compare({"model": MODEL, "compare": {"solver": ["manpg", "rpg"], "subproblem": ["ssn", "uzawa"]}})
    assert list(results) == ["manpg/ssn", "manpg/uzawa"] and "rpg/ssn is refused" in caplog.text


def test_ctrl_c_ends_a_whole_comparison():
    class Interrupted(rp.Solver):
        def iterate(self, run):
            raise KeyboardInterrupt

    with pytest.warns(rp.ConvergenceWarning):
        results = rp.compare({"model": MODEL, "compare": {"solver": ["manpg", Interrupted(), "amanpg"]}})
    assert [result.status for result in results.values()] == [rp.Status.CONVERGED, rp.Status.INTERRUPTED]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"solvr": "manpg"}, "Did you mean 'solver'"),
        ({"stop": {"toll": 1}}, "Did you mean 'tol'"),
        ({"stop": 3}, "must be a table"),
        ({"solver": {"safeguard": False}}, "needs a 'name'"),
        ({"model": {}}, "needs a .model. table"),
        ({"model": MODEL | {"name": "sparsepca"}}, "Did you mean 'sparse_pca'"),
        ({"model": MODEL | {"alpha": "__import__('os')"}}, "alpha must"),
        ({"model": MODEL | {"data": {"dataset": "vine"}}}, "Did you mean 'wine'"),
        ({"model": MODEL | {"data": {"dataset": "wine", "standardise": True}}}, "Did you mean 'standardize'"),
        ({"model": MODEL | {"data": {"file": "absent.csv"}}}, "absent.csv: No such file"),
        ({"model": MODEL | {"data": {}}}, "exactly one of"),
    ],
)
def test_a_bad_config_names_its_fault(change, message):
    with pytest.raises(rp.InputError, match=message):
        rp.run({"model": MODEL} | change)

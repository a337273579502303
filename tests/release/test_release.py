"""What users stored with any release opens, whole."""

import json
import pickle
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import riemprox as rp
from release import record, stored

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/expected.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path, monkeypatch):
    """A copy of a release's files as the working folder, and what they held."""
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return json.loads(Path("expected.json").read_text())


def held(release, name):
    if name not in release:
        pytest.skip(f"This release could not store {name}.")
    return release[name]


@pytest.mark.parametrize("name", stored.RESULTS)
def test_results_open_whole(release, name):
    status = rp.Status(held(release, name)["status"])
    for result in (rp.load(f"{name}.npz"), pickle.loads(Path(f"{name}.pickle").read_bytes())):
        assert type(result) is rp.Result and result.status is status
        assert json.dumps({key: record.contents(result)[key] for key in release[name]}) == json.dumps(release[name])


def test_a_pickled_estimator_works_like_a_new_one(release):
    estimator, data = pickle.loads(Path("estimator.pickle").read_bytes()), stored.data()
    assert np.allclose(estimator.transform(data), release["estimator"]["scores"], atol=1e-12)
    assert estimator.score(data) == pytest.approx(release["estimator"]["score"])
    assert vars(clone(estimator).fit(data)).keys() == vars(estimator).keys()
    assert estimator.inverse_transform(estimator.transform(data)).shape == data.shape
    assert estimator.fit(data).result_.converged


def test_a_pickled_cca_works_like_a_new_one(release):
    scores, tables = held(release, "cca"), stored.two_tables()
    estimator = pickle.loads(Path("cca.pickle").read_bytes())
    assert np.allclose(estimator.transform(*tables), scores, atol=1e-12)
    assert vars(clone(estimator).fit(*tables)).keys() == vars(estimator).keys()


def assert_fitted_as(estimator, arrays):
    for name, value in arrays.items():
        np.testing.assert_equal(np.asarray(getattr(estimator, name)).tolist(), value, err_msg=name)


@pytest.mark.parametrize("name", stored.ESTIMATORS)
def test_a_pickled_estimator_keeps_its_covariates_limits_and_model_of_gaps(release, name):
    expected = held(release, f"estimator_{name}")
    options, table, adjusted = stored.ESTIMATORS[name]
    estimator = pickle.loads(Path(f"estimator_{name}.pickle").read_bytes())
    scores = estimator.transform(table(), covariates=stored.sheet() if adjusted else None)
    assert np.allclose(scores, expected["scores"], atol=1e-10)
    assert estimator.get_params() == rp.SparsePCA(2, **options).get_params()
    assert_fitted_as(estimator, expected["fitted"])


def test_a_pickled_cca_keeps_its_covariates(release):
    expected = held(release, "cca_adjusted")
    estimator = pickle.loads(Path("cca_adjusted.pickle").read_bytes())
    scores = estimator.transform(*stored.two_tables(), covariates=stored.sheet())
    assert np.allclose(scores, expected["scores"], atol=1e-10)
    assert_fitted_as(estimator, expected["fitted"])


def test_a_pickled_comparison_opens_whole(release):
    objectives, comparison = held(release, "comparison"), pickle.loads(Path("comparison.pickle").read_bytes())
    assert {label: result.objective for label, result in comparison.items()} == objectives
    assert all(label in str(comparison) for label in objectives)


def test_an_estimator_gets_the_arguments_that_its_pickle_lacks():
    old = rp.SparsePCA(2)
    del old.max_time
    assert pickle.loads(pickle.dumps(old)).get_params() == rp.SparsePCA(2).get_params()


def test_new_pickles_name_no_private_module():
    assert b"riemprox._" not in pickle.dumps(rp.SparsePCA(2, n_nonzero=3).fit(stored.data()))


@pytest.mark.parametrize("name", stored.CHECKPOINTS)
def test_checkpoints_resume(release, name):
    (problem, solver), objective, seen = stored.CHECKPOINTS[name], held(release, f"{name}.checkpoint"), []
    options = stored.OPTIONS.get(name, {})
    result = rp.solve(problem(), solver, checkpoint=f"{name}.checkpoint", callback=seen.append, **options)
    assert result.converged and seen[0].iteration == stored.STOPPED_AT + 1
    assert result.objective == pytest.approx(objective, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "solver"),
    [("manpg_ada", "auto"), ("amanpg_options", "amanpg"), ("admm", {"name": "admm", "growth": 1.3})],
)
def test_a_checkpoint_of_another_method_is_still_refused(release, name, solver):
    with pytest.raises(rp.InputError, match="the method differs"):
        rp.solve(stored.pca(), solver, checkpoint=f"{name}.checkpoint")


def test_a_checkpoint_outlasts_a_new_option_a_new_default_and_a_new_choice_of_auto(release, own_registry, monkeypatch):
    @dataclass(frozen=True)
    class Later(type(rp.component("solver", "manpg_ada"))):
        growth: float = 1.02
        added: int = 3

    rp.register("solver", "manpg_ada", Later, replace=True)
    monkeypatch.setattr(type(rp.component("solver", "auto")), "candidates", lambda self, problem: ["manpg"])
    for solver in ("manpg_ada", "auto"):
        seen = []
        assert rp.solve(stored.pca(), solver, checkpoint=f"{solver}.checkpoint", callback=seen.append).converged
        assert seen[0].iteration == stored.STOPPED_AT + 1


@pytest.mark.parametrize("name", ["result.npz", "auto.checkpoint"])
def test_a_broken_stored_file_is_noticed(release, name):
    Path(name).write_bytes(Path(name).read_bytes()[:-40])
    with pytest.raises(rp.InputError, match="damaged"):
        rp.load(name) if name.endswith("npz") else rp.solve(stored.pca(), checkpoint=name)


def test_a_fit_scores_samples_as_it_did(release):
    scores = held(release, "fit")
    assert np.allclose(record.projected(Path(), Path("projected")), scores, atol=1e-12)


@pytest.mark.parametrize("name", stored.FITS)
def test_a_fit_with_covariates_limits_or_gaps_scores_samples_as_it_did(release, name):
    scores = held(release, f"fit_{name}")
    assert np.allclose(record.projected_by(name), scores, atol=1e-10)


def test_an_interrupted_study_replaces_its_own_tables(release):
    seconds = held(release, "interrupted")
    record.command("compare", "study.toml", "--out", "interrupted")
    runs = pd.read_csv("interrupted/runs.csv", float_precision="round_trip")
    assert set(seconds) < set(runs["seconds"]) and list(runs["status"]) == ["converged"] * 4


@pytest.mark.parametrize("name", ["study", *(f"study_{name}" for name in record.INLINE_STUDIES)])
def test_an_unfinished_study_keeps_its_runs_and_adds_the_rest(release, name):
    seconds, results = held(release, name), rp.compare(f"{name}.toml", resume=name).values()
    assert set(seconds) < {result.seconds for result in results} and len(results) == len(seconds) + 1
    assert all(result.converged for result in results)


@pytest.mark.parametrize("is_same", [True, False])
def test_a_study_that_probed_a_whole_matrix_of_fixed_rank_keeps_its_runs(is_same, tmp_path, own_registry):
    def study():
        config = {"model": {"name": "robust_low_rank"}, "stop": {"tol": 0.1}}
        return {result.seconds for result in rp.compare(config, solver=["alm"], seed=[0, 1], resume=tmp_path).values()}

    rp.register("model", "robust_low_rank", stored.robust_low_rank)
    study()
    kept, lost = sorted(tmp_path.glob("*/*.npz"))
    lost.unlink()
    result = rp.load(kept)
    about = json.loads(result.config["study"])
    del about["opened"]
    about["probe"] = [243.03719965923128, 10.155000452671203 + (not is_same)]  # as 31264f1 recorded it
    replace(result, config=result.config | {"study": json.dumps(about)}).save(kept)
    assert (result.seconds in study()) == is_same


def test_configs_run(release):
    assert rp.run("config.toml").objective == pytest.approx(release["config"], rel=1e-6)
    assert list(rp.compare("config.toml")) == ["manpg/ssn/identity", "amanpg/ssn/identity"]
    recorded = release["recorded_config"] | {"model": {"name": "sparse_pca", "data": "data.csv"}}
    recorded["model"] |= {"n_components": 2, "alpha": 4.0, "data": {"file": "data.csv", "drop": ["extra"]}}
    assert rp.run(recorded | {"penalty": None}).converged

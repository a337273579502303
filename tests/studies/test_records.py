"""What is passed on holds settings and digests, never the data; and a result's config repeats its run."""

import json
import pickle
import shutil
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest
from pymanopt.manifolds import Euclidean
from scipy import sparse
from typer.testing import CliRunner

import riemprox as rp
from release import stored
from riemprox._base import records
from riemprox._cli import app
from riemprox.penalties import L1, Box, Composed, Distance
from support import ROOT, pca, quietly

SECRET = np.round(np.random.default_rng(7).uniform(1, 2, 24), 9)
WARDS = ["ward_seven", "ward_nine"] * 12
SECRETS = (*map(str, SECRET), "ward_seven")
WINE = {"name": "sparse_pca", "data": {"dataset": "wine", "standardize": True}, "n_components": 2, "alpha": 0.5}


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch, own_registry):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("riemprox.studies.plots.KINDS", {})
    rp.register("model", "own", own)


def own(*, values=None, design=None, shape=(2,), scales=(1.0,)):
    """It declares nothing."""
    return rp.Problem(Euclidean(*shape), lambda x: sum(scales) * ((x - 1) ** 2).sum())


def assert_no_data(*contents, secrets=SECRETS):
    for content in contents:
        text = content if isinstance(content, str) else content.replace(b"\0", b"").decode("latin-1")
        assert [secret for secret in secrets if secret in text] == []


def everything_in(folder):
    for path in filter(Path.is_file, Path(folder).rglob("*")):
        if zipfile.is_zipfile(path):
            yield str(np.load(path)["header"])
        else:
            yield path.read_bytes()


def with_penalty(penalty, size=24):
    return rp.Problem(Euclidean(size), lambda x: (x**2).sum(), penalty)


@dataclass(frozen=True)
class Near:
    target: Any

    def value(self, x):
        return np.abs(x - self.target).sum()

    def prox(self, v, step):
        return v - np.clip(v - self.target, -step, step)


FORMS = {"array": np.array, "list": np.ndarray.tolist, "tuple": lambda a: tuple(a.tolist()), "series": pd.Series}
PROBLEMS = {
    "signal": lambda form: rp.model("blind_deconvolution", signal=form(SECRET[:6]), kernel_size=2, alpha=0.1),
    "rows": lambda form: rp.model("sparse_pca", data=[form(SECRET[:2]), form(SECRET[2:4])], n_components=1, alpha=0.1),
    "labels": lambda form: rp.model("fair_pca", data=stored.data(), groups=form(np.array(WARDS)), n_components=2),
    "points": lambda form: rp.model("median", manifold="real_line", data=form(SECRET[:5]), weights=form(SECRET[5:10])),
    "edges": lambda form: rp.model("total_variation", manifold="real_line", data=form(SECRET), alpha=form(SECRET[1:])),
    "undeclared": lambda form: rp.model("own", values=form(SECRET[:3])),
    "records": lambda form: rp.model("own", values={"ward_seven": form(SECRET[:3]), "other": SECRET[4]}),
    "ragged": lambda form: rp.model("own", values=[form(SECRET[:3]), form(SECRET[3:5])]),
    "bounds": lambda form: with_penalty(Box(form(SECRET[:3])) + 2 * L1(form(SECRET[3:6])), 3),
    "named bounds": lambda form: with_penalty({"name": "box", "lower": form(SECRET)}),
    "offset": lambda form: with_penalty(Composed(Box(form(SECRET[:2])), [form(SECRET[2:4]), form(SECRET[4:6])]), 2),
    "distance": lambda form: with_penalty(Distance(1.0, Euclidean(3), form(SECRET[:3])), 3),
    "own penalty": lambda form: with_penalty(Near(form(SECRET[:3]) if form is not pd.Series else SECRET[:3]), 3),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", PROBLEMS)
def test_results_and_checkpoints_hold_no_data(name, form):
    result = quietly(PROBLEMS[name](FORMS[form]), max_iter=1, checkpoint="state", checkpoint_every=1)
    result.save("result.npz")
    assert_no_data(str(pickle.loads(pickle.dumps(result)).config), *everything_in("."))
    assert "digest" in json.dumps(result.config)


def test_a_methods_option_holds_no_data_and_still_tells_checkpoints_apart():
    @dataclass(frozen=True)
    class Guided(type(rp.component("solver", "manpg"))):
        guide: Any = None

    quietly(pca(), Guided(guide=SECRET), max_iter=2, checkpoint="state")
    assert_no_data(*everything_in("."))
    with pytest.raises(rp.InputError, match="the method differs"):
        rp.solve(pca(), Guided(guide=SECRET[::-1]), checkpoint="state")
    assert rp.solve(pca(), Guided(guide=SECRET.tolist()), checkpoint="state").converged
    study = rp.compare(pca(), solver=[Guided(guide=SECRET.tolist()), Guided(guide=SECRET[::-1].tolist())])
    assert len(study) == 2
    assert_no_data(str(study.rows), str([result.config for result in study.values()]))


@pytest.mark.parametrize("shape", [(24,), (300, 50)])
def test_a_digest_follows_every_value_and_not_the_container(shape):
    values = np.random.default_rng(0).standard_normal(shape)
    spread = np.repeat(values, 2, axis=-1)[..., ::2]
    assert records.digest(values) == records.digest(values.tolist()) == records.digest(spread)
    changed = values.copy()
    changed.flat[-1] = np.nextafter(changed.flat[-1], 9)
    assert len({records.digest(each) for each in (values, changed, -values, values[::-1])}) == 4


@pytest.mark.parametrize("verb", ["run", "compare"])
def test_commands_write_no_data_that_a_config_holds(verb, monkeypatch):
    monkeypatch.setattr("riemprox.studies.journal.Journal.close", lambda journal: None)
    signals = [SECRET[:8].tolist(), SECRET[8:16].tolist(), [SECRET.tolist(), [0.5]]]
    Path("a.toml").write_text(
        f'model = {{ name = "blind_deconvolution", signal = {SECRET.tolist()}, kernel_size = 2, alpha = 0.1 }}\n'
        f'compare = {{ solver = ["auto"], "model.signal" = {signals} }}'
    )
    done = CliRunner().invoke(app, [verb, "a.toml", "--out", "out", "--json"])
    assert len(list(Path("out").rglob("*.npz"))) == (1 if verb == "run" else 4)
    assert_no_data(done.stdout, done.stderr, *everything_in("out"))


def test_a_released_study_resumes_without_passing_its_data_on():
    shutil.copytree(ROOT / "tests/release/31264f1", ".", dirs_exist_ok=True)
    secrets = list(map(str, stored.data()[:3].ravel()))
    with pytest.raises(AssertionError):
        assert_no_data(*everything_in("study_signal"), secrets=secrets)
    done = CliRunner().invoke(app, ["compare", "study_signal.toml", "--out", "study_signal"])
    assert done.exit_code == 0 and "2 of 3 runs were finished" in done.stderr
    assert_no_data(*everything_in("study_signal"), secrets=secrets)


REPEATABLE = {
    "alphas": {"model": WINE | {"alpha": [0.5, 0.25]}},
    "an alpha for each entry": {"model": WINE | {"alpha": np.linspace(0.1, 0.6, 26).reshape(13, 2)}},
    "groups": {"model": WINE, "penalty": {"name": "group", "alpha": [0.5, 1], "groups": [[0, 1], [*range(2, 13)]]}},
    "the model's penalty": {"model": WINE | {"penalty": {"name": "group", "groups": ["a"] * 6 + ["b"] * 7}}},
    "options alone": {"model": WINE, "penalty": {"alpha": 1.5}},
    "a seed": {"model": WINE | {"data": {"gaussian": [10, 20]}}, "seed": 4},
    "a path": {"model": WINE | {"data": {"file": Path("a.csv"), "columns": [f"f{j}" for j in range(18)]}}},
    "bounds beside a square table": {
        "model": {"name": "own", "design": {"file": "a.csv", "columns": ["f[0-8]"]}, "shape": [9]},
        "penalty": {"name": "box", "upper": [0.5] * 9},
    },
    "a start": {"model": WINE, "x0": "start.npz"},
    "a plugin's lists": {
        "model": {"name": "own", "design": {"file": "a.csv"}, "shape": [2, 3], "scales": [0.5, 2.0]},
        "penalty": {"name": "box", "upper": [0.25, 0.5, 2.0]},
    },
}


@pytest.mark.parametrize("name", REPEATABLE)
def test_a_saved_config_repeats_its_run(name):
    pd.DataFrame(np.random.default_rng(0).random((9, 20))).add_prefix("f").to_csv("a.csv", index=False)
    rp.run({"model": WINE | {"alpha": 2.0}}).save("start.npz")
    result = rp.run(REPEATABLE[name])
    result.save("result.npz")
    again = rp.run(rp.load("result.npz").config)
    assert np.array_equal(again.x, result.x) and again.config == result.config


def test_a_studys_result_repeats_with_the_option_that_was_varied():
    for result in rp.compare({"model": WINE}, solver=["auto"], **{"penalty.alpha": [1.0, 2.0]}).values():
        assert rp.run(result.config).objective == pytest.approx(result.objective)


def test_a_value_for_each_sample_is_data_however_few_they_are():
    np.savetxt("a.csv", np.eye(5, 3), delimiter=",")
    assert_no_data(str(rp.run({"model": {"name": "own", "design": {"file": "a.csv"}, "values": [*SECRET[:5]]}}).config))
    counted = rp.solve(rp.model("own", design=np.eye(5, 3), values=[3, 1, 4, 1, 5], shape=[2, 2])).config["model"]
    assert "digest" in counted["values"] and counted["shape"] == [2, 2]


def test_where_data_is_lacking_the_error_says_what_to_pass_and_that_works():
    arguments = {"data": stored.data(), "groups": WARDS}
    result = rp.solve(rp.model("fair_pca", **arguments, n_components=2, alpha=0.1))
    with pytest.raises(rp.InputError, match=r"Set config\['model'\]\['data'\] and config\['model'\]\['groups'\] to"):
        rp.run(result.config)
    assert np.array_equal(rp.run(result.config | {"model": result.config["model"] | arguments}).x, result.x)
    bounded = rp.run({"model": {"name": "own", "shape": [24]}, "penalty": {"name": "box", "lower": SECRET.tolist()}})
    with pytest.raises(rp.InputError, match=r"Set config\['penalty'\]\['lower'\] to"):
        rp.run(bounded.config)


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array, pd.DataFrame])
def test_a_sparse_matrix_and_a_frame_have_a_digest_of_their_values_and_places(form):
    values = np.diag(SECRET[:4])
    digests = [records.digest(form(each)) for each in (values, values.copy(), 2 * values, values[::-1])]
    assert digests[0] == digests[1] and len(set(digests)) == 3
    assert digests[0].startswith("<data of shape (4, 4), digest ")


def test_an_argument_named_data_is_data_in_any_model():
    rp.register("model", "bare", lambda data: own())
    assert "digest" in rp.solve(rp.model("bare", data=[3, 1, 4])).config["model"]["data"]


def test_only_a_study_that_was_begun_with_numba_may_name_it():
    shutil.copytree(ROOT / "tests/release/86cf1f9", ".", dirs_exist_ok=True)
    with pytest.raises(rp.InputError, match="numba"):
        rp.run("study.toml")
    assert not rp.compare("study.toml", resume="fresh")
    assert len(rp.compare("study.toml", resume="study")) == 4

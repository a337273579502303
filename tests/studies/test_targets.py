"""Each method's own stop, and targets that name methods."""

import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest

import riemprox as rp
from riemprox.studies.instances import Subject
from studies.small import MODEL, MODEL_TOML, compare, rows
from support import pca

pytestmark = [
    pytest.mark.usefixtures("without_figures"),
    pytest.mark.filterwarnings("ignore::riemprox.ConvergenceWarning"),
]
FOLLOWING = """
[compare]
seed = [0, 1]
method = [
    { solver = "manpg", stop = { target = ["amanpg"] } },
    { solver = "amanpg", stop = { max_iter = 4 } },
]
"""


@dataclass(frozen=True)
class Broken(rp.Solver):
    def iterate(self, run):
        raise ValueError("no step")


def following(*leaders, **stop):
    return {"solver": "manpg", "label": "follower", "stop": {"target": list(leaders), **stop}}


def brief(label, iterations):
    return {"solver": "amanpg", "label": label, "stop": {"max_iter": iterations}}


def test_the_target_is_the_highest_objective_of_the_named_methods_on_the_same_instance():
    methods = [following("long", "short", margin=1e-4), brief("long", 9), brief("short", 4), brief("unnamed", 1)]
    study = rp.compare({"model": MODEL}, method=methods, seed=[0, 1], alpha=[0.2, 0.4])
    assert len({row["target"] for row in study.rows[::4]}) == 4
    for first in range(0, 16, 4):
        follower, long, short, unnamed = study.rows[first : first + 4]
        assert long["F"] < short["F"] < unnamed["F"] and short["iterations"] == 4
        assert follower["status"] == "target" and follower["target"] == short["F"] + 1e-4
        *_, before, last = study[study.label(follower)].history["objective"]
        assert before > follower["target"] >= last == follower["F"]
    assert [line["failures"] for line in study.summary()[:2]] == [0, 2]


def test_a_follower_does_not_stop_just_above_a_leader_that_converged():
    study = rp.compare({"model": MODEL}, method=[{"solver": "amanpg"}, following("amanpg")], seed=range(6))
    assert [row["status"] for row in study.rows] == ["converged", "target"] * 6


def test_a_follower_keeps_a_tol_of_its_own():
    study = rp.compare({"model": MODEL}, method=[{"solver": "amanpg"}, following("amanpg", tol=1e-2)])
    assert study["follower"].converged and study["follower"].config["stop"]["tol"] == 1e-2
    assert study.summary()[1]["failures"] == 1 and "converged above its target" in str(study)


def test_a_shared_target_spares_the_methods_that_it_names():
    study = rp.compare(pca(), solver=["manpg", "amanpg"], target=["amanpg"], margin=1e-3)
    assert [(row["status"], row["target"]) for row in study.rows] == [
        ("target", study["amanpg"].objective + 1e-3),
        ("converged", None),
    ]


def test_a_name_stands_for_each_variant_and_a_follower_can_lead():
    last = {"solver": "amanpg", "stop": {"target": "follower"}}
    methods = [last, following("admm"), {"solver": "admm", "stop": {"max_iter": 9}}]
    study = rp.compare(pca(), method=methods, **{"solver.rho": [20.0, 40.0]})
    last, follower, *leaders = study.rows
    assert follower["target"] == max(row["F"] for row in leaders) and last["target"] == follower["F"]


def test_each_method_has_its_own_budget():
    methods = [{"solver": "manpg"}, {"solver": "manpg", "label": "poor", "stop": {"max_gradients": 3}}]
    study = rp.compare(pca(), method=methods, max_gradients=7)
    assert [(row["status"], row["work"]) for row in study.rows] == [("max_gradients", 7), ("max_gradients", 3)]


def test_a_run_whose_leader_failed_fails_too():
    study = rp.compare(pca(), method=[following("broken"), {"solver": Broken(), "label": "broken"}])
    assert [row["status"] for row in study.rows] == ["error", "error"]
    assert "broken reached no objective" in study.rows[0]["reason"]


@pytest.mark.parametrize(
    ("methods", "cause"),
    [
        ([following("amanpq"), {"solver": "amanpg"}], "Did you mean 'amanpg'"),
        ([following("follower")], "wait for each other's objective: follower -> follower"),
        ([following("lbfgs"), {"solver": "lbfgs"}], "names the refused lbfgs"),
        ([following()], "a list of the labels of methods"),
        ([following("amanpg", margin=-1), {"solver": "amanpg"}], "margin must be"),
        ([{"stop": {"targt": 1}}], "Did you mean 'target'"),
        ([{"stop": {"max_gradients": 1.5}}], "max_gradients must be"),
    ],
)
def test_a_bad_stop_is_refused_before_any_run(methods, cause):
    with pytest.raises(rp.RiemproxError, match=re.escape(cause)):
        rp.compare({"model": MODEL}, method=methods)


def test_a_bad_shared_stop_is_refused_before_any_run():
    done = compare(MODEL_TOML + "stop = { max_gradients = -1 }\n" + FOLLOWING)
    assert done.exit_code == 2 and "max_gradients must be" in done.stderr


def test_meeting_a_target_is_a_success_for_the_commands():
    done = compare(MODEL_TOML + 'stop = { target = -1.0 }\ncompare = { solver = ["manpg"] }')
    assert done.exit_code == 0 and done.stdout.split()[-1] == "target"
    with pytest.raises(rp.InputError, match="Only in a study"):
        rp.run({"model": MODEL, "stop": {"target": ["manpg"]}})


def interrupted(text, monkeypatch, *, at):
    run = Subject.run

    def until(subject, settings, method):
        if (settings["seed"], method.label) == at:
            raise KeyboardInterrupt
        return run(subject, settings, method)

    with monkeypatch.context() as patched:
        patched.setattr(Subject, "run", until)
        assert "Interrupted after 3 of 4" in compare(text, "--out", "cut").stdout


def test_a_resumed_follower_takes_its_target_from_the_run_that_was_kept(monkeypatch):
    compare(MODEL_TOML + FOLLOWING, "--out", "whole")
    interrupted(MODEL_TOML + FOLLOWING, monkeypatch, at=(1, "manpg"))
    assert rp.Comparison.load("cut").missing == 1
    assert "3 of 4 runs were finished earlier" in compare(MODEL_TOML + FOLLOWING, "--out", "cut").stderr
    pd.testing.assert_frame_equal(rows("cut"), rows("whole"))


def test_a_follower_is_done_again_when_its_leader_is():
    Path("study.toml").write_text(MODEL_TOML + FOLLOWING)
    before = rp.compare("study.toml", resume="kept")
    Path("study.toml").write_text(MODEL_TOML + FOLLOWING.replace("max_iter = 4", "max_iter = 8"))
    after = rp.compare("study.toml", resume="kept")
    assert after.rows[0]["target"] == after.rows[1]["F"] < before.rows[0]["target"]
    Path("study.toml").write_text(MODEL_TOML + FOLLOWING)
    assert [row["target"] for row in rp.compare("study.toml", resume="kept").rows] == [
        row["target"] for row in before.rows
    ]

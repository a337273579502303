"""`benchmarks/features.py` leaves no feature out, and judges a race fairly."""

from types import SimpleNamespace

import numpy as np
import pytest

import riemprox as rp
from features import at_each_scale, remark
from races import commands, models, own_problems, sparse_pca
from races.race import stopped_at
from riemprox._base.registry import registry


@pytest.mark.parametrize(
    ("kind", "raced"), [("model", models.MODELS), ("penalty", own_problems.PENALTIES), ("command", commands.COMMANDS)]
)
def test_every_bundled_part_has_a_race(kind, raced):
    assert set(registry().names(kind)) <= set(raced)


@pytest.mark.parametrize(("ours", "steps"), [(3.0, 3), (0.5, 4)])
def test_a_peer_is_stopped_at_our_objective_or_else_at_its_own_least(ours, steps):
    taken = []

    def method(note):
        taken.clear()
        for objective in (9.0, 5.0, 3.0, 2.0, 2.0, 2.0):
            taken.append(objective)
            note(objective)

    stopped_at(SimpleNamespace(objective=ours, history={"objective": [9.0]}), method)()
    assert len(taken) == steps


def test_a_race_remarks_on_an_answer_that_differs():
    problem = rp.testing.sample_problems()[0]
    result = rp.solve(problem)
    assert not remark(result, result.objective)
    assert "the peer's" in remark(result, result.objective + 1)
    assert "max_iter" in remark(rp.solve(problem, max_iter=1, warn=False), result.objective)


def test_a_race_runs_at_both_sizes(monkeypatch):
    monkeypatch.setattr("features.SPELL", 1e-9)
    small, large = at_each_scale(models.GROUPS[-1].races["sparse_pca"], seed=0)
    assert not small.remark and not large.remark
    assert np.isfinite([small.speed, large.speed]).all()


def test_the_peer_of_sparse_pca_is_tested_often_all_the_way():
    tested = np.array(sorted(sparse_pca.TESTED))
    assert tested[-1] == sparse_pca.MOST_EVALUATIONS and (tested[1:] <= 1.05 * tested[:-1] + 1).all()

"""The table of iterations, and the summaries of results, problems and comparisons."""

from dataclasses import replace

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean

import riemprox as rp
from riemprox._run import clock, limits
from riemprox.penalties import L1, Box, Composed
from support import pca, quietly


def table(capsys):
    printed = capsys.readouterr()
    assert printed.out == ""
    heading, *rows, last = printed.err.splitlines()
    assert heading.split() == "iteration objective stationarity violation nonzeros seconds method".split()  # noqa: SIM905
    return [row.split() for row in rows], last


def test_a_long_run_is_thinned_out(capsys):
    result = quietly(pca(), "subgradient", max_iter=320, verbose=True)
    rows, last = table(capsys)
    assert [int(row[0]) for row in rows] == [*range(10), *range(10, 100, 10), 100, 200, 300] and last == result.message
    assert float(rows[-1][1]) == pytest.approx(result.history["objective"][300]) and rows[0][-1] == "subgradient"


def test_a_change_of_method_is_shown_and_the_answer_is_the_same(capsys):
    scales = np.geomspace(1, 1e4, 30)
    problem = rp.Problem(Euclidean(30), lambda x: anp.sum((scales * (x - 1)) ** 2) + 1, start=np.zeros(30))
    result = rp.solve(problem, verbose=True)
    assert [(int(row[0]), row[6]) for row in table(capsys)[0][1:] if row[6:]] == result.hand_overs != []
    assert np.array_equal(result.x, rp.solve(problem).x)


def test_an_infeasible_iterate_shows_its_cost_and_its_violation(capsys):
    rp.solve(rp.Problem(Euclidean(2), lambda x: x @ x, Composed(Box(1, 1), anp.sum)), x0=[3.0, 0.0], verbose=True)
    start = table(capsys)[0][0]
    assert (start[1], *start[3:5]) == ("9", "2.0e+00", "1")


def test_summaries_are_short():
    problem = rp.Problem(Euclidean(500), lambda x: x @ x, L1(np.ones(500)) + Composed(Box(1, 1), anp.sum))
    assert "L1(alpha=<500 values>) + Composed(penalty=Box(lower=1, upper=1)" in str(problem)
    result = rp.solve(pca())
    assert str(result).startswith("Converged") and f"{result.objective:.9g}" in str(result) and len(str(result)) < 400
    assert "sparse_pca" in str(pca()) and "Stiefel" in str(pca())


def test_a_users_text_stays_text_in_a_notebook():
    label = "<script>alert(1)</script>"
    study = rp.compare(pca(), solver=["manpg", "amanpg"])
    study.rows[0]["method"] = label
    for page in (study._repr_html_(), replace(rp.solve(pca()), message=label)._repr_html_()):
        assert "<script" not in page and "&lt;script&gt;" in page
    assert label in str(study)


def test_a_slow_run_shows_a_line_every_ten_seconds(capsys, monkeypatch):
    now = [0.0]
    for module in (limits, clock):
        monkeypatch.setattr(module, "perf_counter", lambda: now[0])
    quietly(pca(), "subgradient", max_iter=19, verbose=True, callback=lambda _: now.__setitem__(0, now[0] + 4))
    assert [int(row[0]) for row in table(capsys)[0]][10:] == [10, 13, 16, 19]

"""A folder has one writer, and limits on time and memory are kept or explained."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
from pymanopt.manifolds import Euclidean
from typer.testing import CliRunner

import riemprox as rp
from instances import gaussian
from riemprox._cli import app
from riemprox.analysis.pca.covariance import Formed
from riemprox.analysis.pca.fit import Analysis
from riemprox.analysis.pca.missing import Factors
from support import ROOT, orthonormality

HOLD = "import sys, pathlib; from riemprox.io._locking import locked\n"
HOLD += "with locked(pathlib.Path(sys.argv[1])): print(flush=True); input()"


def set_clock(monkeypatch, look):
    for module in ("riemprox._base.deadline", "riemprox.analysis.clock"):
        monkeypatch.setattr(f"{module}.perf_counter", look)


def test_a_second_writer_is_refused_until_the_first_is_killed(tmp_path):
    command = ["run", str(ROOT / "examples/demo.toml"), "--out", str(tmp_path / "out"), "--verbose"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, tmp_path / "out"], **pipes) as first:
        first.stdout.readline()
        refused = CliRunner().invoke(app, command)
        first.kill()
    assert refused.exit_code == 2 and "Another command is writing" in refused.stderr
    done = CliRunner().invoke(app, command)
    assert done.exit_code == 0 and "stationarity  violation" in done.stderr
    assert not list((tmp_path / "out").glob(".*"))


def test_running_out_of_memory_says_how_much_was_wanted():
    with pytest.raises(MemoryError, match=r"Out of memory: .*PiB") as caught:
        rp.solve(rp.Problem(Euclidean(2), lambda x: x @ x + np.ones(10**15)[0]))
    assert isinstance(caught.value, rp.RiemproxError)


@pytest.mark.parametrize("wish", [{"n_nonzero": 20}, {"n_nonzero": "auto"}, {"n_nonzero": 20, "penalty": "l21"}])
@pytest.mark.parametrize("limit", [0, 3])
def test_a_search_for_features_keeps_the_time_limit(wish, limit, monkeypatch):
    data = gaussian(60, 700, 0)
    whole = rp.SparsePCA(4, **wish).fit(data)
    set_clock(monkeypatch, itertools.count().__next__)  # each look at the clock takes a second
    with pytest.warns(rp.ConvergenceWarning, match="time limit"):
        cut = rp.SparsePCA(4, **wish, max_time=limit).fit(data)
    assert cut.result_.status == "max_time" and orthonormality(cut.components_.T) < 1e-10
    assert cut.result_.counts["selection_steps"] <= min(whole.result_.counts["selection_steps"], 12)


@pytest.mark.parametrize("wish", [{"n_nonzero": 5}, {"n_nonzero": 50}, {"n_nonzero": "auto"}, {"missing": "fit"}])
@pytest.mark.parametrize("limit", [0, 10, 40])
def test_the_products_after_the_time_limit_do_not_grow_with_the_components(wish, limit, monkeypatch):
    data, now, afterwards = gaussian(12, 60, 0), [0], []  # some of the 30 components have no variance left
    data[0, 0] = np.nan if "missing" in wish else 1.0

    def look():
        now[0] += 1
        return now[0]

    for owner, name in (Formed, "times"), (Analysis, "_refit"), (Factors, "posterior"):
        method = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, method=method: afterwards.append(now[0] > limit) or method(*a))
    set_clock(monkeypatch, look)
    with pytest.warns(UserWarning) as caught:
        cut = rp.SparsePCA(30, **wish, max_time=limit).fit(data)
    assert any("time limit" in str(each.message) for each in caught)
    assert orthonormality(cut.components_.T) < 1e-10 and sum(afterwards) < cut.n_components_


def test_the_command_reports_counts_that_it_had_no_time_to_try(tmp_path):
    np.save(tmp_path / "data.npy", gaussian(30, 40, 0))
    words = f"spca {tmp_path}/data.npy -k 3 --nonzeros auto --max-time 0 --out {tmp_path}/out"
    done = CliRunner().invoke(app, words.split())
    assert "time limit" in done.output and (tmp_path / "out/report.html").exists()

"""A study on a Dask cluster, which these tests start on this machine's loopback."""

import shutil
import socket
from contextlib import chdir
from pathlib import Path

import dask
import pandas as pd
import pytest
from distributed import LocalCluster

import riemprox as rp
from studies.small import MODEL, compare, rows

pytestmark = pytest.mark.usefixtures("without_figures", "own_registry")
CONFIG = """
model = { name = "recovery" }
[compare]
method = [{ solver = "manpg", stop = { target = ["amanpg"], margin = 1e-6 } }, { solver = "amanpg" }]
seed = [0, 1, 2]
setting = [{ model.size = 4, model.alpha = 0.5 }, { model.size = 6, model.alpha = 0.2 }]
"""
ON_LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
ON_LOOPBACK["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # of its plain HTTP server, which is always on
PLUGIN = ("--plugin", "own_model.py")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """The workers' working folder."""
    return tmp_path_factory.mktemp("workers")


@pytest.fixture(scope="module")
def address(home):
    # A run gets a second try, and not a fourth, since each death costs seconds.
    with chdir(home), dask.config.set({"distributed.scheduler.allowed-failures": 1}):
        cluster = LocalCluster(n_workers=2, threads_per_worker=2, **ON_LOOPBACK)
    with cluster:
        yield cluster.scheduler_address


@pytest.fixture(autouse=True)
def workspace(without_figures, home, monkeypatch):
    """A worker that is restarted takes this process's working folder, so all have the same."""
    monkeypatch.chdir(home)
    shutil.copy(Path(__file__).with_name("own_model.py"), ".")


def test_the_rows_are_the_same_in_one_process_in_two_and_on_a_cluster_that_loses_a_worker(address):
    assert compare(CONFIG, *PLUGIN, "--out", "one").exit_code == 0
    assert compare(CONFIG, *PLUGIN, "--out", "two", "--jobs", "2").exit_code == 0
    Path("kill once at 6 0").touch()
    assert compare(CONFIG, *PLUGIN, "--out", "dask", "--scheduler", address).exit_code == 0
    assert not Path("kill once at 6 0").exists()
    assert rows("one")["status"].tolist() == ["target", "converged"] * 6
    for folder in ("two", "dask"):
        pd.testing.assert_frame_equal(rows(folder), rows("one"), check_exact=True)


def test_the_run_of_the_only_worker_goes_to_the_next_one_that_joins():
    config = 'model = { name = "recovery", size = 7 }\ncompare = { solver = ["amanpg"], seed = [0] }'
    Path("kill once at 7 0").touch()
    with LocalCluster(n_workers=1, threads_per_worker=1, **ON_LOOPBACK) as cluster:
        assert compare(config, *PLUGIN, "--scheduler", cluster.scheduler_address).exit_code == 0
    assert not Path("kill once at 7 0").exists()


def test_a_run_that_kills_each_worker_is_a_row_and_is_tried_again_later(address):
    config = 'model = { name = "recovery", size = 5 }\ncompare = { solver = ["amanpg"], seed = [0, 1] }'
    Path("kill always at 5 1").touch()
    done = compare(config, *PLUGIN, "--out", "fatal", "--scheduler", address)
    assert done.exit_code == 1 and "amanpg seed=1 failed. Its process died on each worker" in done.stdout
    assert rows("fatal")["status"].tolist() == ["converged", "error"]
    Path("kill always at 5 1").unlink()
    done = compare(config, *PLUGIN, "--out", "fatal", "--scheduler", address)
    assert done.exit_code == 0 and "1 of 2 runs were finished earlier" in done.stderr


def test_the_bar_counts_the_runs_of_a_cluster(address, monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    study = rp.compare({"model": MODEL}, solver=["amanpg"], seed=range(3), scheduler=address, progress=True)
    assert len(study) == 3 and "3 of 3 runs" in capsys.readouterr().err


def test_a_scheduler_that_does_not_answer_is_named():
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        done = compare(CONFIG, *PLUGIN, "--scheduler", address)
    assert done.exit_code == 2 and f"Cannot reach a Dask scheduler at {address}" in done.stderr


def test_an_empty_address_and_jobs_beside_a_scheduler_are_refused(address):
    assert "The scheduler is an address" in compare(CONFIG, *PLUGIN, "--scheduler", "").stderr
    assert "Leave out jobs" in compare(CONFIG, *PLUGIN, "--scheduler", address, "--jobs", "2").stderr

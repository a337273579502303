"""Real runs under mpiexec, on this machine only."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import riemprox as rp
from support import factor_data, pca

FRAME = pd.DataFrame(3 * factor_data() + 2).add_prefix("g")


def mpiexec(ranks, folder, *arguments):
    command = [Path(sys.executable).with_name("mpiexec"), "-n", ranks, sys.executable, *arguments]
    return subprocess.run(list(map(str, command)), cwd=folder, capture_output=True, text=True, timeout=120)


def scenario(name, ranks, folder):
    np.save(folder / "data.npy", factor_data())
    done = mpiexec(ranks, folder, Path(__file__).with_name("mpi_rank.py"), name, folder)
    assert (done.returncode == 0) == (name != "killed"), done.stderr
    return [json.loads(path.read_text()) for path in sorted(folder.glob("?.json"))]


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree_with_each_other_and_with_one_process(tmp_path, ranks):
    first, *others = scenario("solvers", ranks, tmp_path)
    assert others == [first] * (ranks - 1)
    expected = rp.solve(pca(), {"name": "dssal1", "agents": ranks}, tol=1e-8)
    for outcome in first.values():
        assert outcome["status"] == "converged" and outcome["counts"]["rounds"] == outcome["collectives"]
        assert np.allclose(outcome["x"], expected.x, atol=1e-6)
        assert rp.stationarity(pca(), np.array(outcome["x"])) <= 1.01e-8


def test_trouble_on_one_rank_ends_all_ranks_alike(tmp_path):
    causes = {"nan": "NaN", "count": "23, not 24", "names": "names", "order": "order", "alpha": "alpha"}
    for rank, outcome in enumerate(scenario("faults", 3, tmp_path)):
        for fault, cause in (causes | {"option": "max_iter"}).items():
            assert "rank 1" in outcome[fault]["error"] and cause in outcome[fault]["error"]
        assert "ZeroDivisionError" in outcome["raises"]["error"]
        assert rank == 1 or "rank 1" in outcome["raises"]["error"]
        assert "out of step" in outcome["out of step"]["error"]
        assert all(outcome[status]["status"] == status for status in ("interrupted", "max_time", "callback"))
        assert all(outcome[status]["status"] == status for status in ("target", "max_gradients"))
        assert outcome["target"]["iterations"] > 0 < outcome["max_gradients"]["iterations"]
        assert outcome["interrupted"]["iterations"] == 6 and outcome["afterwards"]["status"] == "converged"


def test_a_killed_run_resumes_to_the_same_answer(tmp_path):
    assert scenario("killed", 2, tmp_path) == []
    for outcome in scenario("resumed", 2, tmp_path):
        assert outcome["first"] == 13 and np.allclose(outcome["resumed"]["x"], outcome["whole"]["x"], atol=1e-8)
        assert "different problem" in outcome["other"]["error"]


@pytest.fixture
def sites(tmp_path):
    FRAME[:2].to_csv(tmp_path / "site-0.csv", index=False)
    FRAME[2:].to_csv(tmp_path / "site-1.csv", index=False)
    return tmp_path


def spca(folder, *options):
    return mpiexec(2, folder, "-m", "riemprox", "spca", "site-{rank}.csv", "--mpi", "-k", 3, "--json", *options)


def test_spca_centres_and_scales_jointly(sites):
    done = spca(sites, "--alpha", 0.8, "--scale", "--tol", 1e-8, "--out", "out")
    document, fit = json.loads(done.stdout), rp.SparsePCA(3, alpha=0.8, scale=True, tol=1e-8).fit(FRAME)
    assert (done.returncode, document["shape"], document["config"]["solver"]["name"]) == (
        0,
        [40, 24],
        "dssal1",
    )
    assert np.allclose(rp.load(sites / "out/result.npz").x, fit.components_.T, atol=1e-6)
    assert document["explained_variance_ratio"] == pytest.approx(fit.explained_variance_ratio_, rel=1e-5)


@pytest.mark.parametrize("target", [("--nonzeros", 4), ()], ids=["count", "default"])
def test_spca_refuses_a_search_that_would_unmask_the_sites(sites, target):
    done = spca(sites, *target, "--out", "out")
    assert (done.returncode, done.stdout, done.stderr.count("give --alpha")) == (2, "", 1)
    assert not list(sites.glob("out/*"))


def test_gaps_get_the_means_of_all_sites(sites):
    frame = FRAME.mask(np.random.default_rng(0).random(FRAME.shape) < 0.1)
    frame.iloc[:10] += 5
    frame[:10].to_csv(sites / "site-0.csv", index=False, na_rep="NA")
    frame[10:].to_csv(sites / "site-1.csv", index=False, na_rep="NA")
    document = json.loads(spca(sites, "--alpha", 0, "--missing", "mean").stdout)
    variances = np.linalg.eigvalsh(frame.fillna(frame.mean()).cov())[::-1]
    assert document["explained_variance_ratio"] == pytest.approx(variances[:3] / variances.sum(), rel=1e-5)
    source = '{ file = "site-{rank}.csv", missing = "mean", standardize = true }'
    (sites / "run.toml").write_text(f'[model]\nname = "sparse_pca"\nn_components = 1\nalpha = 0.0\ndata = {source}')
    document = json.loads(mpiexec(2, sites, "-m", "riemprox", "run", "run.toml", "--mpi", "--json").stdout)
    assert document["objective"] == pytest.approx(-np.linalg.eigvalsh(frame.fillna(frame.mean()).corr())[-1])


def test_run_reads_one_file_a_rank(sites):
    model = 'name = "sparse_pca"\nn_components = 3\nalpha = 0.8\n'
    model += 'data = { file = "site-{rank}.csv", standardize = true }'
    (sites / "run.toml").write_text(f'solver = "dssal1"\n[model]\n{model}')
    document = json.loads(mpiexec(2, sites, "-m", "riemprox", "run", "run.toml", "--mpi", "--json").stdout)
    assert document["shape"] == [40, 24] and document["objective"] == pytest.approx(rp.solve(pca()).objective)


@pytest.mark.parametrize(
    ("frame", "cause"),
    [(None, "No such file"), (FRAME.shift(), "missing value"), (FRAME.iloc[:, ::-1], "order")],
)
def test_a_bad_file_on_one_rank_is_named(sites, frame, cause):
    (sites / "site-1.csv").unlink() if frame is None else frame.to_csv(sites / "site-1.csv", index=False, na_rep="NA")
    done = spca(sites)
    assert (done.returncode, done.stdout, done.stderr.count("Error:")) == (2, "", 1)
    assert "rank 1" in done.stderr and cause in done.stderr


def spca_with(folder, prelude, *flags):
    for rank in range(2):
        FRAME[rank::2].to_csv(folder / f"site{rank}.csv", index=False)
    script = f"import os\nfrom mpi4py import MPI\nfrom riemprox import _cli\n{prelude}\n_cli.main()"
    return mpiexec(2, folder, "-c", script, "spca", "site{rank}.csv", "--mpi", "-k", "2", *flags)


def test_an_error_on_one_rank_alone_is_printed_and_ends_the_job(tmp_path):
    prelude = "from riemprox.analysis.preparation import scaling\ndef fail(*_): raise MemoryError\n"
    prelude += "if MPI.COMM_WORLD.rank: scaling._deviations = fail"
    done = spca_with(tmp_path, prelude)
    assert done.returncode and "rank 1 alone. Error: out of memory" in done.stderr


def test_a_launcher_of_another_mpi_is_refused(tmp_path):
    done = spca_with(tmp_path, "MPI.COMM_WORLD = MPI.COMM_SELF")
    assert done.returncode == 2 and "started 2 processes" in done.stderr and not done.stdout


def test_counts_are_prepared_alike_on_all_ranks(tmp_path):
    assert spca_with(tmp_path, "", "--normalize", "--log", "--alpha", "0", "--out", "out").returncode == 0
    prepared = np.log1p(FRAME.div(FRAME.sum(axis=1), axis=0) * FRAME.sum(axis=1).mean())
    assert np.allclose(
        rp.load(tmp_path / "out/result.npz").x, rp.SparsePCA(2, alpha=0).fit(prepared).components_.T, atol=1e-3
    )

"""Every writer follows symbolic links, and replaces no device or pipe."""

import io
import os
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import riemprox as rp
from riemprox._cli import app
from support import ROOT, pca, quietly

WRITERS = {
    "result": lambda path: rp.solve(pca()).save(path),
    "checkpoint": lambda path: quietly(pca(), checkpoint=path, max_iter=3, checkpoint_every=1),
    "table": lambda path: rp.compare(pca(), solver=["auto"]).to_latex(path),
}


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("here").mkdir()
    Path("there").mkdir()


def run(*words):
    return CliRunner().invoke(app, ["run", str(ROOT / "examples/demo.toml"), *words])


@pytest.mark.parametrize("name", WRITERS)
def test_a_chain_of_links_stays_whether_or_not_its_target_exists(name):
    Path("here/first").symlink_to("second")
    Path("here/second").symlink_to("../there/kept")
    for _ in range(2):
        WRITERS[name]("here/first")
        assert all(path.is_symlink() for path in Path("here").iterdir())
        assert os.listdir("there") == ["kept"] and Path("there/kept").stat().st_size > 100


def test_a_loop_of_links_is_refused_and_stays():
    Path("here/result.npz").symlink_to("result.npz")
    with pytest.raises(rp.InputError, match="Cannot write"):
        WRITERS["result"]("here/result.npz")
    assert "loop" in run("--out", "here").stderr and Path("here/result.npz").is_symlink()


def test_a_pipe_gets_the_result_and_stays_a_pipe():
    os.mkfifo("pipe")
    result = rp.solve(pca())
    keeper = os.open("pipe", os.O_RDWR)  # so that the reader ends even if nothing is written
    with ThreadPoolExecutor(1) as pool, open("pipe", "rb") as reader:
        received = pool.submit(reader.read)
        try:
            result.save("pipe")
        finally:
            os.close(keeper)
        assert np.array_equal(np.load(io.BytesIO(received.result()))["x"], result.x)
    assert stat.S_ISFIFO(os.stat("pipe").st_mode)


def test_commands_write_through_links_to_files_and_to_a_folder_that_is_not_there_yet():
    Path("here/result.npz").symlink_to("../there/new/kept.npz")
    assert run("--out", "here").exit_code == 0
    assert run("--out", "here").exit_code == 2
    assert run("--out", "here", "--force").exit_code == 0
    assert Path("here/result.npz").is_symlink() and rp.load("there/new/kept.npz").converged
    Path("link").symlink_to("there/later")
    assert run("--out", "link").exit_code == 0 and rp.load("there/later/result.npz").converged

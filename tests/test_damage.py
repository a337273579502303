"""Full disks, damaged files and files that would not fit: each ends with a value or one of our errors."""

import errno
import os
import stat
import threading
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pymanopt.manifolds import Sphere
from typer.testing import CliRunner

import riemprox as rp
from release import record, stored
from riemprox._cli import app
from support import ROOT, factor_data, pca, python

RELEASED = ROOT / "tests/release/12dc5e2"


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(factor_data(8, 12)).add_prefix("g").to_csv("data.csv")


def riemprox(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def fill_disk(monkeypatch, after):
    calls = iter(range(10**6))

    def fsync(_):
        if next(calls) >= after:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)


def test_a_checkpoint_that_cannot_be_written_does_not_cost_the_answer(monkeypatch):
    fill_disk(monkeypatch, 0)
    with pytest.warns(UserWarning, match="No space"):
        assert rp.solve(pca(), checkpoint="state", checkpoint_every=2).converged


def test_a_failed_overwrite_leaves_all_the_old_files(monkeypatch):
    riemprox("spca data.csv --out out")
    before = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
    fill_disk(monkeypatch, 2)
    assert riemprox("spca data.csv -k 2 --out out --force").exit_code == 2
    assert {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()} == before


def test_overwriting_keeps_the_mode_and_clears_what_killed_runs_left():
    riemprox("spca data.csv --out out")
    Path("out/scores.csv").chmod(0o600)
    Path("out/.scores.csv.0123abcd.part").touch()
    riemprox("spca data.csv --out out --force")
    assert stat.S_IMODE(Path("out/scores.csv").stat().st_mode) == 0o600 and not list(Path("out").glob(".*"))


def test_no_flipped_bit_loads_a_different_result():
    rp.solve(rp.model("sparse_pca", data=factor_data(8, 300), n_components=2, alpha=1.0)).save("result")
    raw, whole = Path("result").read_bytes(), record.contents(rp.load("result"))
    starts = [member.header_offset for member in zipfile.ZipFile("result").infolist()]
    for place in [start + k for start in starts for k in range(150)] + list(range(len(raw) - 500, len(raw))):
        Path("flipped").write_bytes(raw[:place] + bytes([raw[place] ^ 1 << place % 8]) + raw[place + 1 :])
        with suppress(rp.InputError):
            assert record.contents(rp.load("flipped")) == whole


def workbook():
    pd.read_csv("data.csv").to_excel("good.xlsx")
    return Path("good.xlsx")


READERS = {
    "table": (lambda: Path("data.csv"), rp.io.read),
    "workbook": (workbook, rp.io.read),
    "config": (lambda: ROOT / "examples/demo.toml", rp.run),
    "result": (lambda: RELEASED / "product.npz", rp.load),
    "checkpoint": (
        lambda: RELEASED / "admm.checkpoint",
        lambda path: rp.solve(stored.pca(), "admm", checkpoint=path, max_iter=5),
    ),
}


@pytest.mark.parametrize("kind", READERS)
@pytest.mark.filterwarnings("ignore")
def test_mutated_and_truncated_files(kind):
    raw = READERS[kind][0]().read_bytes()

    @settings(max_examples=60, suppress_health_check=list(HealthCheck))
    @given(
        st.lists(st.tuples(st.integers(0, len(raw)), st.integers(0, 3), st.binary(max_size=3)), max_size=3),
        st.floats(0, 4),
    )
    def check(edits, kept):
        changed = bytearray(raw)
        for place, removed, added in edits:
            changed[place : place + removed] = added
        Path("changed").write_bytes(changed[: int(kept * len(raw))])
        with suppress(rp.RiemproxError):
            assert READERS[kind][1]("changed") is not None

    check()


@pytest.mark.parametrize(
    "text", ["seed = " + "[" * 5000 + "]" * 5000, "seed = " + "1" * 5000, "model" + ".a" * 900 + "=1"], ids=len
)
def test_absurd_toml_is_bad_input(text):
    Path("config.toml").write_text(text)
    done = riemprox("run config.toml")
    assert done.exit_code == 2 and "not valid TOML" in done.stderr


def test_small_files_that_unpack_large_stay_within_the_limit():
    for name, cells in {"far": ["GA1048576"], "wide": [f"XFD{i}" for i in range(30, 9000)]}.items():
        book = openpyxl.Workbook()
        for row in factor_data(20, 3).tolist():
            book.active.append(row)
        for cell in cells:
            book.active[cell].number_format = "0.00"
        book.save(f"{name}.xlsx")
    text = pa.DictionaryArray.from_arrays(np.zeros(50_000, "int32"), ["x" * 100_000])
    pq.write_table(pa.table({"text": text, "a": np.ones(50_000)}), "text.parquet", store_schema=False)
    script = (
        "import resource, riemprox as rp, riemprox.io, pyarrow\n"
        "resource.setrlimit(resource.RLIMIT_DATA, (3 << 30,) * 2), resource.setrlimit(resource.RLIMIT_CPU, (30, 30))\n"
        "for name in ('far.xlsx', 'wide.xlsx', 'text.parquet'):\n"
        "    try: print(rp.io.read(name, max_gb=0.1).shape)\n"
        "    except rp.InputError as error: print('needs at least' in str(error))"
    )
    assert python("-c", script).stdout.splitlines() == ["(20, 3)", "True", "True"]


def test_concurrent_solves_leave_the_warning_filters_alone():
    before, changed = list(warnings.filters), threading.Event()

    def cost(x):
        if warnings.filters != before:
            changed.set()
        return x[0] + 2 * x[1]

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: rp.solve(rp.Problem(Sphere(3), cost)), range(8)))
    assert not changed.is_set() and all(result.objective == pytest.approx(-(5**0.5)) for result in results)


def test_a_solve_can_outlive_the_main_script():
    script = (
        "import threading, numpy as np, riemprox as rp, threadpoolctl\n"
        "threadpoolctl.threadpool_limits(2)\n"
        "data = np.random.default_rng(0).normal(size=(20, 900))\n"
        "problem = rp.model('sparse_pca', data=data, n_components=3, alpha=20)\n"
        "rp.solve(problem)\n"
        "threading.Thread(target=lambda: (threading.main_thread().join(), print(rp.solve(problem).converged))).start()"
    )
    assert python("-c", script).stdout == "True\n"

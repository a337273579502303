"""The known entries of a matrix, from a config's file."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse
from typer.testing import CliRunner

import riemprox as rp
from riemprox._cli import app
from riemprox.studies.job import Job

#: The first could be a header, and one is a zero that is known.
ENTRIES = [(0, 0, 1.5), (0, 1, 2.0), (1, 0, 0.0), (1, 2, -4.25), (2, 1, 3.0), (2, 2, 7.123456789), (3, 0, 1.0)]
ROWS, COLUMNS, VALUES = map(np.array, zip(*ENTRIES, strict=True))
MATRIX = sparse.coo_array((VALUES, (ROWS, COLUMNS)))


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("riemprox.studies.plots.KINDS", {})


def lines(form, header="", first=0):
    return header + "".join(form.format(i + first, j + first, value) + "\n" for i, j, value in ENTRIES)


def job(text=None, **options):
    if text is not None:
        Path("data").write_text(text, encoding="utf-8")
    return Job({"model": {"name": "matrix_completion", "observed": {"file": "data"} | options, "rank": 1}})


def entries(job, first=0):
    matrix = sparse.coo_array(job.arguments["observed"])
    return sorted(zip(matrix.row - first, matrix.col - first, matrix.data, strict=True))


TABLES = {
    "csv": (lines("{},{},{}", "row,column,value\n"), {}),
    "no header": (lines("{},{},{}"), {}),
    "tsv": (lines("{}\t{}\t{}"), {}),
    "savetxt": (lines("{:.18e} {:.18e} {:.18e}"), {}),
    "decimal commas": (lines("{};{};{}", "a;b;c\n").replace(".", ","), {}),
    "a separator at the end": (lines("{},{},{},", "row,column,value,\n"), {}),
    "the same with no header": (lines("{}\t{}\t{}\t"), {}),
    "pandas' index": (pd.DataFrame(ENTRIES, columns=list("ijv")).to_csv(), {}),
    "pandas' header": (pd.DataFrame(ENTRIES).to_csv(index=False), {"header": True}),
    "another order": (lines("{2},{1},{0}", "v,j,i\n"), {"columns": ["i", "j", "v"]}),
    "names": (lines("user {},film {},{}", "user,film,rating\n"), {}),
    "names with no header": (lines("u{}\tm{}\t{}"), {}),
    "names after spaces": (lines("user{}, Toy Story {}, {}", "user, film, rating\n"), {}),
    "other spaces": (lines("user {},film {},{}", "user,film,rating\n").replace(" ", "\u00a0", 1), {}),
    "accents": (lines("Zo\u00eb{},m{},{}", "user,film,rating\n").replace("\u00eb", "e\u0308", 1), {}),
    "quoted": (lines('u{},"Up, part {}",{}', "user,film,rating\n"), {}),
}
MOVIELENS = {
    "ratings.csv": (
        lines("{},{},{},964982703", "userId,movieId,rating,timestamp\n", 1),
        ["userId", "movieId", "rating"],
    ),
    "u.data": (lines("{}\t{}\t{}\t881250949", first=1), [1, 2, 3]),
    "ratings.dat": (lines("{}::{}::{}::978300760", first=1), [1, 2, 3]),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(name):
    text, options = TABLES[name]
    assert entries(job(text, **options)) == ENTRIES


@pytest.mark.parametrize("name", MOVIELENS)
def test_ids_from_one_keep_their_places(name):
    text, columns = MOVIELENS[name]
    read = job(text, columns=columns)
    assert entries(read, first=1) == ENTRIES
    assert any("from 0 to 4, of which 1 have no entry" in note for note in read.notes)


@pytest.mark.parametrize("write", [scipy.io.mmwrite, sparse.save_npz, lambda f, m: sparse.save_npz(f, m.tocsc())])
def test_sparse_matrices(write):
    with Path("data").open("wb") as stream:
        write(stream, MATRIX)
    assert entries(job()) == ENTRIES


def test_a_symmetric_matrix_market_file_has_both_halves():
    read = job("%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 5\n3 3 0\n")
    assert entries(read) == [(0, 1, 5), (1, 0, 5), (2, 2, 0)]


@pytest.mark.parametrize("dense", [True, False])
def test_an_npz_with_an_array(dense):
    array = np.array(ENTRIES)
    if dense:
        array = np.full((4, 4), np.nan)
        array[ROWS, COLUMNS] = VALUES
    with Path("data").open("wb") as stream:
        np.savez(stream, seen=array, other=np.eye(2))
    problem = job(key="seen").problem
    u, s, vt = x = problem.start()
    assert problem.objective(x) == pytest.approx(np.sum(((u * s @ vt)[ROWS, COLUMNS] - VALUES) ** 2) / 2)


def test_a_first_entry_that_looks_like_a_header_is_not_lost():
    text = "0,1,2\n0,0,1\n1,0,2\n1,1,4\n"
    with pytest.raises(rp.InputError, match="may be an entry or the columns' names"):
        job(text)
    assert entries(job(text, header=False)) == [(0, 0, 1), (0, 1, 2), (1, 0, 2), (1, 1, 4)]


def test_a_first_name_that_looks_like_a_label_is_not_lost():
    assert len(entries(job("word,text,count\nclass,1,1\nb,0,2\nb,1,3\nc,1,4\n"))) == 4


def test_a_long_table_whose_names_begin_in_the_middle():
    ids = [f"x{i}" if i == 40_000 else str(10**6 + i) for i in range(80_000)]
    matrix = job("i,j,v\n" + "".join(f"{name},{i % 3},{i + 1}.5\n" for i, name in enumerate(ids))).arguments["observed"]
    assert matrix.shape == (80_000, 3)
    assert np.array_equal(matrix.sum(axis=1), np.arange(80_000) + 1.5)


HEADER = "user,film,rating\n0,0,1\n1,1,2\n"


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (MOVIELENS["ratings.csv"][0], {}, "'timestamp'. Name those three"),
        (HEADER, {"columns": ["user", "flim", "rating"]}, "film"),
        (HEADER, {"columns": ["user", "user", "rating"]}, "Name those three"),
        (HEADER + "1,1,3\n", {}, "1 of its entries repeat"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 2\n2 1 5\n2 1 4\n", {}, "1 of its entries repeat"),
        (HEADER + "2,1,\n", {}, "entry 3 has '' for its 'rating'"),
        (HEADER + "2,1,good\n", {}, "entry 3 has 'good'"),
        ("user,film,rating\nann,Up,#DIV/0!\nann,Heat,3\nbob,Up,1\n", {}, "entry 1 has '#DIV/0!'"),
        (HEADER + "2,,1\n", {}, "'film' must be a name, or a whole number"),
        (HEADER + "-1,1,1\n", {}, "'user' must be a name, or a whole number"),
        (HEADER + "0.5,1,1\n", {}, "'user' must be a name, or a whole number"),
        (HEADER + "ann,1,1\n,0,1\n", {}, "some entries have no 'user'"),
        (HEADER + "2,9780141439518,1\n", {}, "each 'film' from 0 to 9780141439518"),
        (HEADER, {"missing": "mean"}, "missing"),
        (HEADER, {"standardize": True}, "standardize is for a table"),
        (HEADER, {"normalize": True}, "normalize is for a table"),
    ],
)
def test_bad_files_are_named(text, options, cause):
    with pytest.raises(rp.InputError, match=cause):
        job(text, **options)


def command(*arguments):
    done = CliRunner().invoke(app, list(arguments))
    assert done.exit_code == 0, done.output
    return done.stdout


def everything_in(folder):
    """With the archives unpacked."""
    for path in Path(folder).rglob("*.*"):
        if path.suffix == ".npz":
            with zipfile.ZipFile(path) as archive:
                yield from map(archive.read, archive.namelist())
        elif path.is_file():
            yield path.read_bytes()


@pytest.mark.parametrize("observed", ['"ratings.csv"', "inline"])
def test_run_and_compare_find_the_minimum_and_store_no_data(observed):
    data = np.random.default_rng(0).uniform(1, 5, (5, 4)).round(8)
    table = [[i, j, float(value)] for (i, j), value in np.ndenumerate(data)]
    Path("ratings.csv").write_text("".join(f"secret{i},secret{j},{value}\n" for i, j, value in table))
    Path("run.toml").write_text(
        f'[model]\nname = "matrix_completion"\nobserved = {observed.replace("inline", str(table))}\nrank = 1\n'
        'delta = 100.0\n[stop]\nmax_iter = 200\n[compare]\nsolver = ["auto"]\n"model.loss" = ["squares", "huber"]\n'
    )
    least = pytest.approx(np.sum(np.linalg.svdvals(data)[1:] ** 2) / 2)
    assert json.loads(command("run", "run.toml", "--json"))["objective"] == least
    assert sorted(path.name for path in Path().iterdir()) == ["ratings.csv", "run.toml"]
    command("run", "run.toml", "--out", "out/run")
    assert rp.load("out/run/result.npz").objective == least
    command("compare", "run.toml", "--out", "out/study")
    assert list(pd.read_csv("out/study/runs.csv")["F"]) == [least, least]
    stored = b"".join(everything_in("out"))
    for secret in ("secret", str(data[2, 1])):
        assert not any(secret.encode(code) in stored for code in ("utf-8", "utf-32-le"))
    assert data[2, 1].tobytes() not in stored

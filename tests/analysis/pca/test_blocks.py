"""Tables that are read in blocks of rows, from files and on a Dask cluster, against the same tables in memory."""

import json
import os
import signal
import tracemalloc
from pathlib import Path

import anndata
import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from typer.testing import CliRunner

import riemprox as rp
from atlas import planted_cells, recall
from riemprox._cli import app
from riemprox.analysis.pca import pool, streamed
from riemprox.io import _row_blocks as row_blocks
from riemprox.io import _stores

pytestmark = pytest.mark.filterwarnings("ignore:.*carry", "ignore:.*zarr", "ignore::FutureWarning")

CELLS, PROGRAMS = planted_cells(900, 400, 3)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch, tmp_path):
    for module in row_blocks, _stores:
        monkeypatch.setattr(module, "SMALL_TABLE", 9000)
    monkeypatch.setattr(row_blocks, "BLOCK", 9000)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["whole covariance", "pool"])
def each_search(request, monkeypatch):
    for name, value in {"LARGE": 0, "_POOL": 100, "_MOST_SPARE": 60}.items() if request.param == "pool" else ():
        monkeypatch.setattr(pool, name, value)


def annotated(values=CELLS):
    kinds = pd.DataFrame({"kind": np.arange(values.shape[0]) % 3}).rename("cell{}".format).astype(str)
    return anndata.AnnData(values, kinds, pd.DataFrame(index=[f"gene{j}" for j in range(values.shape[1])]))


def backed(values):
    annotated(values).write_h5ad("cells.h5ad")
    return anndata.read_h5ad("cells.h5ad", backed="r")


def mapped(values):
    np.save("cells.npy", values.toarray())
    return np.load("cells.npy", mmap_mode="r")


def in_zarr(values):
    zarr.save("array.zarr", values.toarray())
    return zarr.open("array.zarr", mode="r")


def on_dask(values, form=sparse.csr_matrix):
    return da.from_array(values.toarray(), chunks=((100, 0, 1, 499, 300), 150)).map_blocks(form)


SOURCES = {
    "sparse h5ad": backed,
    "dense h5ad": lambda values: backed(values.toarray()),
    "npy": mapped,
    "zarr": in_zarr,
    "sparse dask": on_dask,
    "dense dask": lambda values: on_dask(values, np.asarray),
}


def assert_same(found, expected):
    assert np.array_equal(found.components_ != 0, expected.components_ != 0)
    assert np.allclose(found.explained_variance_, expected.explained_variance_, rtol=1e-7, atol=0)
    assert np.allclose(found.alpha_, expected.alpha_, rtol=1e-4, atol=0)


@pytest.mark.parametrize("source", SOURCES)
def test_blocks_give_the_fit_in_memory(source, each_search, monkeypatch):
    monkeypatch.delattr(row_blocks.RowBlocks, "whole")
    expected, stored = rp.SparsePCA(3, n_nonzero=50).fit(CELLS), SOURCES[source](CELLS)
    assert_same(found := rp.SparsePCA(3, n_nonzero=50).fit(stored), expected)
    assert recall(found.components_, PROGRAMS) == 1
    assert np.allclose(found.transform(stored), expected.transform(CELLS), atol=1e-6)


@pytest.mark.parametrize("source", ["sparse h5ad", "npy"])
def test_offsets_units_and_constant_features(source, each_search):
    values = CELLS.toarray() * np.geomspace(1e-4, 1e4, 400)
    values[:, PROGRAMS[0, 0]] += 1e6 * values[:, PROGRAMS[0, 0]].std()
    values[:, np.setdiff1d(range(400), PROGRAMS)[:2]] = 0.1, 0
    with pytest.warns(UserWarning, match="constant"):
        fits = [
            rp.SparsePCA(3, n_nonzero=[50, 20, 5], scale=True).fit(each)
            for each in (SOURCES[source](sparse.csr_array(values)), values)
        ]
    assert_same(*fits)


@pytest.mark.parametrize("wish", [{"alpha": 0.2}, {"n_nonzero": 30, "penalty": "l21"}, {"n_features": 90}], ids=str)
def test_other_targets_work_from_the_covariance(wish):
    found, expected = (rp.SparsePCA(2, **wish).fit(each) for each in (backed(CELLS), CELLS))
    assert np.allclose(found.components_, expected.components_, atol=1e-3)


def test_thresholds_are_the_largest_pulls_of_the_features_left_out(each_search):
    pca, centred = rp.SparsePCA(3, n_nonzero=20).fit(CELLS), CELLS.toarray() - CELLS.mean(axis=0)
    scores, triangle = np.linalg.qr(centred @ pca.components_.T)
    pulls = np.abs(centred.T @ scores * triangle.diagonal()) * (pca.components_.T == 0) / 899
    assert np.allclose(pca.alpha_, 2 * pulls.max(axis=0))


def test_an_option_that_needs_every_row_says_so_and_new_samples_are_still_streamed(monkeypatch):
    stored, age = mapped(CELLS), np.arange(900.0)
    with pytest.warns(UserWarning, match="covariates needs the whole table"):
        pca = rp.SparsePCA(1, n_nonzero=5).fit(stored, covariates=age)
    monkeypatch.delattr(row_blocks.RowBlocks, "whole")
    assert np.allclose(pca.transform(stored, covariates=age), pca.transform(CELLS, covariates=age))
    with pytest.raises(rp.InputError, match="400 features"):
        pca.transform(da.ones((5, 3)))


@pytest.mark.parametrize("kind", ["view", "CSC"])
def test_a_file_whose_rows_cannot_be_read_by_themselves_says_so(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("riemprox.analysis.preparation.arrays.SMALL_TABLE", 100)
    values = sparse.random(50, 20, density=0.5, format="csr" if kind == "view" else "csc", random_state=0)
    anndata.AnnData(values).write_h5ad(tmp_path / "cells.h5ad")
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    with pytest.warns(UserWarning, match=f"{kind}.*read into memory"):
        found = rp.SparsePCA(2, n_nonzero=3).fit(backed[:50] if kind == "view" else backed)
    assert np.allclose(found.components_, rp.SparsePCA(2, n_nonzero=3).fit(values).components_)


def test_lists_too_long_for_a_pool_need_the_whole_table():
    reasons = [
        streamed.needs_whole_table(rp.SparsePCA(50, n_nonzero=k)._wish(), (10**6, 30_000), {}) for k in (50, 500)
    ]
    assert reasons[0] is None and "25000 features" in reasons[1]


@pytest.mark.parametrize("source", SOURCES)
def test_a_gap_is_named_by_its_row_in_the_whole_table(source):
    values = CELLS.tolil()
    values[777, 5] = np.nan
    with pytest.raises(rp.InputError, match="row 777, column 5"):
        rp.SparsePCA(1, n_nonzero=5).fit(SOURCES[source](values.tocsr()))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(*[st.sets(st.integers(0, 29), min_size=1)] * 2, st.integers(1, 30))
def test_selections_agree_with_numpy(rows, columns, height):
    values, rows, columns = np.arange(900.0).reshape(30, 30), sorted(rows), sorted(columns)
    chosen = row_blocks.RowBlocks.of(da.from_array(values, chunks=height))[rows][:, columns][range(0, len(rows), 2)]
    assert np.array_equal(chosen.whole(), expected := values[rows][::2, columns])
    assert chosen.shape == expected.shape and np.array_equal(chosen.sum(axis=0), expected.sum(axis=0))


def test_a_fit_on_a_cluster_survives_a_killed_worker(tmp_path):
    calls, parent = tmp_path / "calls", os.getpid()

    def sparse_unless_killed(block):
        if block.size:
            assert os.getpid() != parent
            with calls.open("a") as log:
                log.write("x")
            if calls.stat().st_size > 15 and not (killed := tmp_path / "killed").exists():  # in the second pass
                killed.touch()
                os.kill(os.getpid(), signal.SIGKILL)
        return sparse.csr_matrix(block)

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50)
    with cluster, Client(cluster):
        blocks = da.from_array(CELLS.toarray(), chunks=(75, -1))
        found = rp.SparsePCA(3, n_nonzero=50).fit(
            blocks.map_blocks(sparse_unless_killed, meta=sparse.csr_matrix((0, 0)))
        )
    assert (tmp_path / "killed").exists()
    assert_same(found, rp.SparsePCA(3, n_nonzero=50).fit(CELLS))


@pytest.mark.parametrize("source", [annotated, backed, lambda values: annotated(on_dask(values))])
def test_annotate_stores_what_scanpy_would(source):
    adata, mask = source(CELLS), np.arange(400) % 4 > 0
    adata.var["variable"], adata.layers["twice"] = mask, 2 * CELLS
    expected = rp.SparsePCA(2, n_nonzero=9).fit(CELLS[:, mask])
    rp.SparsePCA(2, n_nonzero=9).annotate(adata, mask_var="variable").annotate(
        adata, layer="twice", mask_var=mask, key_added="other"
    )
    assert np.allclose(adata.varm["spca"][mask], expected.components_.T) and not adata.varm["spca"][~mask].any()
    assert np.allclose(adata.obsm["X_spca"], expected.transform(CELLS[:, mask]))
    assert np.allclose(adata.uns["other"]["variance"], 4 * expected.explained_variance_)
    for wrong in {"layer": "twise"}, {"mask_var": "varible"}, {"mask_var": [1, 2]}:
        with pytest.raises(rp.InputError, match=r"twice|variable|400 genes"):
            rp.SparsePCA().annotate(adata, **wrong)


def test_genes_are_matched_by_name_also_in_views():
    adata, cells, mask = backed(CELLS), np.arange(900) % 3 > 0, np.arange(400) > 9
    pca = rp.SparsePCA(2, n_nonzero=9).annotate(adata, mask_var=pd.Series(mask, adata.var_names)[::-1])
    assert np.allclose(pca.transform(annotated()[:, ::-1]), adata.obsm["X_spca"])
    with pytest.raises(rp.InputError, match=r"lacks 1 .*gene399"):
        pca.transform(adata[:, :-1])
    with pytest.raises(rp.InputError, match="view"):
        pca.annotate(adata[cells])
    assert np.allclose(pca.transform(adata[cells]), adata.obsm["X_spca"][cells])
    assert_same(pca.fit(adata[cells, mask]), rp.SparsePCA(2, n_nonzero=9).fit(CELLS[cells][:, mask]))


def command(words):
    return CliRunner().invoke(app, words.split())


COUNTS = CELLS.expm1().rint().astype(np.float32)
FLAGS = "-k 2 --nonzeros 20 --normalize --log --scale --json"


@pytest.mark.parametrize("name", ["cells.h5ad", "cells.zarr", "cells.npy", "array.zarr"])
def test_the_commands_give_the_same_files_in_blocks(name, each_search, monkeypatch):
    backed(COUNTS), mapped(COUNTS), in_zarr(COUNTS), annotated(COUNTS).write_zarr("cells.zarr")
    flags = "--color-by kind --drop cell450 --drop gene7" if name in ("cells.h5ad", "cells.zarr") else ""
    streamed_run = command(f"spca {name} {FLAGS} {flags} --out blocks")
    assert "block(s)" in json.loads(streamed_run.stdout)["notes"][0], streamed_run.output
    assert "block(s)" in command(f"project blocks {name} {flags.removesuffix('--drop gene7')} --out again").output
    monkeypatch.setattr(_stores, "SMALL_TABLE", 10**9)
    assert "block(s)" not in command(f"spca {name} {FLAGS} {flags} --out whole").output
    for first, second in ("blocks/scores", "whole/scores"), ("again/scores", "whole/scores"):
        pd.testing.assert_frame_equal(pd.read_csv(f"{first}.csv"), pd.read_csv(f"{second}.csv"), atol=1e-6)
    assert Path("blocks/figures/heat_map.svg").read_text() == Path("whole/figures/heat_map.svg").read_text()


def test_the_command_names_the_option_that_needs_the_whole_table():
    backed(COUNTS).file.close()
    assert command(f"spca cells.h5ad {FLAGS} --max-gb 0.0005").exit_code == 0
    assert "--stability needs the whole" in command(f"spca cells.h5ad {FLAGS} --max-gb 0.0005 --stability 3").output


def test_the_command_names_the_sample_and_feature_of_a_gap():
    values = CELLS.tolil()
    values[777, 5] = np.nan
    backed(values.tocsr())
    assert "'cell777', feature 'gene5'" in command("spca cells.h5ad --nonzeros 5 --drop cell3 --drop gene1").output


@pytest.mark.parametrize("block", [9000, 10**9])
def test_every_empty_sample_is_named(block, monkeypatch):
    monkeypatch.setattr(_stores, "SMALL_TABLE", block)
    backed(sparse.diags_array(1.0 * ~np.isin(range(900), [5, 450, 899])) @ COUNTS)
    assert "'cell5', 'cell450', 'cell899'" in " ".join(command(f"spca cells.h5ad {FLAGS}").output.split())


def wrong_index():
    with h5py.File("cells.h5ad", "r+") as file:
        file["X/indices"][-5] = 10**8


def short_entries():
    with h5py.File("cells.h5ad", "r+") as file:
        file["X/indices"].resize((15_000,))


def cut(path):
    Path(path).write_bytes(Path(path).read_bytes()[:-900])


DAMAGE = {
    "index": ("cells.h5ad", wrong_index),
    "entries": ("cells.h5ad", short_entries),
    "h5ad": ("cells.h5ad", lambda: cut("cells.h5ad")),
    "npy": ("cells.npy", lambda: cut("cells.npy")),
    "chunk": (
        "array.zarr",
        lambda: cut(max(Path("array.zarr").rglob("*"), key=lambda path: path.is_file() * path.stat().st_size)),
    ),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_is_an_error_and_leaves_no_output(kind):
    backed(COUNTS).file.close(), mapped(COUNTS), in_zarr(COUNTS)
    name, damage = DAMAGE[kind]
    damage()
    run = command(f"spca {name} -k 2 --nonzeros 20 --out fit")
    assert run.exit_code == 2 and "not be read" in run.output.replace("Cannot read", "not be read"), run.output
    assert not list(Path().glob("fit/*"))


@pytest.mark.parametrize("source", ["sparse h5ad", "npy"])
def test_memory_holds_the_covariance_and_a_block_but_not_the_table(source):
    values = sparse.random_array((40_000, 60), density=0.5, format="csr", random_state=np.random.default_rng(0))
    table = SOURCES[source](values)
    rp.SparsePCA(2, n_nonzero=5).fit(values[:50])  # which loads the solver
    tracemalloc.start()
    rp.SparsePCA(2, n_nonzero=5).fit(table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.data.nbytes / 4

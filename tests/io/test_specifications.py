"""Formats, against what their specifications say."""

import anndata
import numpy as np
import pandas as pd
import pytest
import rdata
import xarray as xr
import zarr
from scipy import sparse

import riemprox as rp
from riemprox.io import _stores, read
from riemprox.io._table import Options

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
HEAT = 280 + np.random.default_rng(0).normal(size=(24, 6))
PACKING = {"scale_factor": 0.01, "add_offset": 280.0}
#: The stored type, the attributes, and a stored number that is no data.
GAPS = {
    "never written": ("f4", {}, 9.969209968386869e36),
    "never written, packed": ("i2", PACKING, -32767),
    "below the range": ("f8", {"valid_range": [150.0, 350.0]}, -5000),
    "above the most": ("f4", {"valid_max": 350.0}, 351),
    "a packed range": ("i2", PACKING | {"valid_range": np.array([-900, 900], "i2")}, 901),
    "an unpacked range": ("i2", PACKING | {"valid_range": [270.0, 290.0]}, 2000),
    "a mark in double precision": ("f4", {"missing_value": np.float64(-999.9)}, -999.9),
    "several marks": ("i2", PACKING | {"missing_value": np.array([777, 778], "i2")}, 778),
}


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize("name", GAPS)
def test_what_netcdf_calls_no_data_is_missing(tmp_path, engine, name):
    kind, attributes, gap = GAPS[name]
    stored = (((HEAT - 280) * 100).round() if kind == "i2" else HEAT).astype(kind)
    stored[5, 1] = gap
    grids = xr.Dataset({"air": (("time", "place"), stored, attributes)})
    grids.to_netcdf(tmp_path / "a.nc", engine=engine, encoding={"air": {"_FillValue": None}})
    expected = HEAT.copy()
    expected[5, 1] = np.nan
    assert np.allclose(read(tmp_path / "a.nc", missing="fit").values, expected, atol=0.006, rtol=0, equal_nan=True)


def test_a_variable_in_a_group_has_the_coordinates_above_it(tmp_path):
    axes = {"time": pd.date_range("2001-03-01", periods=24), "place": np.arange(6) * 2.5}
    xr.Dataset(coords=axes).to_netcdf(path := tmp_path / "a.nc", engine="h5netcdf")
    xr.Dataset({"air": (("place", "time"), HEAT.T)}).to_netcdf(path, "a", group="run/one", engine="h5netcdf")
    for key in (None, "air", "run/one/air"):
        table = read(path, key=key)
        assert np.array_equal(table.values, HEAT)
        assert (table.samples[1], table.features[1]) == ("2001-03-02", "place=2.5")


@pytest.mark.parametrize("version", [2, 3] if zarr.__version__ >= "3" else [2])
def test_xarrays_zarr_is_unpacked_whole_and_in_blocks(tmp_path, monkeypatch, version):
    monkeypatch.setattr(_stores, "SMALL_TABLE", 10)
    heat = HEAT.copy()
    heat[:, 2] = np.nan
    encoding = {"air": PACKING | {"dtype": "int16", "_FillValue": -32767}}
    grids = xr.Dataset({"air": (("time", "lat", "lon"), heat.reshape(24, 2, 3))}, {"lat": [10, 20]})
    grids.to_zarr(path := tmp_path / "a.zarr", encoding=encoding, zarr_format=version)
    blocks = _stores.large_table(path, Options())
    for values in (read(path).values, read(path / "air").values, blocks.values.whole()):
        assert np.allclose(values, np.delete(HEAT, 2, axis=1), atol=0.006, rtol=0)
    assert blocks.features[2] == "lat=20 lon=0"


def lose_a_chunk(folder):
    sorted(path for path in folder.rglob("*") if path.is_file() and path.name[0].isdigit())[1].unlink()


def test_a_lost_chunk_is_refused_unless_it_is_said_to_be_zeros(tmp_path):
    array = zarr.open(str(path := tmp_path / "a.zarr"), mode="w", shape=(24, 6), chunks=(6, 6), dtype="f8")
    array[:] = HEAT
    lose_a_chunk(path)
    with pytest.raises(rp.InputError, match=r"rows 6 to 11.*--keep value:0"):
        read(path)
    with pytest.raises(rp.InputError, match="rows 6 to 11"):
        rp.SparsePCA(1).fit(array)
    assert not read(path, keep="value:0").values[6:12].any()


def test_a_lost_chunk_of_an_anndata_is_refused(tmp_path):
    anndata.AnnData(HEAT).write_zarr(path := tmp_path / "a.zarr", chunks=(6, 6))
    lose_a_chunk(path / "X")
    with pytest.raises(rp.InputError, match="no file"):
        read(path)


def test_chunks_that_rare_counts_leave_empty_are_zeros(tmp_path):
    counts = np.random.default_rng(0).poisson(0.1, (40, 12))
    zarr.open(str(tmp_path / "a"), mode="w", shape=(40, 12), chunks=(4, 3), dtype="i8")[:] = counts
    assert np.array_equal(read(tmp_path / "a").values, counts)


def market(kind, last):
    return f"%%MatrixMarket matrix coordinate {kind} general\n% a remark\n\n3 3 3\n1 1 2\n2 2 3\n3 3 {last}"


@pytest.mark.parametrize(
    ("kind", "last", "value"),
    [("real", "1.5D+02\n", 150), ("integer", "1e+05\n", 1e5), ("real", "4 ", 4), ("REAL", "+.5d1\r\n\n", 5)],
)
def test_matrix_market_as_others_write_it(written, kind, last, value):
    assert read(written(market(kind, last))).values.diagonal().tolist() == [2, 3, value]


@pytest.mark.parametrize("last", ["1,5", "1.5+100", "4 5", "", "1.2.3", "0x10", "1e", "7\0"])
def test_matrix_market_is_never_read_in_part(written, last):
    with pytest.raises(rp.InputError, match="line 7"):
        read(written(market("real", last)))


def test_arff_with_dates_weights_and_comments(written):
    head = "@RELATION\tr\n@attribute\twhen date \"yyyy-MM-dd HH:mm\"\n@attribute 'a b' real [0,9] % cm\n"
    head += "@attribute c integer\n@attribute kind{x,'5%'}\n@data\n"
    rows = "'2001-04-03 12:12',1.5,2,x, {5}\n% none\n'2001-04-04 12:12',3,4,'5%' % late\n"
    rows += "{0 '2001-04-05 12:12',2 7},{0.5}\n"
    with pytest.raises(rp.InputError, match=r"unequal weights.*--drop row_weight"):
        read(written(head + rows))
    table = read(written(head + rows), drop="row_weight")
    assert table.values.tolist() == [[1.5, 2], [3, 4], [0, 7]] and table.features == ["a b", "c"]
    assert list(map(float, table.labels["row_weight"])) == [5, 1, 0.5] and table.labels["kind"][1] == "5%"
    assert read(written(head + rows), doubts="ignore").features == ["a b", "c"]


def test_only_the_accessions_of_a_full_gds_are_samples(written):
    head = "^DATASET = x\n!dataset_table_begin\nID_REF\tIDENTIFIER\tGSM1\tGSM2\tGene title\tGene ID\tGI\tGO:Process\n"
    rows = '1_at\tA\t1\t2\t"open\t78\t1753221\tx\n2_at\tB\t3\t4\tb\t5///6\t1590810\n3_at\tC\t5\t7\t\t\t35221\t\n'
    table = read(written(head + rows + "!dataset_table_end\n"))
    assert table.values.tolist() == [[1, 3, 5], [2, 4, 7]] and table.aliases == ["A", "B", "C"]


def test_an_array_of_three_dimensions_in_an_r_list_is_named(tmp_path):
    cube = HEAT.reshape(24, 2, 3)
    rdata.write_rds(path := tmp_path / "a.rds", {"cube": cube, "sites": HEAT})
    assert "'cube' of shape (24, 2, 3)" in read(path).notes[1]
    rdata.write_rds(path, {"cube": cube})
    for key in (None, "cube"):
        with pytest.raises(rp.InputError, match=r"'cube'.* \(24, 2, 3\)"):
            read(path, key=key)


@pytest.mark.parametrize("write", ["write_h5ad", "write_zarr"])
def test_the_key_raw_has_all_genes(tmp_path, write):
    cells = anndata.AnnData(sparse.csr_matrix(HEAT), var=pd.DataFrame({"symbol": list("UVWXYZ")}, list("abcdef")))
    cells.raw = cells.copy()
    getattr(cells[:, :3].copy(), write)(path := tmp_path / "cells")
    table = read(path, key="raw")
    assert np.array_equal(table.values.toarray(), HEAT) and (table.features[5], table.aliases[5]) == ("f", "Z")
    assert read(path).shape == (24, 3)
    with pytest.raises(rp.InputError, match="raw"):
        read(path, key="rew")

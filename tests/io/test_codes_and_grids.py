"""Codes for missing values, headings and points that mislead, NetCDF grids, and what R nests."""

import re

import numpy as np
import pandas as pd
import pytest
import rdata
import xarray as xr
from scipy import sparse

import riemprox as rp
from riemprox.io import read

VALUES = np.round(np.random.default_rng(0).normal([20, 900, 0, 45], [2, 100, 1, 5], (30, 4)), 1)
GAPS = np.isin(np.arange(120), [0, 9, 10, 50, 51, 119]).reshape(30, 4)
FRAME = pd.DataFrame(np.where(GAPS, np.nan, VALUES), columns=["temp", "gas", "drift", "damp"])


@pytest.mark.parametrize("code", ["-200", "9999", "-999.9", "1e+20"])
def test_a_repeated_code_is_pointed_out_and_can_be_named(code, written):
    file = written(FRAME.to_csv(index=False, na_rep=code))
    with pytest.raises(rp.InputError, match=re.escape(f"--na={code}.") + ".*--keep value:"):
        read(file)
    assert np.array_equal(read(file, keep=f"value:{code}").values, FRAME.fillna(float(code)))
    table = read(file, na=float(code), missing="fit")
    assert np.array_equal(table.values, FRAME, equal_nan=True) and not table.warnings


def test_ties_ratings_and_lone_outliers_are_no_codes(written):
    frame = FRAME.fillna(FRAME.mean()).clip(lower=FRAME.quantile(0.2), axis=1)
    frame.insert(2, "rating", [1, 1, 1] + [4, 5] * 13 + [5])
    frame.iloc[3] = 1e4
    assert read(written(frame.to_csv(index=False))).codes == []


def test_text_for_a_gap_is_refused_with_the_way_out(written):
    file = written(FRAME.assign(rare=[1.5, 2.5] + [np.nan] * 28).to_csv(index=False, na_rep="***"))
    with pytest.raises(rp.InputError, match="--na"):
        read(file)
    values = read(file, na="n.m.,***", missing="fit").values
    assert np.array_equal(np.isnan(values[:, :4]), GAPS) and values[1, 4] == 2.5


@pytest.mark.parametrize("kind", [np.float32, np.int16, sparse.csr_array])
def test_codes_in_a_bare_matrix(kind, tmp_path):
    code = -999 if kind is np.int16 else -999.9
    matrix = kind(np.where(GAPS, code, VALUES))
    sparse.save_npz(tmp_path / "a.npz", matrix) if sparse.issparse(matrix) else np.savez(tmp_path / "a.npz", A=matrix)
    values = read(tmp_path / "a.npz", na=[code], missing="fit").values
    assert np.array_equal(np.isnan(sparse.csr_array(values).toarray()), GAPS)


@pytest.mark.parametrize("form", ["{}", "X{}", "{}.5 nm"])
@pytest.mark.parametrize("place", [0, 20])
def test_a_named_column_beside_numbered_ones_is_doubted(form, place, written):
    frame = pd.DataFrame(np.random.default_rng(0).random((8, 20)), columns=map(form.format, range(900, 1100, 10)))
    frame = frame.add_prefix("lot", axis=0)
    assert not read(written(frame.to_csv())).warnings
    frame.insert(place, "Fat", np.random.default_rng(1).random(8))
    assert "--drop Fat" in read(written(frame.to_csv())).notes[-1]
    with pytest.raises(rp.InputError, match=r"--drop Fat.*--keep Fat"):
        read(written(frame.assign(Fat=40 * frame["Fat"]).to_csv()))


def test_points_among_whole_numbers_are_asked_about_in_any_column(written):
    file = written("gene,length,a,b\ng1,4.604,12,7\ng2,3.850,1.203,40\ng3,2.000,5,980\n")
    with pytest.raises(rp.InputError, match="decimals or thousands"):
        read(file)
    assert read(file, decimal=",").values.max() == 1203
    assert read(written("name,a,b,count\np,4.604,1.250,7\nq,3.850,1.203,40\n")).values[0, 0] == 4.604


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_a_grid_has_a_row_for_each_time(engine, tmp_path):
    heat = np.random.default_rng(0).integers(100, size=(2, 5, 3)) / 4
    heat[1, :, 0] = np.nan
    axes = {"lat": [10.0, 12.5], "time": pd.date_range("2001-03-01", periods=5), "lon": [0, 5, 10]}
    grids = xr.Dataset({"heat": (tuple(axes), heat), "bounds": (("lat", "ends"), np.zeros((2, 2)))}, axes)
    packed = {"heat": {"dtype": "int16", "scale_factor": 0.25, "_FillValue": -99}}
    grids.to_netcdf(path := tmp_path / "grid.nc", engine=engine, encoding=packed)
    table = read(path)
    assert np.array_equal(table.values, np.delete(heat.swapaxes(0, 1).reshape(5, 6), 3, axis=1))
    assert (table.features[3], table.samples[1]) == ("lat=12.5 lon=5", "2001-03-02")
    with pytest.raises(rp.InputError, match="max-gb"):
        read(path, max_gb=1e-6)
    grids.assign(wind=-grids["heat"]).to_netcdf(path, engine=engine)
    with pytest.raises(rp.InputError, match=r"several variables.*--key"):
        read(path)
    assert np.array_equal(read(path, key="wind").values, -table.values)
    grids.drop_vars("time").rename(time="month").to_netcdf(path, engine=engine)
    assert np.array_equal(read(path).values, table.values)


def test_r_keeps_its_numbered_rows_and_its_lists(tmp_path):
    frame = pd.DataFrame(VALUES[:3], np.array([101, 205, 307], np.int32), ["a", "b", "c", "d"])
    rdata.write_rds(path := tmp_path / "data.rds", frame)
    assert read(path).samples == ["101", "205", "307"] and np.array_equal(read(path).values, frame)
    rdata.write_rda(path, {"study": {"title": "t", "x": VALUES}})
    assert np.array_equal(read(path).values, VALUES)
    rdata.write_rds(path, [VALUES, {"y": -VALUES}])
    with pytest.raises(rp.InputError, match=r"'\[\[2\]\]\$y'.*--key"):
        read(path)
    assert np.array_equal(read(path, key="[[2]]$y").values, -VALUES)

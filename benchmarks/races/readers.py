"""Each file format beside the usual library's call, which checks nothing of the table's meaning."""

from functools import partial
from pathlib import Path

import anndata
import arff
import numpy as np
import pandas as pd
import rdata
import scipy.io
import xarray
import zarr
from scipy import sparse
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

import riemprox as rp

from .race import Group, Race


def counts(rng, rows, columns=800):
    values = rng.poisson(rng.lognormal(1, 2, columns) * rng.lognormal(0, 0.3, (rows, columns)))
    return pd.DataFrame(values).add_prefix("gene").add_prefix("cell", axis=0)


def mostly_zero(table):
    return sparse.csr_matrix(table.where(table > np.quantile(table, 0.9), 0).to_numpy(float))


def write_gct(table, path):
    body = table.T.rename_axis("Name").assign(Description="na")[["Description", *table.index]]
    Path(path).write_text(f"#1.2\n{len(body)}\t{len(table)}\n" + body.to_csv(sep="\t"))


def write_series(table, path):
    body = table.T.rename_axis("ID_REF").to_csv(sep="\t")
    Path(path).write_text(f'!Series_title\t"Counts"\n!series_matrix_table_begin\n{body}!series_matrix_table_end\n')


def write_arff(table, path):
    attributes = [(name, "NUMERIC") for name in table]
    Path(path).write_text(
        arff.dumps({"relation": "counts", "attributes": attributes, "data": table.to_numpy().tolist()})
    )


def write_tenx(table, path):
    Path(path).mkdir()
    scipy.io.mmwrite(Path(path, "matrix.mtx"), mostly_zero(table).T)
    Path(path, "genes.tsv").write_text("".join(f"id_{name}\t{name}\n" for name in table))
    Path(path, "barcodes.tsv").write_text("".join(f"{name}\n" for name in table.index))


def write_netcdf(table, path):
    grids = table.to_numpy(float).reshape(len(table), 20, -1)
    xarray.DataArray(grids, dims=("time", "lat", "lon"), name="rain").to_netcdf(path, engine="h5netcdf")


read_csv = partial(pd.read_csv, index_col=0)
#: By the file's name: its rows at the small size, what writes it, and the peer.
FORMATS = {
    "counts.csv": (1000, pd.DataFrame.to_csv, read_csv),
    "floats.csv": (300, lambda table, path: np.log1p(table).to_csv(path), read_csv),
    "counts.tsv.gz": (300, partial(pd.DataFrame.to_csv, sep="\t"), partial(read_csv, sep="\t")),
    "long.csv": (
        50,
        lambda table, path: table.rename_axis("sample").melt(ignore_index=False).to_csv(path),
        lambda path: read_csv(path).pivot(columns="variable", values="value"),
    ),
    "counts.xlsx": (20, pd.DataFrame.to_excel, partial(pd.read_excel, index_col=0)),
    "counts.parquet": (1000, pd.DataFrame.to_parquet, pd.read_parquet),
    "counts.arff": (100, write_arff, lambda path: arff.loads(Path(path).read_text())),
    "counts.gct": (300, write_gct, partial(read_csv, sep="\t", skiprows=2)),
    "series_matrix.txt": (300, write_series, partial(read_csv, sep="\t", comment="!")),
    "counts.mtx": (1000, lambda table, path: scipy.io.mmwrite(path, mostly_zero(table)), scipy.io.mmread),
    "tenx": (1000, write_tenx, lambda path: scipy.io.mmread(Path(path, "matrix.mtx")).T.tocsr()),
    "counts.svm": (
        1000,
        lambda table, path: dump_svmlight_file(mostly_zero(table), np.ones(len(table)), path),
        load_svmlight_file,
    ),
    "counts.h5ad": (1000, lambda table, path: anndata.AnnData(mostly_zero(table)).write_h5ad(path), anndata.read_h5ad),
    "counts.zarr": (1000, lambda table, path: zarr.save(path, table.to_numpy(float)), zarr.load),
    "counts.npy": (1000, lambda table, path: np.save(path, table.to_numpy(float)), np.load),
    "counts.mat": (1000, lambda table, path: scipy.io.savemat(path, {"X": table.to_numpy(float)}), scipy.io.loadmat),
    "rain.nc": (1000, write_netcdf, partial(xarray.load_dataset, engine="h5netcdf")),
    "counts.rds": (300, lambda table, path: rdata.write_rds(path, table.astype(float)), rdata.read_rds),
}


def reading(name, rng, scale):
    rows, write, peer = FORMATS[name]
    write(counts(rng, rows * scale), name)
    return Race(partial(rp.io.read, name), partial(peer, name))


GROUPS = [Group("Reading each format", "its library", {name: partial(reading, name) for name in FORMATS})]

"""Sparse PCA of planted single cells: beside scikit-learn's plain PCA, and from a file that is larger than memory."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from time import perf_counter

import anndata
import dask.array as da
import h5py
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.decomposition import PCA

import riemprox as rp
from report import heading, interleaved, row

CELLS, GENES, GENES_EACH = 20_000, 15_000, 50
#: So many cells fill 4 GB. The command gets this much address space.
MANY_CELLS, CAP = 640_000, 1_500_000_000


def planted_counts(cells, genes, programs, seed=0):
    """Blocks of counts, 5% of which are not zero; and for each program, its genes.

    A program is active in a random twelfth of the cells, to a degree of its own.
    """
    rng = np.random.default_rng(seed)
    members = rng.permutation(genes)[: programs * GENES_EACH].reshape(programs, GENES_EACH)
    usual, strengths = rng.lognormal(-3.5, 1.0, genes), rng.uniform(1.0, 3.0, members.shape)

    def block(height):
        rows = rng.integers(height, size=(totals := rng.poisson(height * usual)).sum())
        columns = np.repeat(np.arange(genes), totals)
        activity = rng.gamma(4, 0.25, (height, programs)) * (rng.random((height, programs)) < 1 / 12)
        extra = sparse.coo_array(rng.poisson(activity[:, :, None] * strengths).reshape(height, -1))
        places = np.r_[rows, extra.row].astype(np.int32), np.r_[columns, members.ravel()[extra.col]].astype(np.int32)
        return sparse.csr_array((np.r_[np.ones(len(rows)), extra.data], places), (height, genes))

    return map(block, np.diff(np.r_[0:cells:1000, cells])), members


def planted_cells(cells, genes, programs):
    blocks, members = planted_counts(cells, genes, programs)
    return sparse.vstack(list(blocks), format="csr").log1p(), members


def recall(components, members):
    """The share of the planted genes that are in the component that best matches their program."""
    return (components != 0)[:, members].mean(axis=2).max(axis=0).mean()


def timed(call, *arguments):
    began = perf_counter()
    return call(*arguments), perf_counter() - began


def many_components(folder):
    heading("Planted cells in memory", "components", "plain PCA, s", "sparse PCA, s", "ratio", "planted genes found")
    for count in 10, 30, 50:
        values, members = planted_cells(CELLS, GENES, count)
        found = rp.SparsePCA(count, n_nonzero=GENES_EACH)
        plain, ours = interleaved([partial(each.fit, values) for each in (PCA(count, random_state=0), found)], 3)
        row(count, f"{plain:.1f}", f"{ours:.1f}", f"{ours / plain:.2f}", f"{recall(found.components_, members):.1%}")


def agreement(folder):
    heading("The same cells, 10 components", "from", "s", "same genes", "largest relative change of a variance")
    values, expected = planted_cells(CELLS, GENES, 10)[0], None
    anndata.AnnData(values).write_h5ad(folder / "small.h5ad")
    chunked = da.from_array(sparse.csr_matrix(values), chunks=(5000, -1), asarray=False, name=False)
    sources = {"memory": values, "backed h5ad": anndata.read_h5ad(folder / "small.h5ad", backed="r"), "Dask": chunked}
    for name, source in sources.items():
        found, seconds = timed(rp.SparsePCA(10, n_nonzero=GENES_EACH).fit, source)
        expected = expected or found
        change = np.abs(found.explained_variance_ / expected.explained_variance_ - 1).max()
        row(name, f"{seconds:.1f}", np.array_equal(found.components_ != 0, expected.components_ != 0), f"{change:.0e}")


def write_counts(path, cells, programs):
    blocks, members = planted_counts(cells, GENES, programs)
    with h5py.File(path, "w") as file:
        for axis, size in ("obs", cells), ("var", GENES):
            anndata.io.write_elem(file, axis, pd.DataFrame(index=[f"{axis}{i}" for i in range(size)]))
        anndata.io.write_elem(file, "X", next(blocks).astype(np.float32))
        for block in blocks:
            anndata.io.sparse_dataset(file["X"]).append(block.astype(np.float32))
    return members


def capped_command(words):
    """Its peak resident memory, in bytes."""
    process = subprocess.Popen(
        [sys.executable, "-m", "riemprox", *words],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
        stdout=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("The command failed.")
    return 1024 * usage.ru_maxrss


def from_a_file(folder, sizes=(MANY_CELLS // 10, MANY_CELLS), count=30):
    heading(f"The command, {count} components", "cells", "file, GB", "s", "peak memory, GB", "planted genes found")
    for cells in sizes:
        members, out = write_counts(path := folder / "counts.h5ad", cells, count), folder / f"fit{cells}"
        words = f"spca {path} -k {count} --nonzeros {GENES_EACH} --normalize --log --out {out}"
        peak, seconds = timed(capped_command, words.split())
        found = recall(pd.read_csv(out / "loadings.csv", index_col=0).to_numpy().T, members)
        row(cells, f"{path.stat().st_size / 1e9:.2f}", f"{seconds:.0f}", f"{peak / 1e9:.2f}", f"{found:.1%}")


def main():
    parts = {part.__name__: part for part in (many_components, agreement, from_a_file)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    warnings.filterwarnings("ignore", ".*carry")  # few cells have each program, which is what that warning notices
    with tempfile.TemporaryDirectory() as folder:
        for name in parser.parse_args().only:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()

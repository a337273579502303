"""Sparse PCA of planted single cells, from a file that is larger than memory."""

import os
import resource
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from report import heading, row, timed

GENES, GENES_EACH = 15_000, 50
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


def planted_cells(cells, genes, programs, seed=0):
    blocks, members = planted_counts(cells, genes, programs, seed)
    return sparse.vstack(list(blocks), format="csr").log1p(), members


def recall(components, members):
    """The share of the planted genes that are in the component that best matches their program."""
    return (components != 0)[:, members].mean(axis=2).max(axis=0).mean()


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
        peak, seconds = timed(partial(capped_command, words.split()))
        found = recall(pd.read_csv(out / "loadings.csv", index_col=0).to_numpy().T, members)
        row(cells, f"{path.stat().st_size / 1e9:.2f}", f"{seconds:.0f}", f"{peak / 1e9:.2f}", f"{found:.1%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        from_a_file(Path(folder))

"""Sparse PCA over MPI ranks or simulated agents. Nothing here imports MPI: the caller brings a communicator."""

from collections.abc import Callable

import riemprox as rp

from ._dssal1 import DSSAL1
from ._model import distributed_sparse_pca

__all__ = ["DSSAL1"]


@rp.hookimpl
def riemprox_solvers() -> dict[str, type[rp.Solver]]:
    return {"dssal1": DSSAL1}


@rp.hookimpl
def riemprox_models() -> dict[str, Callable[..., rp.Problem]]:
    return {"distributed_sparse_pca": distributed_sparse_pca}

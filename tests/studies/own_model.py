"""A user's plugin file, for the tests of studies."""

import os
import signal
from multiprocessing import parent_process
from pathlib import Path

import numpy as np
from pymanopt.manifolds import Euclidean

import riemprox as rp


def recovery(*, size, seed, alpha=0.5):
    with Path("built.log").open("a") as log:
        log.write(f"{size} {seed}\n")
    once = Path(f"kill once at {size} {seed}")
    asked = once.exists() or Path(f"kill always at {size} {seed}").exists()
    if os.environ.get("KILL_AT") == f"{size} {seed}" or (asked and parent_process()):
        once.unlink(missing_ok=True)
        os.kill(os.getpid(), signal.SIGKILL)
    if size < 3:
        raise ValueError("too small")
    a, truth = np.random.default_rng(seed).standard_normal((3 * size, size)), np.eye(size)[0]
    return rp.Problem(
        Euclidean(size),
        lambda x: np.sum((a @ (x - truth)) ** 2),
        rp.penalties.L1(alpha),
        gradient=lambda x: 2 * a.T @ (a @ (x - truth)),
        metrics=lambda x: {"error": np.linalg.norm(x - truth)},
    )


@rp.data_arguments("a", vectors=["b"])
def lasso(*, a, b):
    return rp.Problem(Euclidean(a.shape[1]), lambda x: ((a @ x - b) ** 2).sum(), rp.penalties.L1(1e-9))


@rp.hookimpl(specname="riemprox_models")
def drawn():
    return {"recovery": recovery}


@rp.hookimpl(specname="riemprox_models")
def from_files():
    return {"lasso": lasso, "undeclared": lambda a, b: lasso(a=a, b=b), "buggy": lambda: 1 / 0}

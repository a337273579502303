"""One rank of the MPI tests: `mpi_rank.py SCENARIO FOLDER` writes what happened on this rank to the folder."""

import json
import os
import signal
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from mpi4py import MPI

import riemprox as rp

comm, scenario, folder = MPI.COMM_WORLD, sys.argv[1], Path(sys.argv[2])
cuts = {2: [2], 3: [2, 9]}[comm.size]  # the first block has fewer samples than there are components
block, odd = np.split(np.load(folder / "data.npy"), cuts)[comm.rank], comm.rank == 1


class Counting:
    """A communicator that counts its collectives."""

    calls = 0

    Get_rank, Get_size = comm.Get_rank, comm.Get_size

    def allgather(self, item):
        Counting.calls += 1
        return comm.allgather(item)

    def Iallreduce(self, frame, total):
        Counting.calls += 1
        return comm.Iallreduce(frame, total)


def solved(solver="dssal1", data=block, alpha=0.8, **options):
    try:
        Counting.calls = 0
        problem = rp.model("sparse_pca", data=data, n_components=3, alpha=alpha, comm=Counting())
        result = rp.solve(problem, solver, tol=1e-8, **options)
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}
    fields = {name: getattr(result, name) for name in ("objective", "status", "iterations", "counts")}
    return fields | {"x": result.x.tolist(), "collectives": Counting.calls}


def on_odd_rank(action, iteration=5):
    return lambda progress: action() if odd and progress.iteration == iteration else None


def faults():
    names = [f"g{j}" for j in range(24)]
    return {
        "nan": solved(data=block * (np.nan if odd else 1)),
        "count": solved(data=block[:, int(odd) :]),
        "names": solved(data=pd.DataFrame(block, columns=["other" if odd else "g0", *names[1:]])),
        "order": solved(data=pd.DataFrame(block, columns=names[:: -1 if odd else 1])),
        "alpha": solved(alpha=0.8 + odd),
        "option": solved(max_iter=-1 if odd else 100),
        "raises": solved(callback=on_odd_rank(lambda: 1 / 0)),
        "out of step": solved(max_iter=3 if odd else 100),
        "interrupted": solved(callback=on_odd_rank(lambda: signal.raise_signal(signal.SIGINT))),
        "max_time": solved(max_time=0 if odd else None),
        "callback": solved("amanpg", callback=on_odd_rank(lambda: True)),
        "target": solved(target=-7.2),
        "max_gradients": solved(max_gradients=9),
        "afterwards": solved(),
    }


warnings.simplefilter("ignore", rp.ConvergenceWarning)
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it as ignored
saving = {"checkpoint": folder / "state", "checkpoint_every": 4}
if scenario == "solvers":
    outcome = {solver: solved(solver) for solver in ("dssal1", "manpg_ada", "amanpg", "newton_cg")}
elif scenario == "killed":
    outcome = solved(callback=on_odd_rank(lambda: os.kill(os.getpid(), signal.SIGKILL), 14), **saving)
elif scenario == "resumed":
    seen = []
    outcome = {"resumed": solved(callback=lambda now: seen.append(now.iteration), **saving), "first": seen[0]}
    outcome |= {"whole": solved(), "other": solved(data=block * (1 + odd), **saving)}
else:
    outcome = faults()
(folder / f"{comm.rank}.json").write_text(json.dumps(outcome))

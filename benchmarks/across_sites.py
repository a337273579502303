"""Rounds of communication, times on 1 and 2 MPI ranks, and a projection to more."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import mean
from time import perf_counter

import numpy as np

import riemprox as rp
from instances import decaying
from report import heading, machine, row

TIMED = {"m": 16_000, "n": 1000, "p": 10, "alpha": 1.0}
#: The network that the projection assumes: seconds for a hop, and bytes a second.
LATENCY, BANDWIDTH = 50e-6, 1.25e9


def rounds(title, sets, p, alpha, agent_counts):
    heading(title, "solver", "agents", "rounds", "of them set-up", "F", "sparsity", "converged")
    # The plain solvers add up one gradient, so their rounds do not depend on the number of agents.
    runs = [("dssal1", agents) for agents in agent_counts] + [(s, 4) for s in ("manpg_ada", "amanpg", "newton_cg")]
    for solver, agents in runs:
        problems = [
            rp.model("distributed_sparse_pca", data=data, n_components=p, alpha=alpha, agents=agents) for data in sets
        ]
        results = [rp.solve(problem, solver) for problem in problems]
        counts = mean(r.counts["rounds"] for r in results), mean(q.team.counts["rounds"] for q in problems)
        answer = f"{mean(r.objective for r in results):.2f}", f"{mean(r.sparsity for r in results):.3f}"
        row(
            solver,
            agents,
            *map(round, counts),
            *answer,
            f"{sum(r.converged for r in results)} of {len(sets)}",
        )


def one_rank(file):
    from mpi4py import MPI

    comm, data = MPI.COMM_WORLD, np.load(file, mmap_mode="r")
    block = np.array(np.array_split(data, comm.size)[comm.rank])
    rp.available()  # loads the plugins
    comm.Barrier()
    began = perf_counter()
    problem = rp.model("sparse_pca", data=block, n_components=TIMED["p"], alpha=TIMED["alpha"], comm=comm)
    result = rp.solve(problem, "dssal1")
    if comm.rank == 0:
        print(json.dumps({"seconds": perf_counter() - began, **result.counts}))


def times():
    m, n, p = (TIMED[key] for key in "mnp")
    heading(f"dssal1 on {m} x {n}, p={p}, one thread a rank", "ranks", "seconds", "rounds", "ms a round", "kind")
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    each = []
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder) / "data.npy", decaying(m, n, 0))
        for ranks in (1, 2):
            command = [mpiexec, "-n", str(ranks), sys.executable, __file__, "--rank-of", file]
            environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
            run = json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)
            each.append(run["seconds"] / run["rounds"])
            row(ranks, f"{run['seconds']:.1f}", run["rounds"], f"{1e3 * each[-1]:.1f}", "measured")
    shared, fixed = 2 * (each[0] - each[1]), 2 * each[1] - each[0]
    for ranks in (8, 32, 128):
        time = shared / ranks + fixed + np.log2(ranks) * (LATENCY + 8 * n * p / BANDWIDTH)
        row(ranks, f"{time * run['rounds']:.1f}", run["rounds"], f"{1e3 * time:.1f}", "projection")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=3)
    parser.add_argument("--rank-of", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.rank_of:
        one_rank(arguments.rank_of)
    else:
        print(machine())
        seeds = range(arguments.draws)
        rounds("8000 x 1000, p=10, alpha=1", [decaying(8000, 1000, s) for s in seeds], 10, 1.0, (4, 16, 128))
        rounds("6400 x 200, p=5, alpha=0.4", [decaying(6400, 200, s) for s in seeds], 5, 0.4, (4,))
        times()

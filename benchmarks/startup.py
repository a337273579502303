"""Whole processes in a fresh environment: a script that solves one sparse PCA, beside importing pymanopt and smopt."""

import argparse
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from instances import expression, gaussian, standardize
from report import heading, interleaved, machine, row

ROOT = Path(__file__).parent.parent
#: An environment has only one first script, and one timing is noisy.
FRESH_COPIES = 7
OURS = """
import numpy as np, riemprox as rp
result = rp.solve(rp.model("sparse_pca", data=np.load("data.npy"), n_components=4, alpha={alpha}))
assert result.converged and result.config["kernels"] == "compiled"
"""
PEER = """
import numpy as np, smopt
data = np.load("data.npy")
start = data.T @ np.linalg.eigh(data @ data.T)[1][:, :-5:-1]
start /= np.linalg.norm(start, axis=0)
cost = lambda x: (-float(np.vdot(scores := data @ x, scores)), ((-2 * scores).T @ data).T)
prox = lambda x, step: x - np.clip(x, -{alpha} * step, {alpha} * step)
gtol = 1e-5 * np.linalg.norm(cost(start)[1])
smopt.slpg(cost, smopt.Stiefel(*start.shape), xinit=start, prox=prox, gtol=gtol, maxit=10_000, verbosity=0)
"""


def first_script(run, folder, script):
    """Its seconds in a copy of the environment that has run nothing, and their ratio to importing pymanopt there."""
    copy = shutil.copytree(folder / "env", folder / "copy", symlinks=True)
    os.sync()
    calls = [partial(run, [copy / "bin/python", "-c", each]) for each in (script, "import pymanopt")]
    first, just_after = interleaved(calls, 1)
    shutil.rmtree(copy)
    return first, first / just_after


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="the folder of the expression sets")
    parser.add_argument("--repeats", type=int, default=15)
    arguments = parser.parse_args()
    data, alpha = (
        (standardize(expression(arguments.data, "alon_colon")), 4) if arguments.data else (gaussian(40, 3000, 0), 2)
    )
    print(machine())
    with TemporaryDirectory() as folder:
        python = Path(folder, "env/bin/python")
        subprocess.run([sys.executable, "-m", "venv", Path(folder, "env")], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", "--disable-pip-version-check", ROOT, "smopt"], check=True)
        np.save(Path(folder, "data.npy"), data)
        variables = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        run = partial(subprocess.run, cwd=folder, env=variables | {"OPENBLAS_NUM_THREADS": "1"}, check=True)
        scripts = {
            "import pymanopt": "import pymanopt",
            "import riemprox": "import riemprox",
            "riemprox, a later script": OURS.format(alpha=alpha),
            "smopt": PEER.format(alpha=alpha),
        }
        calls = [partial(run, [python, "-c", script]) for script in scripts.values()]
        firsts = [first_script(run, Path(folder), scripts["riemprox, a later script"]) for _ in range(FRESH_COPIES)]
        times = interleaved(calls, arguments.repeats)
    heading(f"Whole processes, on {len(data)} x {data.shape[1]}", "process", "seconds", "over importing pymanopt")
    row("riemprox, the very first script", *(f"{figure:.2f}" for figure in np.median(firsts, axis=0)))
    for name, seconds in zip(scripts, times, strict=True):
        row(name, f"{seconds:.2f}", f"{seconds / times[0]:.2f}")


if __name__ == "__main__":
    main()

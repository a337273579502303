"""Solves a named problem in a process of its own, with this checkout or with a released commit."""

import json
import math
import os
import subprocess
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
RELEASES = ("12dc5e2", "07db2ee")
#: Smaller problems take the NumPy path in a fresh process. In 07db2ee that depended on the work before them.
SMALLEST_COMPILED = 2000


class Timed(NamedTuple):
    seconds: float
    objective: float
    converged: bool
    sparsity: float


@contextmanager
def worker(commit=None):
    """Gives a function from a problem's name, a seed and `solve`'s options to a `Timed`; None if it is refused."""
    with TemporaryDirectory() as folder:
        if commit:
            archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        code = Path(folder) if commit else ROOT
        variables = {"PYTHONPATH": f"{code}{os.pathsep}{code / 'plugins'}", "OPENBLAS_NUM_THREADS": "1"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([sys.executable, __file__], env=os.environ | variables, **pipes) as process:

            def ask(name, seed, **options):
                print(json.dumps([name, seed, options]), file=process.stdin, flush=True)
                answer = json.loads(process.stdout.readline())
                return answer and Timed(*answer)

            yield ask


def serve():
    import riemprox as rp
    from nonsmooth_problems import COMPOSED, MANY_MODES, WITH_A_PROX

    warnings.simplefilter("ignore")
    rp.solve(WITH_A_PROX["sparse_pca, 40 x 3000"](0))  # compiles the kernels
    for line in sys.stdin:
        name, seed, options = json.loads(line)
        try:
            problem, began = (WITH_A_PROX | MANY_MODES | COMPOSED)[name](seed), perf_counter()
            kernels = "numpy" if math.prod(problem.geometry.shape) < SMALLEST_COMPILED else "auto"
            result = rp.solve(problem, kernels=kernels, **options)
            answer = perf_counter() - began, result.objective, result.converged, result.sparsity
        except rp.RiemproxError:  # an old release lacks the model
            answer = None
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    serve()

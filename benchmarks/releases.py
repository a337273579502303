"""Solves a named problem in a process of its own, with this checkout or with a released commit."""

import json
import math
import os
import subprocess
import sys
import warnings
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
RELEASES = ("12dc5e2", "07db2ee", "86cf1f9")
#: In the releases, smaller problems take the NumPy path in a fresh process. In 07db2ee that depended on earlier work.
SMALLEST_COMPILED = 2000


class Timed(NamedTuple):
    seconds: float
    objective: float
    converged: bool
    sparsity: float
    #: The growth of the process's memory, if it was asked for.
    peak: int


@contextmanager
def environment(commit=None):
    """The variables for a process that is to import this checkout or a released commit, on one thread."""
    with TemporaryDirectory() as folder:
        if commit:
            archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        code = Path(folder) if commit else ROOT
        paths = os.pathsep.join(map(str, (code, code / "plugins", ROOT / "tests")))
        yield os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}


def import_riemprox(released):
    """In such a process. An editable install has an import hook, which comes before PYTHONPATH."""
    if released:
        sys.meta_path[:] = [finder for finder in sys.meta_path if "editable" not in type(finder).__module__]
    import riemprox

    assert Path(riemprox.__file__).is_relative_to(ROOT) != bool(released)
    return riemprox


@contextmanager
def worker(commit=None):
    """Gives a function from a problem's name, a seed and `solve`'s options to a `Timed`; None if it is refused."""
    with environment(commit) as variables:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([sys.executable, __file__, commit or ""], env=variables, **pipes) as process:

            def ask(name, seed, **options):
                print(json.dumps([name, seed, options]), file=process.stdin, flush=True)
                answer = json.loads(process.stdout.readline())
                return answer and Timed(*answer)

            yield ask


def serve(released):
    rp = import_riemprox(released)
    from nonsmooth_problems import COMPOSED, LARGE, MANY_MODES, WITH_A_PROX
    from report import peak_growth

    warnings.simplefilter("ignore")
    rp.solve(WITH_A_PROX["sparse_pca, 40 x 3000"](0))  # the releases compile their kernels here
    for line in sys.stdin:
        name, seed, options = json.loads(line)
        try:
            problem = (WITH_A_PROX | MANY_MODES | COMPOSED | LARGE)[name](seed)
            small = released and math.prod(problem.geometry.shape) < SMALLEST_COMPILED
            measured, began = options.pop("peak", False), perf_counter()
            solve = partial(rp.solve, problem, kernels="numpy" if small else "auto", **options)
            result, peak = peak_growth(solve) if measured else (solve(), 0)
            answer = perf_counter() - began, result.objective, result.converged, result.sparsity, peak
        except rp.RiemproxError:  # an old release lacks the model
            answer = None
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    serve(sys.argv[1])

"""Runs the default solver on a wide corpus, and prints each status, objective and count of products beside the last
release's. Counts do not depend on the machine's load. It fails if a verdict is wrong or a solved problem is lost.
"""

import argparse
import hashlib
import json
import math
import re
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import geometric_mean
from time import process_time
from typing import NamedTuple

from releases import RELEASE, ROOT, environment, import_riemprox
from report import heading, row

#: Statuses that claim something of the problem, where the others only say that the run stopped.
CLAIMS = ("converged", "unbounded", "infeasible")
#: Only a run that hangs should meet this many seconds, since its count would depend on the machine.
TIME_LIMIT = 60
#: The files that the problems are made in.
SOURCES = (
    *(f"benchmarks/{name}.py" for name in ("corpus_problems", "instances")),
    *(f"benchmarks/{name}_problems.py" for name in ("smooth", "nonsmooth", "convex")),
    *(f"tests/{name}.py" for name in ("hard_endings", "crossed", "untidy", "every_manifold")),
)


class Row(NamedTuple):
    status: str
    objective: float
    #: Evaluations of the cost, and products with its Hessian.
    products: int
    seconds: float
    #: "solved", "stopped" or "wrong".
    verdict: str
    on_manifold: bool


def solve(released, name):
    import riemprox as rp
    from corpus_problems import every_group

    group, _, own = name.partition(": ")
    try:
        case = every_group()[group][own]()
    except Exception as error:
        if not released:
            raise
        return Row(type(error).__name__, math.nan, 1, 0.0, "stopped", False)  # it cannot state this problem
    began = process_time()
    options = case.options | {"x0": case.x0, "max_time": TIME_LIMIT}
    on_manifold = type(case.problem.manifold).__name__ != "Euclidean"
    try:
        result = rp.solve(case.problem, **options)
    except Exception as error:
        return Row(type(error).__name__, math.nan, 1, 0.0, "wrong", on_manifold)
    seconds, status = process_time() - began, result.status.value
    right = status == case.expected and not (result.converged and case.is_right and not case.is_right(result))
    verdict = "solved" if right else "wrong" if status in CLAIMS else "stopped"
    products = result.counts["costs"] + result.counts.get("hessian_products", 0)
    return Row(status, result.objective, products, seconds, verdict, on_manifold)


def serve(released, pattern, jobs):
    """In the process of one version: solve the cases that match, but not those named on standard input."""
    import_riemprox(released)
    from corpus_problems import every_group

    warnings.simplefilter("ignore")
    known = json.load(sys.stdin)
    names = [f"{group}: {name}" for group, cases in every_group().items() for name in cases]
    names = [name for name in names if re.search(pattern, name) and name not in known]
    with ProcessPoolExecutor(jobs, get_context("fork")) as pool:
        json.dump(dict(zip(names, pool.map(partial(solve, released), names), strict=True)), sys.stdout)


def run(released, arguments, known=()):
    command = [sys.executable, __file__, "--serve", RELEASE if released else "", "--match", arguments.match]
    command += ["--jobs", str(arguments.jobs)]
    names = json.dumps(list(known))
    done = subprocess.run(command, input=names, stdout=subprocess.PIPE, env=environment(released), text=True)
    if done.returncode:
        sys.exit(done.returncode)
    return json.loads(done.stdout)


def run_release(arguments):
    """Its rows are kept for as long as the problems stay the same."""
    digest = hashlib.sha256(b"".join(Path(ROOT, name).read_bytes() for name in SOURCES)).hexdigest()[:12]
    path = ROOT / "build" / f"corpus-{RELEASE}-{digest}.json"
    rows = json.loads(path.read_text()) if path.exists() else {}
    rows |= run(True, arguments, rows)
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(rows))
    return rows


def summarize(label, pairs):
    both = [(now, then) for now, then in pairs if now.verdict == then.verdict == "solved"]
    counts = (
        " / ".join(str(sum(each.verdict == verdict for each in side)) for side in zip(*pairs, strict=True))
        for verdict in ("solved", "wrong")
    )
    products = geometric_mean([now.products / then.products for now, then in both] or [1])
    seconds = geometric_mean([now.seconds / then.seconds for now, then in both] or [1])
    row(label, len(pairs), *counts, f"{products:.3f}", f"{seconds:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--match", default="", help="a pattern that 'group: name' must have")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve is not None:
        return serve(arguments.serve, arguments.match, arguments.jobs)
    released = run_release(arguments)
    pairs = {name: (Row(*now), Row(*released[name])) for name, now in run(False, arguments).items()}

    heading(f"Now, and in {RELEASE}", "problem", "status", "then", "F", "then", "products", "then")
    for name, sides in pairs.items():
        statuses = (each.status + " (wrong)" * (each.verdict == "wrong") for each in sides)
        row(name, *statuses, *(f"{each.objective:.9g}" for each in sides), *(each.products for each in sides))
    heading("Now / then; ratios are geometric means", "group", "problems", "solved", "wrong", "products", "seconds")
    for group in dict.fromkeys(name.partition(":")[0] for name in pairs):
        summarize(group, [sides for name, sides in pairs.items() if name.startswith(f"{group}:")])
    if on_manifolds := [sides for sides in pairs.values() if sides[0].on_manifold]:
        summarize("all on manifolds", on_manifolds)
    failed = [
        name
        for name, (now, then) in pairs.items()
        if now.verdict == "wrong" or (then.verdict == "solved" != now.verdict)
    ]
    sys.exit(f"Wrong, or no longer solved: {'; '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()

"""The field's standard problems, each beside the best peer, our best baseline and the last release."""

import argparse
import inspect
import re
import tracemalloc
import warnings
from contextlib import ExitStack, suppress
from functools import partial
from statistics import geometric_mean, median
from time import perf_counter

import numpy as np
import pymanopt
from pymanopt.manifolds import FixedRankEmbedded
from pymanopt.optimizers import ConjugateGradient, TrustRegions
from scipy import sparse
from threadpoolctl import threadpool_limits

import riemprox as rp
from instances import canonical_pairs
from nonsmooth_problems import COMPOSED, LARGE, MANY_MODES, WITH_A_PROX
from releases import RELEASE, worker
from report import heading, interleaved, machine, row
from smooth_problems import SMOOTH, completion_by_entries

#: Objectives are the same if they differ by this share of their size, or by its square of the fall from the start.
SAME = 1e-9
#: Each measurement is repeated for about this many seconds.
SPELL = 1.0


def repeats(seconds):
    return int(np.clip(SPELL / seconds, 1, 25))


class Reached(Exception):
    pass


def peer(optimizer, manifold, cost, start, goal, limit):
    """None once it meets `goal`, which spares it any stopping test of its own; or else its result."""

    def watched(*arrays):
        if isinstance(value := cost(*arrays), float) and value <= goal:
            raise Reached
        return value

    watched.__signature__ = inspect.signature(cost)
    problem = pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(watched))
    stops = {"max_time": limit, "max_iterations": 100_000, "max_cost_evaluations": 10**6, "min_step_size": 1e-14}
    with suppress(Reached):
        return optimizer(min_gradient_norm=1e-9, verbosity=0, **stops).run(problem, initial_point=start)
    return None


def smooth_draw(make, seed, limit):
    manifold, cost, start = make(np.random.default_rng(seed))
    np.random.seed(seed)
    start = manifold.random_point() if start is None else start

    def ours():
        return rp.solve(rp.Problem(manifold, cost), x0=start, max_time=limit)

    def goal(least):
        return least + SAME * abs(least) + SAME**2 * (result.history["objective"][0] - least)

    result, calls = ours(), [ours]
    # pymanopt has no Hessian on a manifold of fixed rank.
    for optimizer in [ConjugateGradient] + [TrustRegions] * (not isinstance(manifold, FixedRankEmbedded)):
        call = partial(peer, optimizer, manifold, cost, start, limit=limit)
        # Where the peer ends higher, in another minimum or by its own limits, it is timed to that.
        short = result.seconds < SPELL and call(goal(result.objective))
        calls.append(partial(call, goal(short.cost if short else result.objective)))
    mine, *theirs = interleaved(calls, repeats(3 * result.seconds))
    return mine, theirs[0], theirs[1] if theirs[1:] else np.nan, min(theirs) / mine, result.converged


def smooth(arguments):
    heading("Smooth problems", "problem", "ours, ms", "pymanopt's CG", "its trust regions", "better of those over ours")
    ratios = []
    for name, make in chosen(SMOOTH, arguments):
        *columns, converged = zip(*(smooth_draw(make, seed, arguments.limit) for seed in arguments.seeds), strict=True)
        *times, ratio = np.exp(np.log(columns).mean(axis=1))
        ratios.append(ratio)
        row(
            name + " (stopped)" * (not all(converged)),
            *(f"{1e3 * each:.1f}".replace("nan", "") for each in times),
            f"{ratio:.1f}",
        )
    row("geometric mean", "", "", "", f"{geometric_mean(ratios or [1]):.1f}")


def side_by_side(title, problems, rivals, arguments):
    """`rivals` maps a column's name to whether it is the release, and to `solve`'s options."""
    heading(title, "problem", "auto, s", "F", "zeros", *(f"{name} over auto" for name in rivals))
    with ExitStack() as stack:
        entries = [(False, {}), *rivals.values()]
        workers = {released: stack.enter_context(worker(released)) for released in dict(entries)}
        calls = [partial(workers[released], max_time=arguments.limit, **options) for released, options in entries]
        table = []
        for name, _ in chosen(problems, arguments):
            ours, *others = zip(*(in_turns(calls, name, seed) for seed in arguments.seeds), strict=True)
            table.append([ratio(ours, runs) for runs in others])
            seconds = f"{geometric_mean(run.seconds for run in ours):.3f}" + remark(ours, ours)
            figures = (np.mean([run[field] for run in ours]) for field in (1, 3))
            cells = (
                f"{value:.1f}{remark(ours, runs)}" if value else ""
                for value, runs in zip(table[-1], others, strict=True)
            )
            row(name, seconds, *map(format, figures, (".7g", ".2f")), *cells)
    if rivals and table:
        means = (geometric_mean([each for each in column if each] or [1]) for column in zip(*table, strict=True))
        row("geometric mean", "", "", "", *(f"{each:.1f}" for each in means))


def in_turns(calls, name, seed):
    runs = [[call(name, seed)] for call in calls]
    for turn in range(1, repeats(runs[0][0].seconds)):
        for call, own in zip(calls, runs, strict=True):
            if own[0] and turn < repeats(own[0].seconds):
                own.append(call(name, seed))
    return [own[0] and own[0]._replace(seconds=median(run.seconds for run in own)) for own in runs]


def ratio(ours, theirs):
    return all(theirs) and geometric_mean(b.seconds / a.seconds for a, b in zip(ours, theirs, strict=True))


def remark(ours, theirs):
    """What keeps a time from being one to the same answer."""
    if not all(run.converged for run in theirs):
        return " (stopped)"
    excess = np.mean([(b.objective - a.objective) / abs(a.objective) for a, b in zip(ours, theirs, strict=True)])
    return f" (F {excess:+.2%})" if abs(excess) > 1e-4 else ""


def with_a_prox(arguments):
    rivals = {"amanpg": (False, {"solver": "amanpg"}), RELEASE: (True, {})}
    side_by_side("Models with a prox", WITH_A_PROX, rivals, arguments)


def many_modes(arguments):
    side_by_side("50 compressed modes", MANY_MODES, {RELEASE: (True, {})}, arguments)


def composed(arguments):
    side_by_side("Composed and open problems", COMPOSED, {RELEASE: (True, {})}, arguments)


def memory(arguments):
    heading("Peak memory of a solve, beyond its data", "problem", "MB", f"{RELEASE}, MB", "ratio")
    with worker() as ours, worker(released=True) as released:
        for name, _ in chosen(LARGE | MANY_MODES, arguments):
            now, then = (ask(name, 0, max_iter=400, peak=True).peak for ask in (ours, released))
            row(name, f"{now / 1e6:.0f}", f"{then / 1e6:.0f}", f"{now / then:.2f}")


def large(arguments):
    heading("At ten times the usual size", "problem", "seconds", "peak GB", "one square array, GB", "ending")
    manifold, cost, _ = completion_by_entries(np.random.default_rng(0), 10_000, 5, 1_000_000)
    (x, y), _ = canonical_pairs(100, 20_000, 20_000, 0)
    ring = sparse.eye_array(10_000, k=1) + sparse.eye_array(10_000, k=-1)
    cases = {
        "completion, 10,000": (10_000, partial(rp.Problem, manifold, cost)),
        "sparse_cca, 20,000": (20_000, partial(rp.model, "sparse_cca", x=x, y=y, n_components=2, alpha=0.08)),
        "spectral_clustering, 10,000": (
            10_000,
            partial(rp.model, "spectral_clustering", affinity=ring, n_clusters=5, alpha=1e-4),
        ),
    }
    for name, (side, build) in chosen(cases, arguments):
        tracemalloc.start()
        began = perf_counter()
        try:
            ending = rp.solve(build(), max_time=arguments.limit).status
        except rp.InputError as refusal:
            ending = str(refusal).partition(",")[0]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row(name, f"{perf_counter() - began:.1f}", f"{peak / 1e9:.2f}", f"{8e-9 * side**2:.1f}", ending)


def chosen(problems, arguments):
    return [(name, make) for name, make in problems.items() if re.search(arguments.match, name)]


if __name__ == "__main__":
    parts = {part.__name__: part for part in (smooth, with_a_prox, many_modes, composed, memory, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--match", default="", help="a pattern that a problem's name must have")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for one solve")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    threadpool_limits(1)
    for name in arguments.only:
        parts[name](arguments)

"""Seeded simulations of what the estimators claim: p-values, intervals, features, the number of components, and
robustness. Nothing here is timed, so it may run on several cores.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import riemprox as rp
from report import heading, row

#: With 39 permutations, an exact test gives a p-value of at most 0.05 once in twenty.
PERMUTATIONS = 39


def blocks(rng, samples, features, sizes, strengths):
    """Noise, in which consecutive blocks of features each share a factor. Also returns the factors."""
    table, factors = rng.standard_normal((samples, features)), rng.standard_normal((samples, len(sizes)))
    for end, size, strength, factor in zip(np.cumsum(sizes), sizes, strengths, factors.T, strict=True):
        table[:, end - size : end] += strength * factor[:, None]
    return table, factors


def two_tables(rng, samples, widths, size, strength):
    """The first `size` features of both share one factor."""
    shared = strength * rng.standard_normal((samples, 1))
    return [rng.standard_normal((samples, n)) + shared * (np.arange(n) < size) for n in widths]


def unrelated(rng, sizes=None, adjusted=False, pair=0, samples=60):
    """Two tables with nothing in common but any covariates and a `pair` of blocks; and the arguments of a fit."""
    groups = None if sizes is None else np.repeat(np.arange(len(sizes)), sizes)
    tables = two_tables(rng, m := samples if groups is None else len(groups), (20, 15), pair, 1.5)
    if groups is not None:
        tables = [table / 2 + rng.standard_normal((len(sizes), table.shape[1]))[groups] for table in tables]
    if not adjusted:
        return tables, {"groups": groups}
    age, site = rng.uniform(20, 80, m), rng.integers(3, size=m)
    design = np.c_[age / 20, np.eye(3)[site]]
    tables = [table + design @ rng.standard_normal((4, table.shape[1])) for table in tables]
    return tables, {"groups": groups, "covariates": {"age": age, "site": np.array(list("abc"))[site]}}


NULLS = {
    "30 samples": {"samples": 30},
    "60 samples": {},
    "20 people, 4 visits each": {"sizes": [4] * 20},
    "20 people, with no groups given": {"sizes": [4] * 20, "unnamed": True},
    "24 people, 1 to 6 visits each": {"sizes": [1, 2, 3, 4, 5, 6] * 4},
    "60 samples, with age and site": {"adjusted": True},
    "20 people, with age and site": {"sizes": [4] * 20, "adjusted": True},
    "second pair, after a block of 3": {"pair": 3},
    "second pair, after a block of 8": {"pair": 8},
    "second pair, after a block of 12": {"pair": 12},
}


def null_draw(design, seed):
    design = dict(design)
    is_unnamed = design.pop("unnamed", False)
    tables, arguments = unrelated(np.random.default_rng([seed, 1]), **design)
    if is_unnamed:
        del arguments["groups"]
    cca = rp.SparseCCA(1 + ("pair" in design), n_nonzero=3, random_state=seed)
    p_value = cca.permutation_test(*tables, **arguments, n_permutations=PERMUTATIONS)[-1]
    # The rest of a long block does correlate in held-out samples, though it is no new pair.
    if design.get("pair", 0) > 3:
        return p_value <= 0.05, np.nan, np.nan
    held_out = cca.cross_validate(*tables, **arguments)
    return p_value <= 0.05, held_out.intervals[-1, 0] > 0, held_out.correlations[-1]


def nulls(draw, draws):
    heading("Unrelated tables", "design", "p at most 0.05", "interval above zero", "mean held-out correlation")
    for name, design in NULLS.items():
        small, above, mean = draw(null_draw, 4 * draws, design).mean(axis=0)
        row(name, f"{small:.1%}", *(("", "") if np.isnan(mean) else (f"{above:.1%}", f"{mean:.3f}")))


PLANTED = [(150, (60, 30), 4, 1.5), (100, (40, 40), 3, 3.0), (200, (100, 50), 10, 1.0), (80, (200, 100), 5, 2.0)]
PLANTED += [(300, (150, 100), 20, 0.7), (300, (50, 50), 6, 0.5)]


def precision(weights, size):
    return np.mean(np.flatnonzero(weights) < size)


def planted_draw(design, seed):
    tables, size = two_tables(np.random.default_rng([seed, 2]), *design), design[2]
    fits = (rp.SparseCCA(1, n_nonzero=size, ridge=ridge).fit(*tables) for ridge in (None, 0.0))
    return [(precision(fit.x_weights_, size) + precision(fit.y_weights_, size)) / 2 for fit in fits]


def suppressor_draw(seed):
    """The second feature of X is unrelated to Y, but cancels the noise in the first."""
    rng = np.random.default_rng([seed, 3])
    x, y, (signal, noise) = (
        rng.standard_normal((200, 30)),
        rng.standard_normal((200, 20)),
        rng.standard_normal((2, 200)),
    )
    x[:, 0], x[:, 1], y[:, :2] = signal + 1.5 * noise, noise + x[:, 1] / 5, signal[:, None] + y[:, :2] / 2
    return [precision(rp.SparseCCA(1, n_nonzero=2, ridge=ridge).fit(x, y).x_weights_, 2) for ridge in (None, 0.0)]


def features(draw, draws):
    heading("The precision of CCA's features", "samples", "features", "block", "strength", "default", "with no ridge")
    for design in PLANTED:
        found = draw(planted_draw, draws, design).mean(axis=0)
        row(design[0], " and ".join(map(str, design[1])), *design[2:], *(f"{each:.2f}" for each in found))
    row(200, "30 and 20", "a suppressor", "", *(f"{each:.2f}" for each in draw(suppressor_draw, draws).mean(axis=0)))


COMPONENTS = {
    "none": ([], [], 1.0),
    "none, and unequal variances": ([], [], 3.0),
    "one block of 10": ([10], [1.0], 1.0),
    "three blocks of 10, from strong to weak": ([10] * 3, [3.0, 1.5, 0.7], 1.0),
    "blocks of 30, 10 and 5": ([30, 10, 5], [1.0] * 3, 1.0),
    "five blocks, and unequal variances": ([10] * 5, [1.5] * 5, 1.5),
}


def components_draw(design, seed):
    (sizes, strengths, unevenness), rng = design, np.random.default_rng([seed, 4])
    table = blocks(rng, 150, 100, sizes, strengths)[0] * unevenness ** rng.uniform(-1, 1, 100)
    return rp.SparsePCA("auto", n_nonzero=10, random_state=seed).fit(table).n_components_ == len(sizes)


def components(draw, draws):
    heading('n_components="auto", on 150 x 100 with 10 features each', "planted", "the right number")
    for name, design in COMPONENTS.items():
        row(name, f"{draw(components_draw, draws, design).mean():.0%}")


def spoilt(rng, table, kind):
    wild = {"clean": 0.0, "3% of samples wild": 8 * rng.standard_t(3, table.shape), "3% of samples shifted": 10.0}
    if kind in wild:
        return table + wild[kind] * (np.arange(len(table)) < 0.03 * len(table))[:, None]
    return table + 30 * rng.standard_normal(table.shape) * (rng.random(table.shape) < 0.01)


def robust_draw(kind, seed):
    rng, axis = np.random.default_rng([seed, 5]), (np.arange(200) < 10) / 10**0.5
    table = spoilt(rng, blocks(rng, 300, 200, [10], [1.0])[0], kind)
    fits = [rp.SparsePCA(1, n_nonzero=10, robust=robust).fit(table).components_[0] for robust in (True, False)]
    return [precision(fit, 10) for fit in fits] + [abs(fit @ axis) for fit in fits]


def robustness(draw, draws):
    heading(
        "One block of 10 in 300 x 200", "data", "precision, robust", "plain", "cosine with the truth, robust", "plain"
    )
    for kind in ("clean", "3% of samples wild", "3% of samples shifted", "1% of cells wild"):
        row(kind, *(f"{each:.3f}" for each in draw(robust_draw, draws, kind).mean(axis=0)))


def quietly():
    warnings.simplefilter("ignore")
    threadpool_limits(1)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (nulls, features, components, robustness)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=50, help="for each row; those of p-values get four times as many")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.jobs, initializer=quietly) as pool:

        def draw(function, count, *design):
            return np.array(list(pool.map(partial(function, *design), range(count))), dtype=float)

        for name in arguments.only:
            parts[name](draw, arguments.draws)

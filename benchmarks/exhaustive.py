"""What each sparse component adds in mixed units, over what an exhaustive search adds to the earlier ones."""

import argparse
import itertools
import warnings

import numpy as np

import riemprox as rp


def mixed_units(seed, features=(4, 12), largest_count=12):
    """A table of a few factors and noise, in units up to four decades apart; and the arguments of a fit."""
    rng = np.random.default_rng(seed)
    m, n, factors = rng.integers(15, 300), rng.integers(features[0], features[1] + 1), rng.integers(1, 5)
    data = rng.standard_normal((m, factors)) @ rng.standard_normal((factors, n)) + rng.standard_normal((m, n))
    data *= 10 ** (rng.uniform(0.5, 2) * rng.uniform(-1, 1, n))
    components = int(rng.integers(2, min(n, 6) + 1))
    counts = rng.integers(1, min(n - 1, largest_count) + 1, components).tolist()
    return data, {"n_components": components, "n_nonzero": counts if seed % 3 == 0 else counts[0]}


def most_added(centred, earlier, count):
    """By a unit vector on `count` features that is orthogonal to the `earlier` rows."""
    scores = np.linalg.qr(centred @ earlier.T)[0]
    rest, best = np.linalg.qr(centred - scores @ (scores.T @ centred), mode="r"), 0.0
    for subset in map(list, itertools.combinations(range(centred.shape[1]), count)):
        sizes, axes = np.linalg.svd(earlier[:, subset])[1:]
        free = axes[np.count_nonzero(sizes > 1e-12) :].T
        if free.size:
            best = max(best, np.linalg.norm(rest[:, subset] @ free, 2) ** 2)
    return best / (len(centred) - 1)


def shares(data, arguments):
    """One for each component, but for those that no such vector exists for."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # crowded components cannot all meet their counts
        loadings = rp.SparsePCA(**arguments).fit(data).components_
    centred = data - data.mean(axis=0)
    added = np.linalg.qr(centred @ loadings.T, mode="r").diagonal() ** 2 / (len(data) - 1)
    counts = np.broadcast_to(arguments["n_nonzero"], len(loadings))
    best = np.array([most_added(centred, loadings[:j], count) for j, count in enumerate(counts)])
    return added[best > 0] / best[best > 0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0, help="that of the first table")
    parser.add_argument("--features", type=int, nargs=2, default=(4, 12), help="the fewest and the most")
    parser.add_argument("--largest-count", type=int, default=12)
    given = parser.parse_args()
    seeds = range(given.seed, given.seed + given.tables)
    least = np.array([shares(*mixed_units(seed, given.features, given.largest_count)).min() for seed in seeds])
    print(f"The least share is {least.min():.3f}, with the seed {seeds[least.argmin()]}.")
    print(f"{np.count_nonzero(least < 0.95)} of {len(least)} tables have a component below 0.95.")

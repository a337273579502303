"""Communities and sparse CCA on real data, beside NetworkX and cca-zoo."""

import argparse
import warnings
from functools import partial
from pathlib import Path
from statistics import median

import networkx as nx
import numpy as np
from scipy import sparse
from sklearn.metrics import normalized_mutual_info_score

import riemprox as rp
from report import heading, machine, row

CCA_DRAWS = 11


def louvain(adjacency, seed):
    labels = np.empty(adjacency.shape[0], int)
    for label, members in enumerate(nx.community.louvain_communities(nx.Graph(adjacency), seed=seed)):
        labels[list(members)] = label
    return labels


def communities(folder):
    heading("community_detection: normalized mutual information", "graph", "ours", "Louvain", "seconds")
    for name in ("karate", "football", "polbooks"):
        stored = np.load(Path(folder) / f"{name}.npz")
        edges, labels = stored["edges"], stored["labels"]
        adjacency = sparse.coo_array((np.ones(len(edges)), edges.T), (len(labels),) * 2)
        adjacency = adjacency + adjacency.T
        result = rp.solve(rp.model("community_detection", adjacency=adjacency, n_communities=len(set(labels))))
        theirs = median(normalized_mutual_info_score(labels, louvain(adjacency, seed)) for seed in range(11))
        score = normalized_mutual_info_score(labels, np.abs(result.x).argmax(axis=1))
        row(name, f"{score:.3f}", f"{theirs:.3f}", f"{result.seconds:.2f}")


def estimator(x, y, counts):
    fit = rp.SparseCCA(2, n_nonzero=counts).fit(x, y)
    return fit.x_weights_ / fit.x_scale_[:, None], fit.y_weights_ / fit.y_scale_[:, None]


def peers():
    from cca_zoo import sparse as zoo

    def fit(kind, options, x, y):
        return kind(n_components=2, random_state=0, **options).fit([x, y]).weights_

    methods = [(zoo.PMDCCA, {"l1_bound": share}) for share in (0.1, 0.2, 0.4)]
    methods += [(zoo.SpanCCA, {"span": span}) for span in (5, 20)]
    methods += [(zoo.OrthogonalMatchingPursuitCCA, {"n_nonzero_coefs": count}) for count in (5, 20)]
    for kind, options in methods:
        yield f"{kind.__name__}, {', '.join(f'{k}={v}' for k, v in options.items())}", partial(fit, kind, options)


def held_out(method, views, order, size):
    """The correlations of the peer's two pairs and of ours, beyond the first `size` samples; and the features."""
    scaled = [(view - view[order[:size]].mean(axis=0)) / view[order[:size]].std(axis=0) for view in views]
    train, (x, y) = ([view[rows] for view in scaled] for rows in (order[:size], order[size:]))
    weights = method(*train)
    counts = [int(np.count_nonzero(each, axis=0).min()) for each in weights]
    return [np.corrcoef((x @ u).T, (y @ v).T).diagonal(2) for u, v in (weights, estimator(*train, counts))], counts


def tumours(folder):
    stored = np.load(Path(folder) / "breast_tcga.npz")
    views = [np.r_[stored[f"{view}_train"], stored[f"{view}_test"]].astype(float) for view in ("mrna", "mirna")]
    size, given = len(stored["mrna_train"]), np.arange(len(views[0]))
    orders = [np.random.default_rng(seed).permutation(given) for seed in range(CCA_DRAWS)]
    columns = ["features", "own split: theirs", "ours", "random splits: theirs", "ours"]
    heading("Held-out correlations on breast_tcga", "cca-zoo's method", *columns)
    for name, method in peers():
        first, counts = held_out(method, views, given, size)
        means = np.mean([held_out(method, views, order, size)[0] for order in orders], axis=0)
        row(name, " + ".join(map(str, counts)), *(f"{a:.2f}, {b:.2f}" for a, b in (*first, *means)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="the folder of the graphs and of breast_tcga.npz")
    folder = parser.parse_args().data
    warnings.filterwarnings("ignore", ".*ridge")
    print(machine())
    communities(folder)
    tumours(folder)

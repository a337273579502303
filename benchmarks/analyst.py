"""Adjusted variance at equal numbers of nonzeros, beside truncated PCA and scikit-learn's SparsePCA."""

import argparse
import warnings
from time import perf_counter

import numpy as np
from scipy.linalg import qr
from sklearn import decomposition

import riemprox as rp
from instances import EXPRESSION_SETS, expression
from report import heading, interleaved, machine, row

COMPONENTS = 4


def adjusted_share(centred, loadings):
    """Zou, Hastie and Tibshirani's measure, with every method's components in their best greedy order."""
    loadings = loadings[:, loadings.any(axis=0)]
    triangle = qr(centred @ (loadings / np.linalg.norm(loadings, axis=0)), mode="r", pivoting=True)[0]
    return (triangle.diagonal() ** 2).sum() / (centred**2).sum()


def truncated(centred, count):
    axes = np.linalg.svd(centred, full_matrices=False)[2][:COMPONENTS].T
    return np.where(np.abs(axes) >= np.sort(np.abs(axes), axis=0)[-count], axes, 0.0)


def ours(data, scale, count):
    return rp.SparsePCA(COMPONENTS, n_nonzero=count, scale=scale).fit(data).components_.T


def prepared(folder):
    for name, *_ in EXPRESSION_SETS:
        data = expression(folder, name)
        centred = data - data.mean(axis=0)
        yield name, data, False, centred
        yield f"{name}, scaled", data, True, centred / centred.std(axis=0, ddof=1)


def beside_scikit_learn(folder):
    """scikit-learn cannot be asked for a count, so it goes first, once, and the others match its total."""
    columns = "nonzeros each", "ours", "scikit-learn", "truncated PCA", "ours, s", "scikit-learn, s", "ratio"
    heading("Adjusted variance and time beside scikit-learn", "data", *columns)
    for name, data, scale, centred in prepared(folder):
        # Its alpha is a threshold on correlations with unit scores, so this one keeps a tenth to begin with.
        left = np.linalg.svd(centred, full_matrices=False)[0][:, :COMPONENTS]
        alpha = np.quantile(np.abs(centred.T @ left), 0.9)
        began = perf_counter()
        peer = decomposition.SparsePCA(COMPONENTS, alpha=alpha, random_state=0).fit(centred).components_.T
        peer_seconds, count = perf_counter() - began, round(np.count_nonzero(peer) / COMPONENTS)
        (seconds,) = interleaved([lambda data=data, scale=scale, count=count: ours(data, scale, count)], 3)
        loadings = ours(data, scale, count), peer, truncated(centred, count)
        shares = [f"{adjusted_share(centred, v):.2%}" for v in loadings]
        row(name, count, *shares, f"{seconds:.3f}", f"{peer_seconds:.1f}", f"{peer_seconds / seconds:.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="the folder of the expression sets")
    warnings.filterwarnings("ignore", ".* carry ")  # the expression sets do have outlying samples
    print(machine())
    beside_scikit_learn(parser.parse_args().data)

"""An order of a graph's nodes that follows from the graph alone, and not from how they were numbered.

It is colour refinement: nodes keep the same colour for as long as their edges lead to the same colours. Where that
leaves ties, one node is singled out and the refinement goes on. Such ties are nearly always symmetries of the graph,
and then any choice gives the same matrix. See McKay and Piperno (2014), "Practical Graph Isomorphism, II".
"""

from typing import Any

import numpy as np
import scipy

import riemprox as rp

#: Products with the graph that ties are worth. A long path or a wealth of symmetries could use one for each node.
_MOST_PRODUCTS = 300
#: Sums over the neighbours that differ by less than this share differ only in the order of their terms.
_ROUNDING = 1e-11


def _refined(colours: rp.Array, sums: rp.Array) -> rp.Array:
    """Each colour split by the nodes' `sums`. Colours are numbered from zero, in an order that keeps the old one."""
    order = np.lexsort((sums, colours))
    is_new = (np.diff(colours[order]) != 0) | (np.diff(sums[order]) > _ROUNDING * sums[order][1:])
    refined = np.empty_like(colours)
    refined[order] = np.r_[0, np.cumsum(is_new)]
    return refined


def canonical_order(weights: Any) -> rp.Array:
    n = weights.shape[0]
    colours = np.zeros(n, dtype=int)
    numbers = np.random.default_rng(0).uniform(1, 2, n)  # one for each colour, with no sum of some equal to another
    for _ in range(_MOST_PRODUCTS):
        before = colours.max()
        if before == n - 1:
            break
        colours = _refined(colours, weights @ numbers[colours])
        if colours.max() == before:
            chosen = np.flatnonzero(colours == np.bincount(colours).argmax())[0]
            colours = _refined(colours, 1.0 * (np.arange(n) == chosen))
    return np.argsort(colours, kind="stable")


def reordered(weights: Any, order: rp.Array) -> Any:
    if isinstance(weights, np.ndarray):
        return weights[np.ix_(order, order)]
    permutation = scipy.sparse.eye_array(len(order), format="csr")[order]
    if scipy.sparse.issparse(weights):
        return scipy.sparse.csr_array(permutation @ weights @ permutation.T).sorted_indices()
    permutation = scipy.sparse.linalg.aslinearoperator(permutation)
    return permutation @ weights @ permutation.T

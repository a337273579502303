"""Two corrections of the problem's scales, for a method that takes long steps with them."""

import numpy as np

import riemprox as rp
from riemprox.toolkit import EPSILON, terms_of

#: Random directions that tell a term's share to within a factor of two or three, even if it has one row.
_PROBES = 4
#: A tangent part can vanish, as a variance's does at a principal axis. It is about this after a move of 3%.
_LEAST_SHARE = 1e-3


def above_rounding(scaling: rp.Steps, x: rp.Array) -> rp.Array:
    """The scaling, raised to at least the rounding of its mean.

    Where a cost has saturated in some entries, the trust region would let a step's rounding send those anywhere.
    """
    mean = rp.inner(scaling * x, x) / (rp.inner(x, x) or 1.0)
    return np.broadcast_to(np.maximum(scaling, EPSILON * mean), x.shape)


def tangent_shares(run: rp.Run, x: rp.Array, here: rp.penalties.Linearization, scaling: rp.Steps) -> rp.Steps:
    """For each row of `c`, the share of its term's squared derivative that is tangent, over that of the largest.

    A term's steps follow from its whole derivative. If most of that is normal to the manifold, as a variance's is, then
    one penalty parameter would be far too weak for this term, or far too stiff for the others.
    """
    geometry = run.geometry
    spans = [span for _, span, _ in terms_of(run.split.outer, here.value.shape)]
    if len(spans) == 1 or not geometry.constraint(x, x).size:
        return 1.0
    probes = np.random.default_rng(0).standard_normal((_PROBES, *x.shape)) / np.sqrt(scaling)
    whole = np.sum([here.push(probe) ** 2 for probe in probes], axis=0)
    tangent = np.sum([here.push(geometry.project(x, probe)) ** 2 for probe in probes], axis=0)
    shares = np.ones(here.value.shape)
    for span in spans:
        if whole[span].any():
            shares[span] = tangent[span].sum() / whole[span].sum()
    return np.maximum(shares / (shares.max() or 1.0), _LEAST_SHARE)

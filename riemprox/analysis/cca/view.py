"""One table, prepared for CCA: adjusted for covariates, standardized, and without features that add nothing."""

import math
from functools import cached_property

import numpy as np

from riemprox import Array, InputError, Team

from ..preparation.adjustment import Adjustment, precision, without
from ..preparation.counts import filled_with_means
from ..preparation.covariates import Covariates
from ..preparation.scaling import Moments
from .extremes import limited, vary_in_two_samples

#: Standardized features that are this close are one feature.
_SAME = 1e-7
#: The same distance, for values that were stored as float32.
_SINGLE_SAME = 1e-5
#: Singular values below this share of the largest are zero. For float32, it grows as that distance does.
_SINGULAR = 1e-8


class View:
    def __init__(self, values: Array, name: str, covariates: Covariates | None = None, count: float = math.inf) -> None:
        """If only `count` features are to be kept, extremes are limited, since a search would find those that meet.

        Gaps get the mean of these samples, after any adjustment. Any other value would be alike in both tables, and
        make them correlate wherever they lack the same samples.
        """
        is_rare = vary_in_two_samples(filled_with_means(values, Team()))
        single = values.dtype == np.float32
        values = np.asarray(values, dtype=float)
        self.adjustment = None
        #: The dimension that the centred samples have left.
        self.freedom = len(values) - 1
        adjusted = ""
        if covariates is not None:
            adjusted = ", once the covariates are regressed out"
            self.adjustment = Adjustment.of(values, covariates)
            values = without(values, self.adjustment.effects(covariates), precision(single))
            self.freedom -= covariates.rank
        values = filled_with_means(values, Team())
        moments = Moments.of(values, Team(), single=single)
        if moments.constant.all():
            raise InputError(f"No feature of {name} varies over its {len(values)} sample(s){adjusted}.")
        if (moments.constant | is_rare).all():
            raise InputError(f"No feature of {name} varies in more than two of its {len(values)} samples.")
        self.rare = int((is_rare & ~moments.constant).sum())
        self.name = name
        self.mean = moments.mean
        self.constant = int(moments.constant.sum())
        self.scale = np.where(moments.constant, 1.0, np.sqrt(moments.squares / (len(values) - 1)))
        varying = np.flatnonzero(~moments.constant & ~is_rare)
        columns = (values[:, varying] - self.mean[varying]) / np.sqrt(moments.squares[varying])
        self._rounding = _SINGLE_SAME if single else _SAME
        distinct = _distinct(columns, self._rounding)
        self.repeated = len(varying) - len(distinct)
        #: The features in use, and their centred columns of unit norm.
        self.used = varying[distinct]
        self.unlimited = np.asfortranarray(columns[:, distinct])
        #: The columns that covariances are taken from. A feature's variance stays one, whatever it has lost here.
        self.columns = self.unlimited
        if count < len(self.used):
            self.columns = limited(self.unlimited)
        if covariates is not None and self.columns is not self.unlimited:
            self.columns = np.asfortranarray(covariates.regression.residuals(self.columns))

    @cached_property
    def gram(self) -> Array:
        return self.columns.T @ self.columns

    @cached_property
    def svd(self) -> tuple[Array, Array, Array]:
        """Without the directions that have no variance."""
        left, sizes, right = np.linalg.svd(self.unlimited, full_matrices=False)
        rank = self._rank(sizes)
        return left[:, :rank], sizes[:rank], right[:rank]

    @property
    def rank(self) -> int:
        return len(self.svd[1])

    def _rank(self, sizes: Array) -> int:
        return int(np.count_nonzero(sizes > self._rounding * _SINGULAR / _SAME * sizes[0]))

    def has_rank(self, least: int) -> bool:
        """The first few features mostly show that, which spares decomposing them all."""
        sizes = np.linalg.svd(self.unlimited[:, : 2 * least], compute_uv=False)
        return self._rank(sizes) >= least or self.rank >= least

    def standardized(self, values: Array, covariates: Covariates | None) -> Array:
        """Other samples, prepared as these were."""
        centred = values - self.mean
        if self.adjustment and covariates is not None:
            centred -= self.adjustment.effects(covariates)
        centred[np.isnan(centred)] = 0.0
        return centred / self.scale


def _distinct(columns: Array, rounding: float) -> Array:
    """The first of each set of columns that are equal up to their sign. A projection sorts them together."""
    probe = np.random.default_rng(0).standard_normal(len(columns))
    signed = probe / np.linalg.norm(probe) @ columns
    order = np.argsort(np.abs(signed))
    kept = np.ones(len(order), dtype=bool)
    starts = np.flatnonzero(np.r_[True, np.diff(np.abs(signed[order])) > rounding, True])
    for k in np.flatnonzero(np.diff(starts) > 1):
        left = np.sort(order[starts[k] : starts[k + 1]])
        while len(left) > 1:
            signs = np.sign(columns[:, left[0]] @ columns[:, left[1:]])
            same = np.linalg.norm(columns[:, left[1:]] * signs - columns[:, left[:1]], axis=0) <= rounding
            kept[left[1:][same]] = False
            left = left[1:][~same]
    return np.flatnonzero(kept)

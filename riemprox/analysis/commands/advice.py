"""Signs that a fit describes how the file was made, and not what was measured."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import Array, InputError
from riemprox.io import Table
from riemprox.io._doubts import refusal, target
from riemprox.io._row_blocks import RowBlocks

from ..pca.doubts import carried_by_few
from ..pca.validation import SHORT, Curve
from .components import Components
from .source import Source

#: One feature with more than this share of a component is the component.
_FEATURE_SHARE = 0.8
#: So is one sample with more than this.
_SAMPLE_SHARE = 0.6
#: With fewer samples, one of them carries most of some component anyway.
_FEWEST_SAMPLES = 6
#: Counts of the largest feature are at least this many times the median one's; ratings and pixels are not.
_SKEW = 10
#: Tables of estimated counts have at least so many features, and mostly over this share of zeros.
_MANY = 100
_SOME = 0.01


def _are_counts(entries: Array, values: Any) -> bool:
    """Estimated counts have fractions, but they too are of many features, and are often zero."""
    whole = np.mean(entries % 1 == 0)
    has_zeros = sparse.issparse(values) or np.mean(entries == 0) > _SOME
    return bool(whole == 1 or (values.shape[1] >= _MANY and entries.max() > 255 and (whole > 0.5 or has_zeros)))


def about_counts(curves: list[Curve], features: int) -> Iterator[str]:
    """Why a list that auto chose is long, or was cut."""
    for j, curve in enumerate(curves, 1):
        held = dict(zip(curve.counts, curve.variances, strict=True))
        if curve.chosen < curve.wanted:
            yield (
                f"PC{j} is spread over many features, so no short list holds it. Its strongest {SHORT} were kept, "
                f"which have {held[SHORT] / held[curve.wanted]:.0%} of the held-out variance of {curve.wanted}."
            )
        elif curve.chosen > max(features / 10, 1):
            yield f"PC{j} keeps {curve.chosen} of {features} features, since fewer explain less in held-out samples."


def about_raw_counts(table: Table, source: Source) -> Iterator[str]:
    if source.preparation:
        return
    values = table.values
    if isinstance(values, RowBlocks):
        values = values.first()
    entries = values.data if sparse.issparse(values) else values[:: len(values) // 200 + 1]
    entries = entries[~np.isnan(entries)]
    if not entries.size or entries.min() < 0 or not _are_counts(entries, values):
        return
    if not sparse.issparse(values) and np.isnan(values.sum()):
        values = np.nan_to_num(values)
    means = values.mean(axis=0)
    totals = values.sum(axis=1)
    skewed = means.any() and means.max() > _SKEW * np.median(means[means > 0])
    uneven = totals.max() > 1.5 * totals.min() and entries.max() > 255
    if len(means) >= 10 and entries.max() > 1 and (skewed or uneven):
        yield "The data look like raw counts, whose largest values dominate. Try --normalize --log."


def about_symmetry(table: Table) -> Iterator[str]:
    values = table.values
    if isinstance(values, np.ndarray) and values.shape[0] == values.shape[1] > 2 and np.allclose(values, values.T):
        yield "The table is symmetric. If it is a covariance or correlation matrix, pass --covariance."


def require_no_doubts(table: Table, loadings: Array) -> None:
    """A feature that may be no measurement does no harm while no component uses it."""
    used = (table.features[j] for j in np.flatnonzero(loadings.any(axis=1)))
    if any(name in table.doubts for name in used):
        raise InputError(f"The components depend on what may be no data. {refusal(table.doubts.values())}")


def about_one_feature(components: Components, table: Table) -> Iterator[str]:
    """Of the first component that is hardly more than one feature."""
    for name, share, squares in zip(components.names, components.shares, components.loadings.T**2, strict=True):
        is_notable = share > 0.5 or (share > 2 / len(squares) and np.count_nonzero(squares) > 1)
        if is_notable and squares.max() > _FEATURE_SHARE:
            feature = table.features[squares.argmax()]
            yield (
                f"The feature {feature!r} carries {squares.max():.0%} of {name}. If it is an id or no measurement, "
                f"pass --drop {target(table, 'feature', feature)}. If it is only in larger units, try --scale or --log."
            )
            return


def about_few_samples(components: Components, table: Table, scores: Array, robust: bool) -> Iterator[str]:
    """Of the first component that one sample carries, or else of those that a few do."""
    samples = table.samples
    if len(samples) < _FEWEST_SAMPLES:
        return
    for j in np.flatnonzero(components.shares > 0.05):
        shares = scores[:, j] ** 2 / max(scores[:, j] @ scores[:, j], 1e-300)
        if shares.max() <= _SAMPLE_SHARE:
            continue
        sample = samples[shares.argmax()]
        yield (
            f"The sample {sample!r} carries {shares.max():.0%} of {components.names[j]}. If it is an outlier, "
            f"pass --drop {target(table, 'sample', sample)}. If it is only larger, try --normalize or --log."
        )
        return
    yield from carried_by_few(scores, samples, robust=robust, loadings=components.loadings)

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
from ..pca.wish import Wish
from .components import Components

#: One feature or one sample with more than this share of a component is the component.
_FEATURE_SHARE, _SAMPLE_SHARE = 0.8, 0.6
#: With fewer samples, one of them carries most of some component anyway.
_FEWEST_SAMPLES = 6
#: Counts of the largest feature are at least this many times the median one's; ratings and pixels are not.
_SKEW = 10
_MANY, _SOME = 100, 0.01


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


def about_data(table: Table, *, prepared: bool, square: bool = True) -> Iterator[str]:
    values: Any = table.values.first() if isinstance(table.values, RowBlocks) else table.values
    entries = values.data if sparse.issparse(values) else values[:: len(values) // 200 + 1]
    entries = entries[~np.isnan(entries)]
    if not prepared and entries.size and entries.min() >= 0 and _are_counts(entries, values):
        values = values if sparse.issparse(values) or not np.isnan(values.sum()) else np.nan_to_num(values)
        means, totals = values.mean(axis=0), values.sum(axis=1)
        skewed = means.any() and means.max() > _SKEW * np.median(means[means > 0])
        uneven = totals.max() > 1.5 * totals.min() and entries.max() > 255
        if len(means) >= 10 and entries.max() > 1 and (skewed or uneven):
            yield "The data look like raw counts, whose largest values dominate. Try --normalize --log."
    if (
        square
        and not sparse.issparse(values)
        and values.shape[0] == values.shape[1] > 2
        and np.allclose(values, values.T)
    ):
        yield "The table is symmetric. If it is a covariance or correlation matrix, pass --covariance."


def require_no_doubts(table: Table, loadings: Array) -> None:
    """A feature that may be no measurement does no harm while no component uses it."""
    used = (table.features[j] for j in np.flatnonzero(loadings.any(axis=1)))
    if any(name in table.doubts for name in used):
        raise InputError(f"The components depend on what may be no data. {refusal(table.doubts.values())}")


def about_fit(components: Components, table: Table, scores: Array | None, wish: Wish) -> Iterator[str]:
    """Each kind is said once, of the first component that shows it."""
    require_no_doubts(table, components.loadings)
    squares, samples = components.loadings**2, table.samples
    for j, name in enumerate(components.names):
        i, several = int(squares[:, j].argmax()), np.count_nonzero(squares[:, j]) > 1
        notable = components.shares[j] > 2 / len(squares) or components.shares[j] > 0.5
        if not wish.scale and notable and squares[i, j] > _FEATURE_SHARE and (several or components.shares[j] > 0.5):
            feature = components.features.names[i]
            yield (
                f"The feature {feature!r} carries {squares[i, j]:.0%} of {name}. If it is an id or no measurement, "
                f"pass --drop {target(table, 'feature', feature)}. If it is only in larger units, try --scale or --log."
            )
            break
    if scores is None or len(samples) < _FEWEST_SAMPLES:
        return
    for j in np.flatnonzero(components.shares > 0.05).tolist():
        shares = scores[:, j] ** 2 / max(scores[:, j] @ scores[:, j], 1e-300)
        if shares.max() <= _SAMPLE_SHARE:
            continue
        sample = samples[shares.argmax()]
        yield (
            f"The sample {sample!r} carries {shares.max():.0%} of {components.names[j]}. If it is an outlier, "
            f"pass --drop {target(table, 'sample', sample)}. If it is only larger, try --normalize or --log."
        )
        return
    yield from carried_by_few(scores, samples, robust=wish.robust, loadings=components.loadings)

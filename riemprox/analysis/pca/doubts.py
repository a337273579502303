"""Signs that the components describe a few samples, or that gaps were not left at random."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from riemprox import Array
from riemprox.io._arrays import dense
from riemprox.support import listed

from ..algebra import column_squares
from ..preparation.counts import has_gaps, observed_means
from .dimension import PERMUTATIONS
from .limits import REACH, centres_and_spreads
from .refits import Fitted
from .wish import Wish

#: A component is carried by outliers if this share of the samples
_OUTLIER_SHARE = 0.05
#: holds this share of its variance. In normal data they hold 0.28, and in ordinary skewed measurements up to 0.6.
_CARRIED = 2 / 3
#: They are a rare kind of sample, such as a cell type, if at least so many in effect share the load,
_FEWEST_OF_A_KIND = 5
#: and if this share of it is on one side. Wild values go either way.
_ONE_SIDED = 0.95
#: But not if one feature has this share of the component: those may well be errors in that feature.
_ONE_FEATURE = 0.8
#: With fewer samples, or gaps, a pattern in them can be chance.
_LEAST_COUNT = 20
#: A pattern among the gaps must be this many standard errors from none.
_STANDARD_ERRORS = 3.5
#: Gaps are examined in about so many samples.
_MOST_SAMPLES = 1000

_NO_COMPONENT = (
    f"There are no components to report: the first explains no more than in the best of {PERMUTATIONS} copies of the "
    "data with each feature permuted. To see it anyway, ask for one component."
)
_UNTESTED = (
    "The time limit was reached while components were being tested against permuted data. There may be more of them, "
    "and if only one is reported, it may be chance."
)
_TOO_RARE = "A feature that is nearly always the same has no usual range to be limited to. Consider dropping it."
_CENSORED = (
    "The gaps do not look random: they go with low or high values, as below a limit of detection. Fitting the "
    "observed cells then understates those features, and can miss their component. Consider filling such gaps with "
    "the limit, or half of it."
)


def about_design(found: Fitted, wish: Wish) -> list[str]:
    """Warnings about samples that are not independent, about gaps, and about the number of components."""
    values = found.cleaned.values
    doubts = list(found.copies)
    if wish.missing == "fit" and has_gaps(values) and _look_censored(dense(values)):
        doubts.append(_CENSORED)
    if found.is_chance:
        doubts.append(_NO_COMPONENT)
    if found.is_untested:
        doubts.append(_UNTESTED)
    return doubts


def _are_of_a_kind(scores: Array) -> bool:
    squares = (scores / np.abs(scores).max()) ** 2
    is_one_sided = max(squares[scores > 0].sum(), squares[scores < 0].sum()) >= _ONE_SIDED * squares.sum()
    return bool(is_one_sided and squares.sum() ** 2 >= _FEWEST_OF_A_KIND * (squares**2).sum())


def carried_by_few(scores: Array, samples: Sequence[Any] | None, *, robust: bool, loadings: Array) -> list[str]:
    """A warning about the first component that outliers carry, if there is one."""
    if len(scores) < _LEAST_COUNT:
        return []
    for j, own in enumerate(scores.T):
        centre, spread = centres_and_spreads(own[:, None])
        wild = np.count_nonzero(np.abs(own - centre) > REACH * spread)
        squares = own**2
        rows = np.argsort(-squares)[: min(wild, int(_OUTLIER_SHARE * len(scores)))]
        share = squares[rows].sum() / (squares.sum() or 1.0)
        if not share > _CARRIED:
            continue
        if _are_of_a_kind(own[rows]) and np.square(loadings[:, j]).max() <= _ONE_FEATURE:
            continue
        labels = rows.tolist()
        if samples is not None:
            labels = [samples[row] for row in labels]
        named = listed(list(map(str, labels)), 3)
        if isinstance(labels[0], int):
            named = f"rows {named}"
        advice = _TOO_RARE if robust else "If they are outliers, use robust=True (--robust on the command line)."
        return [f"{len(rows)} of the {len(scores)} samples ({named}) carry {share:.0%} of PC{j + 1}. {advice}"]
    return []


def _look_censored(values: Array) -> bool:
    """Whether the gaps depend on the values that they hide, as far as the observed ones can tell."""
    values = values[:: len(values) // _MOST_SAMPLES + 1]
    gaps = np.isnan(values)
    if gaps.sum() < _LEAST_COUNT:
        return False
    counts = np.maximum((~gaps).sum(axis=0), 1)
    z = np.where(gaps, 0.0, values - observed_means(values))
    z /= np.maximum(np.sqrt(column_squares(z) / counts), 1e-300)
    return max(abs(_where_others_are_high(z, gaps)), abs(_in_skewed_features(z, gaps, counts))) > _STANDARD_ERRORS


def _where_others_are_high(z: Array, gaps: Array) -> float:
    """In standard errors: how a cell's being missing goes with what correlated features predict for it."""
    similarities = z @ z.T
    np.fill_diagonal(similarities, 0.0)
    predicted = similarities @ z - z * (column_squares(z) - z**2)  # the cell's own value has no part in it
    predicted -= predicted.mean(axis=0)
    predicted /= np.maximum(predicted.std(axis=0), 1e-300)
    # Summed by sample, since a sample's cells can go missing together.
    terms = ((gaps - gaps.mean(axis=0)) * predicted).sum(axis=1)
    return float(terms.sum() / (np.linalg.norm(terms) or 1.0))


def _in_skewed_features(z: Array, gaps: Array, counts: Array) -> float:
    """Likewise, how a feature's share of gaps goes with its skewness. Cutting off one tail skews the rest."""
    is_judged = counts >= _LEAST_COUNT
    if not is_judged.any():
        return 0.0
    shares = gaps.mean(axis=0)[is_judged]
    skewness = np.tanh((z**3).sum(axis=0) / counts)[is_judged]
    shares -= shares.mean()
    skewness -= skewness.mean()
    return float(shares @ skewness / (np.linalg.norm(shares) * skewness.std() or 1.0))

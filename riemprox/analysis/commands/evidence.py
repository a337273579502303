"""Checks a fit of `cca`, as far as the time limit allows."""

from dataclasses import dataclass, field

from riemprox import Array, InputError

from ..cca.fit import Fit
from ..cca.permutation import tested
from ..cca.samples import Samples
from ..cca.stability import stability
from ..cca.validation import REPEATS, Validation, validated
from ..cca.wish import Wish
from ..clock import late


@dataclass
class Evidence:
    validation: Validation | None = None
    p_values: Array | None = None
    permutations: int = 0
    #: For each table, the share of resamples in which each feature holds.
    stability: list[Array] | None = None
    #: What the time limit cut short.
    cut: list[str] = field(default_factory=list)


def gathered(samples: Samples, fit: Fit, wish: Wish, permutations: int, resamples: int) -> Evidence:
    if late():
        return Evidence(cut=["These are the best features that had been found by then, and nothing has been checked."])
    try:
        found = Evidence(validated(samples, fit, wish))
    except InputError:  # a fold has too few directions, or samples
        found = Evidence()
    if found.validation and late():
        repeats = found.validation.repeats
        found.cut.append(f"Cross-validation made {repeats} of {REPEATS} repeats, the last perhaps in haste.")
    if resamples:
        halves = stability(samples, wish.as_fitted(len(fit.correlations), fit.counts, fit.ridge), resamples)
        if halves.resamples:
            found.stability = halves.shares
        if halves.resamples < resamples:
            found.cut.append(f"Stability had {halves.resamples} of {resamples} resamples.")
    if permutations:
        test = tested(samples, fit, wish, permutations)
        found.permutations = test.permutations[0]
        if found.permutations:
            found.p_values = test.p_values
        if late():
            counts = ", ".join(map(str, test.permutations))
            found.cut.append(f"The pairs had {counts} of {permutations} permutations. A p-value from none is one.")
    return found

"""From two tables of the same samples to sorted pairs, and their correlations in held-out samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from .._base.arrays import Array
from .._base.errors import InputError
from .._data.folds import FOLDS, dealt
from .._linalg.ranking import ranks
from .search import pairs
from .view import View

DEFAULT_PAIRS = 2
#: The counts that "auto" tries. It prefers a smaller one that loses no more than one standard error, or than this.
_COUNTS, _TOLERATED = (1, 2, 3, 5, 10, 20, 50), 0.005
#: Correlations in fewer held-out samples than this say nothing.
FEWEST_VALIDATED = 2 * FOLDS


@dataclass(frozen=True)
class Wish:
    n_components: int | None = None
    #: None, "auto", a count, or one for each table.
    n_nonzero: Any = None
    ridge: float | None = None
    seed: int = 0
    names: tuple[str, str] = ("X", "Y")

    def __post_init__(self) -> None:
        if self.n_components is not None:
            checks.count("n_components", self.n_components)
        if self.ridge is not None and checks.number("ridge", self.ridge) > 1:
            raise InputError(f"ridge must be between 0 and 1, not {self.ridge!r}.")
        listed = isinstance(self.n_nonzero, list | tuple | np.ndarray)
        if listed and len(self.n_nonzero) != 2:
            raise InputError(f"n_nonzero is one count, or one for each of the two tables; not {self.n_nonzero!r}.")
        if listed or self.n_nonzero not in (None, "auto"):
            given = self.n_nonzero if listed else [self.n_nonzero] * 2
            vars(self).update(n_nonzero=[None if each is None else checks.count("n_nonzero", each) for each in given])


class Fit(NamedTuple):
    views: list[View]
    #: For each table, features x pairs. They apply to standardized features, and give scores of unit variance.
    weights: list[Array]
    correlations: Array
    counts: list[int]
    ridge: float

    def scores(self, tables: Sequence[Array]) -> list[Array]:
        parts = zip(tables, self.views, self.weights, strict=True)
        return [(table - view.mean) @ (weights / view.scale[:, None]) for table, view, weights in parts]


def correlations(a: Array, b: Array) -> Array:
    """Of each column with the same one of `b`, about zero. A column of zeros has none."""
    sizes = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    return np.clip(np.divide((a * b).sum(axis=0), sizes, out=np.zeros_like(sizes), where=sizes > 0), -1.0, 1.0)


def fit(tables: Sequence[Array], wish: Wish) -> Fit:
    views = [View(table, name) for table, name in zip(tables, wish.names, strict=True)]
    m, most = len(tables[0]), min(view.rank for view in views)
    if (number := wish.n_components or min(DEFAULT_PAIRS, most)) > most:
        raise InputError(f"n_components is {number}, but the tables have only {most} independent direction(s) to pair.")
    wanted = [_chosen_count(tables, views, wish)] * 2 if wish.n_nonzero == "auto" else wish.n_nonzero or [None] * 2
    counts = [min(count or len(view.used), len(view.used)) for count, view in zip(wanted, views, strict=True)]
    # Two spaces that do not fit side by side among the samples share a direction, whatever the data.
    crowded = sum(view.rank for view in views) > m - 1
    ridge = crowded * sum(counts) / (sum(counts) + m) if wish.ridge is None else float(wish.ridge)
    found = pairs(views, counts, ridge, number)
    scores = [view.columns @ each for view, each in zip(views, found, strict=True)]
    values = correlations(*scores)
    order, signs = np.argsort(-ranks(values)), np.sign(found[0][ranks(found[0].T).argmax(axis=1), np.arange(number)])
    factors = [signs / np.linalg.norm(each, axis=0) for each in scores]
    factors[1] *= np.where(values < 0, -1, 1)
    weights = [
        view.weights(own * factor)[:, order] + 0.0 for view, own, factor in zip(views, found, factors, strict=True)
    ]
    return Fit(views, weights, np.abs(values[order]), counts, ridge)


def _held_out(tables: Sequence[Array], views: list[View], wish: Wish) -> tuple[Array, Array]:
    """Each sample's scores from a fit that did not see it, as tables x samples x pairs; and its fold."""
    keys = sum(np.abs(view.columns).sum(axis=1) + (view.columns**2).sum(axis=1) for view in views)
    folds, scores = dealt(np.asarray(keys), wish.seed) % FOLDS, np.zeros((2, len(tables[0]), wish.n_components or 1))
    for held in (folds == k for k in np.unique(folds)):
        scores[:, held] = fit([table[~held] for table in tables], wish).scores([table[held] for table in tables])
    return scores, folds


def validated(tables: Sequence[Array], found: Fit, wish: Wish) -> Array | None:
    """The correlations of held-out scores; None with too few samples. Each fold chooses its counts anew."""
    if len(tables[0]) < FEWEST_VALIDATED:
        return None
    try:
        return correlations(*_held_out(tables, found.views, replace(wish, n_components=len(found.correlations)))[0])
    except InputError:  # a fold has too few directions, or samples
        return None


def _chosen_count(tables: Sequence[Array], views: list[View], wish: Wish) -> int:
    """By the first pair."""
    if len(tables[0]) < FEWEST_VALIDATED:
        raise InputError(f"Choosing a count by cross-validation needs at least {FEWEST_VALIDATED} samples.")
    widest = max(len(view.used) for view in views)
    counts, found = sorted({min(count, widest) for count in _COUNTS}), []
    for count in counts:
        scores, folds = _held_out(tables, views, replace(wish, n_components=1, n_nonzero=count))
        found.append([correlations(*scores[:, folds == k])[0] for k in np.unique(folds)])
    losses = found[np.mean(found, axis=1).argmax()] - np.array(found)
    return counts[np.argmax(losses.mean(axis=1) <= np.maximum(losses.std(axis=1, ddof=1) / FOLDS**0.5, _TOLERATED))]


def remarks(found: Fit, wish: Wish) -> tuple[list[str], list[str]]:
    """Notes on what was left out and added; and of those, what a caller who did not ask for it should be warned of."""
    notes = [
        f"{view.constant} constant feature(s) of {view.name} get zero weights." for view in found.views if view.constant
    ]
    notes += [
        f"{view.repeated} feature(s) of {view.name} repeat others, and get zero weights."
        for view in found.views
        if view.repeated
    ]
    if not found.ridge:
        return notes, []
    ridge = (
        f"Each table's correlation matrix R was replaced by (1 - ridge) R + ridge I, with a ridge of {found.ridge:.3g}."
    )
    why = "With so many features for these samples, any two tables would correlate perfectly. "
    return (notes, [why + ridge]) if wish.ridge is None else ([*notes, ridge], [])

"""From two tables of the same samples to sorted pairs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from .._base.arrays import Array
from .._base.errors import InputError
from .._data.adjustment import without_unseen_effects
from .._data.design import Design
from .._linalg.ranking import ranks
from .search import Scouted, pairs
from .view import View

DEFAULT_PAIRS = 2


@dataclass(frozen=True)
class Wish:
    n_components: int | None = None
    #: None, "auto", a count, or one for each table.
    n_nonzero: Any = None
    ridge: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.n_components is not None:
            checks.count("n_components", self.n_components)
        if self.ridge is not None and checks.number("ridge", self.ridge) > 1:
            raise InputError(f"ridge must be between 0 and 1, not {self.ridge!r}.")
        listed = isinstance(self.n_nonzero, list | tuple | np.ndarray)
        if listed and len(self.n_nonzero) != 2:
            raise InputError(f"n_nonzero is one count, or one for each of the two tables; not {self.n_nonzero!r}.")
        if isinstance(self.n_nonzero, str) and self.n_nonzero != "auto":
            raise InputError(f"n_nonzero is a count, 'auto', or None for all features; not {self.n_nonzero!r}.")
        if listed or self.n_nonzero not in (None, "auto"):
            given = self.n_nonzero if listed else [self.n_nonzero] * 2
            vars(self).update(n_nonzero=[None if each is None else checks.count("n_nonzero", each) for each in given])

    def _counts(self, views: Sequence[View]) -> list[int]:
        wanted = zip(self.n_nonzero or [None] * 2, views, strict=True)
        return [min(count or len(view.used), len(view.used)) for count, view in wanted]

    def selects(self, views: Sequence[View]) -> bool:
        """Whether its counts leave any feature out."""
        return self._counts(views) != [len(view.used) for view in views]

    def settings(self, views: Sequence[View]) -> tuple[int, list[int], float]:
        """The number of pairs, the counts and the ridge, for a wish that has no "auto" left."""
        most, counts = min(view.rank for view in views), self._counts(views)
        if (number := self.n_components or min(DEFAULT_PAIRS, most)) > most:
            raise InputError(
                f"n_components is {number}, but the tables have only {most} independent direction(s) to pair."
            )
        # Two spaces that do not fit side by side among the samples share a direction, whatever the data.
        crowded, m = sum(view.rank for view in views) > views[0].freedom, len(views[0].columns)
        return number, counts, crowded * sum(counts) / (sum(counts) + m) if self.ridge is None else float(self.ridge)


class Samples(NamedTuple):
    """Two tables with the same rows."""

    tables: Sequence[Array]
    design: Design = Design()
    names: Sequence[str] = ("X", "Y")

    @property
    def size(self) -> int:
        return len(self.tables[0])

    def of_rows(self, rows: Any) -> "Samples":
        return Samples([table[rows] for table in self.tables], self.design.of_rows(rows), self.names)

    def views(self) -> list[View]:
        return [View(table, name, self.design.covariates) for table, name in zip(self.tables, self.names, strict=True)]


class Fit(NamedTuple):
    views: Sequence[View]
    #: For each table, features x pairs. They apply to standardized features, and give scores of unit variance.
    weights: list[Array]
    correlations: Array
    counts: list[int]
    ridge: float
    ridge_was_chosen: bool = False

    def scores(self, samples: Samples) -> list[Array]:
        covariates, found = samples.design.covariates, []
        for table, view, weights in zip(samples.tables, self.views, self.weights, strict=True):
            effects = view.adjustment.effects(covariates) if view.adjustment and covariates is not None else 0.0
            found.append((table - view.mean - effects) @ (weights / view.scale[:, None]))
        return found

    def held_out_scores(self, samples: Samples, held: Array) -> list[Array]:
        """Those of the `held` rows, where this is the fit to the others."""
        covariates = samples.design.covariates
        return [without_unseen_effects(each, covariates, held) for each in self.scores(samples.of_rows(held))]


def correlations(a: Array, b: Array) -> Array:
    """Of each column with the same one of `b`, about zero. A column of zeros has none."""
    sizes = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    return np.clip(np.divide((a * b).sum(axis=0), sizes, out=np.zeros_like(sizes), where=sizes > 0), -1.0, 1.0)


def fit(views: Sequence[View], wish: Wish, scouted: Scouted | None = None) -> Fit:
    number, counts, ridge = wish.settings(views)
    found = pairs(views, counts, ridge, number, {} if scouted is None else scouted)
    scores = [view.columns @ each for view, each in zip(views, found, strict=True)]
    values = correlations(*scores)
    order, signs = np.argsort(-ranks(values)), np.sign(found[0][ranks(found[0].T).argmax(axis=1), np.arange(number)])
    factors = [signs / np.linalg.norm(each, axis=0) for each in scores]
    factors[1] *= np.where(values < 0, -1, 1)
    weights = [
        view.weights(own * factor)[:, order] + 0.0 for view, own, factor in zip(views, found, factors, strict=True)
    ]
    return Fit(views, weights, np.abs(values[order]), counts, ridge)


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
    ridge = f"A ridge of {found.ridge:.3g} shrinks the correlations within each table towards zero, by that share."
    if found.ridge_was_chosen:
        return [*notes, f"{ridge} Cross-validation chose that."], []
    why = "With so many features for these samples, any two tables would correlate perfectly. "
    return (notes, [why + ridge]) if wish.ridge is None else ([*notes, ridge], [])

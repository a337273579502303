"""The report of `riemprox cca`. Its words are in `templates/cca.html`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from riemprox import Array

from ...cca.samples import Samples
from ...cca.validation import REPEATS
from ...preparation.folds import FOLDS
from ..associations import Associations
from ..pairs import Pairs
from . import CCA_FIGURES
from .figure import BLUE, ORANGE, Picture, drawing
from .page import Page, top_bars
from .palette import Palette
from .plots import MOST_ARROWS, MOST_PLOTS, arrows, bars, biplot, in_turns, scatter


def _scatters(pairs: Pairs, palette: Palette, scores: Sequence[Array] | Array, kind: str = "") -> list[Picture]:
    x, y = scores
    return [
        scatter(palette, x[:, j], y[:, j], f"{name} of X{kind}", f"{name} of Y{kind}")
        for j, name in enumerate(pairs.names[:MOST_PLOTS])
    ]


def _biplot(pairs: Pairs, samples: Samples, palette: Palette) -> Picture:
    scores = np.mean(pairs.scores, axis=0)[:, :2]
    features = []
    for side, colour in enumerate((BLUE, ORANGE)):
        weights = pairs.weights[side]
        rows = in_turns(weights.values[:, :2], MOST_ARROWS // 2)
        values = pairs.fit.views[side].standardized(samples.tables[side], samples.design.covariates)
        features += arrows(weights.features.labels(rows), values[:, rows], scores, colour)
    return biplot(palette, scores, features, "CC1, mean of X and Y", "CC2, mean of X and Y")


@drawing()
def report(pairs: Pairs, samples: Samples, associations: Associations, **facts: Any) -> dict[str, str | None]:
    """The page and its figures. The `facts` are for the template."""
    page = Page(CCA_FIGURES)
    palette = Palette(pairs.samples, pairs.groups)
    page.add("scores", _scatters(pairs, palette, pairs.scores), palette)
    validation = pairs.evidence.validation
    if validation:
        page.add("held_out_scores", _scatters(pairs, palette, validation.scores, ", held out"), palette)
        title = "cross-validated correlation, with its 95% interval"
        page.add("correlations", [bars(title, pairs.names, validation.correlations, validation.intervals)])
    if len(pairs.names) > 1:
        page.add("biplot", [_biplot(pairs, samples, palette)], palette)
    page.add_associations(associations)
    lists = [
        top_bars(f"{name} of {table}", weights, j)
        for j, name in enumerate(pairs.names)
        for table, weights in zip(pairs.tables, pairs.weights, strict=True)
    ]
    page.add("weights", lists)
    repeats = validation.repeats if validation else REPEATS
    facts |= {"pairs": pairs, "palette": palette, "associations": associations, "folds": FOLDS, "repeats": repeats}
    return page.files("cca.html", **facts)

"""The report of `riemprox spca`. Its words are in `templates/spca.html`."""

from typing import Any, NamedTuple

import numpy as np

from riemprox import Array
from riemprox.io._arrays import dense
from riemprox.io._row_blocks import RowBlocks

from ...pca.validation import Curve
from ..associations import Associations
from ..components import Components, Groups
from . import SPCA_FIGURES
from .figure import Picture, drawing
from .heat_map import MOST_FEATURES, heat_map
from .page import Page, top_bars
from .palette import Palette
from .plots import MOST_ARROWS, MOST_PLOTS, arrows, bars, biplot, held_out, in_turns, scatter


class Samples(NamedTuple):
    names: list[str]
    #: As prepared, with any gaps filled.
    values: Any
    groups: Groups | None
    #: These have the scores.
    associations: Associations


def _scatters(palette: Palette, scores: Array, titles: list[str]) -> list[Picture]:
    count = len(titles)
    if count == 1:
        return [scatter(palette, np.arange(len(scores)) + 1, scores[:, 0], "sample", titles[0])]
    pairs = [(j - 1, j) for j in range(1, count, 2)]
    if count % 2:
        pairs.append((0, count - 1))
    return [scatter(palette, scores[:, i], scores[:, j], titles[i], titles[j]) for i, j in pairs[:MOST_PLOTS]]


def _heat_map_rows(loadings: Array) -> Array:
    """By component, with the positive loadings first."""
    rows = in_turns(loadings, MOST_FEATURES)
    own = np.abs(loadings[rows]).argmax(axis=1)
    largest = loadings[rows, own]
    return rows[np.lexsort((-np.abs(largest), largest < 0, own))]


def _add_samples(page: Page, components: Components, samples: Samples) -> dict[str, Any]:
    """Returns what the template says of these figures."""
    palette = Palette(samples.names, samples.groups)
    scores = samples.associations.scores
    labels = components.features.labels
    titles = [f"{name} ({share:.1%})" for name, share in zip(components.names, components.shares, strict=True)]
    mapped = _heat_map_rows(components.loadings)
    pointed = in_turns(components.loadings[:, :2], MOST_ARROWS)
    # Data in blocks is read once for both figures.
    needed = np.union1d(mapped, pointed)
    values = samples.values[:, needed]
    if isinstance(values, RowBlocks):
        values = values.whole("The heat map")
    page.add("scores", _scatters(palette, scores, titles), palette)
    heat = heat_map(values[:, np.searchsorted(needed, mapped)], labels(mapped), palette, scores[:, 0])
    page.add("heat_map", [heat], palette)
    if len(titles) > 1:
        features = arrows(labels(pointed), dense(values[:, np.searchsorted(needed, pointed)]), scores[:, :2])
        page.add("biplot", [biplot(palette, scores[:, :2], features, *titles[:2])], palette)
    page.add_associations(samples.associations)
    return {"palette": palette, "mapped": len(mapped), "associations": samples.associations}


@drawing()
def report(components: Components, samples: Samples | None, curves: list[Curve], **facts: Any) -> dict[str, str | None]:
    """The page and its figures. A fit of a covariance has no `samples`. The `facts` are for the template."""
    page = Page(SPCA_FIGURES)
    names = components.names
    page.add("variance", [bars("share of the variance, %", names, 100 * components.shares)])
    page.add("loadings", [top_bars(f"loadings of {name}", components.weights, j) for j, name in enumerate(names)])
    if samples:
        facts |= _add_samples(page, components, samples)
    # No count may have been tried in time.
    tried = [held_out(name, curve) for name, curve in zip(names, curves, strict=False) if curve.counts]
    if tried:
        page.add("curves", tried)
    return page.files("spca.html", components=components, samples=samples, **facts)

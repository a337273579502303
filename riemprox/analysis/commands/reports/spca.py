"""The report of `riemprox spca`."""

from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from riemprox import Array, Result
from riemprox.io._row_blocks import RowBlocks

from ...pca.validation import Curve
from ...pca.wish import Wish
from ..associations import Associations
from ..components import Components, Groups
from ..source import Source
from . import traits
from .canvas import Canvas, as_file
from .heat_map import MOST_FEATURES, heat_map
from .page import FIGURES, TOP, bar, grid, numbers, page, stable_counts, weights
from .palette import MOST_POINTS, Palette
from .plots import BIPLOT_CAPTION, MOST_ARROWS, arrows, bars, biplot, held_out, in_turns, scatter

_MOST_PLOTS = 6
_OWN_FILES = _SCORES, _BIPLOT, _HEAT_MAP, _CURVES, _VARIANCE, _LOADINGS = [
    f"{FIGURES}/{name}.svg" for name in ("scores", "biplot", "heat_map", "curves", "variance", "loadings")
]
FIGURE_FILES = [*_OWN_FILES, traits.FIGURE]


class Samples(NamedTuple):
    names: list[str]
    scores: Array
    #: As prepared, with any gaps filled.
    values: Any
    groups: Groups | None
    associations: Associations


def _variance(components: Components, principal: Array | None) -> str:
    shares, counts = components.shares, np.count_nonzero(components.loadings, axis=0)
    columns = {"Variance": shares, "Together": shares.cumsum()}
    columns |= {} if principal is None else {"Plain PCA": principal, "PCA together": principal.cumsum()}
    rows = [f"<tr><th>Component</th>{numbers('Features', *columns, tag='th')}<th></th></tr>"]
    for j, name in enumerate(components.names):
        cells = numbers(str(counts[j]), *(f"{column[j]:.1%}" for column in columns.values()))
        rows.append(f"<tr><td>{name}</td>{cells}{bar(shares[j] / (shares.max() or 1.0))}</tr>")
    return f'<div class="scrolls"><table>{"".join(rows)}</table></div>'


def _titles(components: Components) -> list[str]:
    return [f"{name} ({share:.1%})" for name, share in zip(components.names, components.shares, strict=True)]


def _scores(components: Components, samples: list[str], palette: Palette, scores: Array) -> list[Canvas]:
    titles = _titles(components)
    if len(titles) == 1:
        return [scatter(samples, palette, np.arange(1.0, len(samples) + 1), scores[:, 0], ("sample", titles[0]))]
    pairs = [(j - 1, j) for j in range(1, len(titles), 2)] + [(0, len(titles) - 1)] * (len(titles) % 2)
    return [
        scatter(samples, palette, scores[:, i], scores[:, j], (titles[i], titles[j])) for i, j in pairs[:_MOST_PLOTS]
    ]


def _preparation(source: Source, wish: Wish, of_samples: bool) -> str:
    if not of_samples:
        return "The covariance was turned into correlations." if wish.scale else "The matrix was used as it is."
    if wish.scale:
        last = "centred and scaled to unit variance"
    else:
        last = "and centred" if source.preparation else "centred, and kept in their own units"
    missing = {
        "fit": " Missing values were estimated with the fit. The scores and the heat map use those estimates.",
        "mean": " Any missing values had first been replaced by their feature's mean.",
    }
    cleaning = " The covariates were regressed out." * bool(source.adjust) + wish.robust * (
        " Each value was kept within three robust standard deviations of its feature's median, and samples that were "
        "still far from the rest were drawn in."
    )
    return f"The values were {source.preparation}{last}.{cleaning}{missing.get(source.reading['missing'], '')}"


def _method(wish: Wish, preparation: str) -> str:
    if wish.alpha is None:
        chosen = "The features that add the most variance were selected, and their loadings were then fitted again."
    else:
        chosen = f"A penalty on the size of the loadings (alpha = {wish.alpha:g}) set the weaker ones to zero."
    chosen += " Components were kept while they explained more than in permuted data." * (wish.n_components == "auto")
    chosen += " All components share the same features." * (wish.penalty == "l21")
    chosen += f" At most {wish.n_features} features were allowed in all." * bool(wish.n_features)
    return (
        f"<p>{preparation} A component is a weighted sum of features. Its weights are the "
        "<em>loadings</em>, which have unit length (their squares add up to one), so they are not correlations. "
        "Its value for a sample is that sample's <em>score</em>. As in ordinary principal "
        "component analysis, the loadings are orthogonal and chosen so that the scores vary as much as they can. "
        f"Here most are exactly zero, so each component can be read as a short list. {chosen}</p>"
        "<p>Scores of sparse components can be correlated, so each component is credited only with the variance "
        "that the earlier ones leave (Zou, Hastie and Tibshirani, <cite>Sparse Principal Component Analysis</cite>). "
        "A component's overall sign has no meaning. A feature that is left out may still matter: it can be "
        "nearly a copy of one that is kept.</p>"
    )


def _heat_map_rows(components: Components) -> Array:
    """By component, with the positive loadings first."""
    rows = in_turns(components.loadings, MOST_FEATURES)
    own = np.abs(components.loadings[rows]).argmax(axis=1)
    loadings = components.loadings[rows, own]
    return rows[np.lexsort((-np.abs(loadings), loadings < 0, own))]


def _biplot(
    components: Components, samples: Samples, palette: Palette, rows: Array, values: Any, figures: dict[str, str]
) -> str:
    """`values` are those of the features in `rows`."""
    if len(components.names) < 2:
        return ""
    values = values.toarray() if sparse.issparse(values) else values
    names = [components.features.label(i) for i in rows]
    scores = samples.scores[:, :2]
    first, second = _titles(components)[:2]
    plot = biplot(samples.names, palette, scores, arrows(names, values, scores), (first, second))
    figures[_BIPLOT] = as_file([plot], palette.entries())
    return f'<h2>Biplot</h2><p class="quiet">{BIPLOT_CAPTION}</p>{plot.inline()}'


def _samples(components: Components, given: Samples, figures: dict[str, str]) -> str:
    samples, scores, values, groups, associations = given
    palette = Palette(groups, len(samples))
    thinned = f" About {MOST_POINTS} of them are drawn, chosen at random." if len(samples) > MOST_POINTS else ""
    rows = _heat_map_rows(components)
    selected = len(components.ranked())
    which = f"The strongest {len(rows)} of the {selected}" if len(rows) < selected else "The"
    pointed = in_turns(components.loadings[:, :2], MOST_ARROWS)
    # Data in blocks is read once for both figures.
    needed = np.union1d(rows, pointed)
    values = values[:, needed].whole("The heat map") if isinstance(values, RowBlocks) else values[:, needed]
    plots = _scores(components, samples, palette, scores)
    labels = [components.features.label(i) for i in rows]
    heat = heat_map(values[:, np.searchsorted(needed, rows)], labels, samples, palette, scores[:, 0])
    figures[_SCORES] = as_file(plots, palette.entries())
    figures[_HEAT_MAP] = as_file([heat], palette.entries())
    return f"""<h2>Scores</h2><p class="quiet">Each point is a sample; point at it for its name.{thinned}</p>
{palette.legend()}{grid(plots)}
{_biplot(components, given, palette, pointed, values[:, np.searchsorted(needed, pointed)], figures)}
{traits.section(associations, figures)}
<h2>Heat map</h2><p class="quiet">{which} selected features, by component.
Samples are sorted by {"group and then by " if groups else ""}PC1; where there
are many, a column is the mean of several.</p>
{heat.inline()}"""


def _curves(components: Components, curves: list[Curve], figures: dict[str, str]) -> str:
    plots = [held_out(name, curve) for name, curve in zip(components.names, curves, strict=True) if curve.counts]
    figures[_CURVES] = as_file(plots)
    return f"""<h2>How many features</h2><p class="quiet">The variance that each count adds in held-out samples.
The band is one standard error of its loss against the best count, and the point is the count taken.</p>
{grid(plots)}"""


def _stability(components: Components, resamples: int, samples: Samples | None) -> str:
    if components.stability is None or not samples:
        return ""
    shares = components.stability[components.ranked()]
    return f"""<p>A feature's <em>stability</em> is the share of {resamples} refits, each to a random half of the
samples, that select it and whose other half confirms that it goes with its component. {stable_counts(shares)}</p>"""


@dataclass(frozen=True)
class Report:
    source: Source
    command: str
    components: Components
    #: Plain PCA's shares of the variance, where they are known.
    principal: Array | None
    wish: Wish
    result: Result
    curves: list[Curve]
    resamples: int
    notes: list[str]
    warnings: list[str]

    def files(self, samples: Samples | None) -> dict[str, str | None]:
        """The page and its figures. A fit of a covariance has no `samples`."""
        components, result, figures = self.components, self.result, dict[str, str]()
        lead = f"""{len(components.names)} component(s) explain <b>{components.shares.sum():.1%}</b> of the variance,
using <b>{len(components.ranked())}</b> of the {len(components.loadings)} features."""
        counts = np.count_nonzero(components.loadings, axis=0)
        lists = (
            weights(name, components.top(j, TOP), counts[j], components.stability_of_top(j, TOP))
            for j, name in enumerate(components.names)
        )
        shares = list(zip(components.names, (100 * components.shares).tolist(), strict=True))
        figures[_VARIANCE] = as_file([bars("share of the variance, %", shares)])
        figures[_LOADINGS] = as_file(
            [bars(f"loadings of {name}", components.top(j, TOP)) for j, name in enumerate(components.names)]
        )
        body = f"""<h2>Variance</h2>{_variance(components, self.principal)}
{_samples(components, samples, figures) if samples else ""}
<h2>Loadings</h2><p class="quiet">Blue is positive and orange is negative. Each component's loadings have unit length.
The selected features are ranked in features.csv.</p>{_stability(components, self.resamples, samples)}
<div class="grid">{"".join(lists)}</div>
{_curves(components, self.curves, figures) if self.curves else ""}
<h2>Method</h2>{_method(self.wish, _preparation(self.source, self.wish, samples is not None))}
<p class="quiet">{escape(result.message)}</p>"""
        warnings = [f"Not converged. {result.message}"] * (not result.converged) + self.warnings
        title = f"Sparse PCA of {Path(self.source.file).name}"
        html = page(title, lead, warnings, body, self.notes, self.command, figures)
        return {"report.html": html, **dict.fromkeys(FIGURE_FILES), **figures}

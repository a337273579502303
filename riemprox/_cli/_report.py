"""The HTML report: one file, with no script and nothing to fetch."""

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._pca.fit import Wish
from .._problem.result import Result
from ._components import Components, Groups
from ._figures import MOST_FEATURES, MOST_POINTS, Palette, heat_map, scatter

_TOP = 15
_MOST_PLOTS = 6
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2530; background: #fff; max-width: 1040px;
       margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere; }
h1 { font-size: 1.6em; margin-bottom: 0; } h2 { margin: 1.4em 0 .3em; font-size: 1.2em; }
h3 { margin: .4em 0; font-size: 1em; } small, .quiet { color: #5b6673; font-weight: normal; }
.warning { background: #fdf0e0; border-left: 4px solid #c8610a; padding: .5em 1em; }
.grid { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(400px, 100%), 1fr)); gap: .6em 2.5em; }
table { border-collapse: collapse; width: 100%; font-size: 14px; } th { text-align: left; }
td, th { padding: 1px 8px 1px 0; } .number { text-align: right; white-space: nowrap; width: 5em; }
.track { width: 35%; } .bar { height: 11px; background: #2468a8; } .negative { background: #c8610a; }
svg { width: 100%; max-width: 520px; } svg text { font-size: 11px; fill: #5b6673; }
svg.wide { max-width: none; } circle { opacity: .75; } .legend span { display: inline-block; margin-left: 1.1em; }
.legend i { display: inline-block; width: .8em; height: .8em; border-radius: 50%; margin-right: .3em; }
"""


def _bar(share: float, negative: bool = False) -> str:
    return f'<td class="track"><div class="bar{" negative" * negative}" style="width:{share:.1%}"></div></td>'


def _numbers(*cells: str, tag: str = "td") -> str:
    return "".join(f'<{tag} class="number">{cell}</{tag}>' for cell in cells)


def _variance(components: Components, principal: Array | None) -> str:
    shares, counts = components.shares, np.count_nonzero(components.loadings, axis=0)
    columns = {"Variance": shares, "Together": shares.cumsum()}
    columns |= {} if principal is None else {"Plain PCA": principal, "PCA together": principal.cumsum()}
    rows = [f"<tr><th>Component</th>{_numbers('Features', *columns, tag='th')}<th></th></tr>"]
    for j, name in enumerate(components.names):
        cells = _numbers(str(counts[j]), *(f"{column[j]:.1%}" for column in columns.values()))
        rows.append(f"<tr><td>{name}</td>{cells}{_bar(shares[j] / (shares.max() or 1.0))}</tr>")
    return f'<table style="max-width:860px">{"".join(rows)}</table>'


def _loadings(components: Components, j: int) -> str:
    top, count = components.top(j, _TOP), np.count_nonzero(components.loadings[:, j])
    rows = "".join(
        f"<tr><td>{escape(name)}</td>{_numbers(f'{value:+.3f}')}{_bar(abs(value / top[0][1]), value < 0)}</tr>"
        for name, value in top
    )
    shown = f"the largest {_TOP} of {count}" if count > _TOP else f"all {count}"
    return f"<div><h3>{components.names[j]} <small>{shown} features</small></h3><table>{rows}</table></div>"


def _scores(components: Components, samples: list[str], palette: Palette, scores: Array) -> str:
    titles = [f"{name} ({share:.1%})" for name, share in zip(components.names, components.shares, strict=True)]
    if len(titles) == 1:
        return scatter(samples, palette, np.arange(1.0, len(samples) + 1), scores[:, 0], ("sample", titles[0]))
    pairs = [(j - 1, j) for j in range(1, len(titles), 2)] + [(0, len(titles) - 1)] * (len(titles) % 2)
    return "".join(
        scatter(samples, palette, scores[:, i], scores[:, j], (titles[i], titles[j])) for i, j in pairs[:_MOST_PLOTS]
    )


def _method(wish: Wish) -> str:
    prepared = "centred and scaled to unit variance" if wish.scale else "centred, and kept in its own units"
    if wish.alpha is None:
        chosen = "The features that add the most variance were selected, and their loadings were then fitted again."
    else:
        chosen = f"A penalty on the size of the loadings (alpha = {wish.alpha:g}) set the weaker ones to zero."
    return (
        f"<p>Each feature was {prepared}. A component is a weighted sum of features. Its weights are the "
        "<em>loadings</em>, which have unit length (their squares add up to one), so they are not correlations. "
        "Its value for a sample is that sample's <em>score</em>. As in ordinary principal "
        "component analysis, the loadings are orthogonal and chosen so that the scores vary as much as they can. "
        f"Here most are exactly zero, so each component can be read as a short list. {chosen}</p>"
        "<p>Scores of sparse components can be correlated, so each component is credited only with the variance "
        "that the earlier ones leave (Zou, Hastie and Tibshirani, <cite>Sparse Principal Component Analysis</cite>). "
        "A component's overall sign has no meaning. A feature that is left out may still matter: it can be "
        "nearly a copy of one that is kept.</p>"
    )


def _samples(components: Components, samples: list[str], scores: Array, values: Any, groups: Groups | None) -> str:
    palette, ranked = Palette(groups, len(samples)), components.ranked()
    thinned = f" About {MOST_POINTS} of them are drawn, chosen at random." if len(samples) > MOST_POINTS else ""
    # The strongest of each component in turn, so that the last ones are seen too.
    strongest = np.abs(components.loadings[ranked]).argmax(axis=1)
    turn = np.array([np.count_nonzero(strongest[:i] == strongest[i]) for i in range(len(ranked))])
    shown = np.sort(np.argsort(turn, kind="stable")[:MOST_FEATURES])
    rows = ranked[shown[np.lexsort((components.loadings[ranked[shown], strongest[shown]] < 0, strongest[shown]))]]
    which = f"The strongest {len(rows)} of the {len(ranked)}" if len(rows) < len(ranked) else "The"
    return f"""<h2>Scores</h2><p class="quiet">Each point is a sample; point at it for its name.{thinned}</p>
{palette.legend()}<div class="grid">{_scores(components, samples, palette, scores)}</div>
<h2>Heat map</h2><p class="quiet">{which} selected features, by component. Red is two standard deviations above a
feature's mean and blue is two below. Samples are sorted by {"group and then by " if groups else ""}PC1; where there
are many, a column is the mean of several.</p>
{heat_map(values[:, rows], [components.features[i] for i in rows], samples, palette, scores[:, 0])}"""


@dataclass(frozen=True)
class Report:
    source: str
    components: Components
    #: Plain PCA's shares of the variance, where they are known.
    principal: Array | None
    wish: Wish
    result: Result
    notes: list[str]
    warnings: list[str]

    def html(self, *samples: Any) -> str:
        """`samples` are their names, scores, values and groups, unless the fit is of a covariance."""
        components, result = self.components, self.result
        title, used = f"Sparse PCA of {escape(self.source)}", len(components.ranked())
        warnings = [f"Not converged. {result.message}"] * (not result.converged) + self.warnings
        return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><style>{_STYLE}</style></head><body>
<h1>{title}</h1>
<p>{len(components.names)} component(s) explain <b>{components.shares.sum():.1%}</b> of the variance,
using <b>{used}</b> of the {len(components.features)} features.</p>
{"".join(f'<p class="warning">{escape(warning)}</p>' for warning in warnings)}
<h2>Variance</h2>{_variance(components, self.principal)}
{_samples(components, *samples) if samples else ""}
<h2>Loadings</h2><p class="quiet">Blue is positive and orange is negative. Each component's loadings have unit length.
The selected features are ranked in features.csv.</p>
<div class="grid">{"".join(_loadings(components, j) for j in range(len(components.names)))}</div>
<h2>Method</h2>{_method(self.wish)}
<h2>What was read</h2><ul>{"".join(f"<li>{escape(note)}</li>" for note in self.notes)}</ul>
<p class="quiet">{escape(result.message)}</p>
</body></html>
"""

"""The HTML report: one file, with no script and nothing to fetch."""

from html import escape

import numpy as np

from .._base.arrays import Array
from .._pca.fit import Wish
from .._problem.result import Result
from ._components import Components

_TOP = 15
_MOST_POINTS, _MOST_LABELS = 3000, 40
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2530; background: #fff; max-width: 1040px;
       margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere; }
h1 { font-size: 1.6em; margin-bottom: 0; } h2 { margin: 1.4em 0 .3em; font-size: 1.2em; }
h3 { margin: .4em 0; font-size: 1em; } small, .quiet { color: #5b6673; font-weight: normal; }
.warning { background: #fdf0e0; border-left: 4px solid #c8610a; padding: .5em 1em; }
.grid { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(400px, 100%), 1fr)); gap: .6em 2.5em; }
table { border-collapse: collapse; width: 100%; font-size: 14px; } th { text-align: left; }
td, th { padding: 1px 8px 1px 0; } .number { text-align: right; white-space: nowrap; width: 5em; }
.track { width: 45%; } .bar { height: 11px; background: #2468a8; } .negative { background: #c8610a; }
svg { width: 100%; max-width: 520px; } svg text { font-size: 11px; fill: #5b6673; }
"""


def _bar(share: float, negative: bool = False) -> str:
    return f'<td class="track"><div class="bar{" negative" * negative}" style="width:{share:.1%}"></div></td>'


def _numbers(*cells: str, tag: str = "td") -> str:
    return "".join(f'<{tag} class="number">{cell}</{tag}>' for cell in cells)


def _variance(components: Components) -> str:
    shares, counts = components.shares, np.count_nonzero(components.loadings, axis=0)
    rows = [f"<tr><th>Component</th>{_numbers('Features', 'Variance', 'Together', tag='th')}<th></th></tr>"]
    for name, count, share, total in zip(components.names, counts, shares, shares.cumsum(), strict=True):
        cells = _numbers(str(count), f"{share:.1%}", f"{total:.1%}")
        rows.append(f"<tr><td>{name}</td>{cells}{_bar(share / (shares.max() or 1.0))}</tr>")
    return f'<table style="max-width:640px">{"".join(rows)}</table>'


def _loadings(components: Components, j: int) -> str:
    top, count = components.top(j, _TOP), np.count_nonzero(components.loadings[:, j])
    rows = "".join(
        f"<tr><td>{escape(name)}</td>{_numbers(f'{value:+.3f}')}{_bar(abs(value / top[0][1]), value < 0)}</tr>"
        for name, value in top
    )
    shown = f"the largest {_TOP} of {count}" if count > _TOP else f"all {count}"
    return f"<div><h3>{components.names[j]} <small>{shown} features</small></h3><table>{rows}</table></div>"


def _axis(values: Array, low: float, high: float) -> tuple[Array, list[tuple[float, str]]]:
    """The positions of the values, and of some round numbers among them."""
    least, span = float(values.min()), float(np.ptp(values)) or 1.0
    decade = 10 ** np.floor(np.log10(span / 2))
    step = decade * next(factor for factor in (1, 2, 5, 10) if span / (decade * factor) <= 6)
    ticks = step * np.arange(np.ceil(least / step), (least + span) // step + 1) + 0.0
    stretch = (high - low) / span
    return low + (values - least) * stretch, [(low + (tick - least) * stretch, f"{tick:g}") for tick in ticks]


def _scatter(samples: list[str], across: Array, up: Array, titles: tuple[str, str]) -> str:
    (xs, x_ticks), (ys, y_ticks) = _axis(across, 85, 470), _axis(up, 300, 25)
    parts = ['<rect x="70" y="8" width="420" height="306" fill="none" stroke="#c5ccd4"/>']
    parts += [f'<text x="{x:.1f}" y="328" text-anchor="middle">{label}</text>' for x, label in x_ticks]
    parts += [f'<text x="65" y="{y + 4:.1f}" text-anchor="end">{label}</text>' for y, label in y_ticks]
    parts.append(f'<text x="280" y="346" text-anchor="middle">{titles[0]}</text>')
    parts.append(f'<text transform="translate(11 160) rotate(-90)" text-anchor="middle">{titles[1]}</text>')
    labelled: list[int] = []
    for i in np.unique(np.linspace(0, len(samples) - 1, _MOST_POINTS).astype(int)):
        place, name = f'cx="{xs[i]:.1f}" cy="{ys[i]:.1f}"', samples[i]
        parts.append(f'<circle {place} r="3.5" fill="#2468a8" opacity=".65"><title>{escape(name)}</title></circle>')
        crowded = any(abs(ys[i] - ys[k]) < 11 and abs(xs[i] - xs[k]) < 8 * min(len(name), 16) + 8 for k in labelled)
        if len(samples) <= _MOST_LABELS and not crowded:
            labelled.append(i)
            anchor = "end" if xs[i] > 400 else "start"
            parts.append(f'<text x="{xs[i]:.1f}" y="{ys[i] - 6:.1f}" text-anchor="{anchor}">{escape(name[:16])}</text>')
    return f'<svg viewBox="0 0 500 352" role="img" aria-label="{titles[1]} against {titles[0]}">{"".join(parts)}</svg>'


def _scores(components: Components, samples: list[str], scores: Array) -> str:
    titles = [f"{name} ({share:.1%})" for name, share in zip(components.names, components.shares, strict=True)]
    if len(titles) == 1:
        return _scatter(samples, np.arange(1.0, len(samples) + 1), scores[:, 0], ("sample", titles[0]))
    pairs = [(j - 1, j) for j in range(1, len(titles), 2)] + [(0, len(titles) - 1)] * (len(titles) % 2)
    return "".join(_scatter(samples, scores[:, i], scores[:, j], (titles[i], titles[j])) for i, j in pairs)


def _method(wish: Wish) -> str:
    prepared = "centred and scaled to unit variance" if wish.scale else "centred, and kept in its own units"
    if wish.alpha is None:
        chosen = "The features that add the most variance were selected, and their loadings were then fitted again."
    else:
        chosen = f"A penalty on the size of the loadings (alpha = {wish.alpha:g}) set the weaker ones to zero."
    return (
        f"<p>Each feature was {prepared}. A component is a weighted sum of features. Its weights are the "
        "<em>loadings</em>, and its value for a sample is that sample's <em>score</em>. As in ordinary principal "
        "component analysis, the loadings are orthogonal and chosen so that the scores vary as much as they can. "
        f"Here most are exactly zero, so each component can be read as a short list. {chosen}</p>"
        "<p>Scores of sparse components can be correlated, so each component is credited only with the variance "
        "that the earlier ones leave (Zou, Hastie and Tibshirani, <cite>Sparse Principal Component Analysis</cite>). "
        "A component's overall sign has no meaning. A feature that is left out may still matter: it can be "
        "nearly a copy of one that is kept.</p>"
    )


def report(
    source: str,
    components: Components,
    samples: list[str],
    scores: Array,
    wish: Wish,
    result: Result,
    notes: list[str],
) -> str:
    title, used = f"Sparse PCA of {escape(source)}", int(components.loadings.any(axis=1).sum())
    warning = "" if result.converged else f'<p class="warning">Not converged. {escape(result.message)}</p>'
    thinned = f" {_MOST_POINTS} evenly spaced samples are drawn." if len(samples) > _MOST_POINTS else ""
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><style>{_STYLE}</style></head><body>
<h1>{title}</h1>
<p>{len(components.names)} component(s) explain <b>{components.shares.sum():.1%}</b> of the variance,
using <b>{used}</b> of the {len(components.features)} features.</p>{warning}
<h2>Variance</h2>{_variance(components)}
<h2>Scores</h2><p class="quiet">Each point is a sample; point at it for its name.{thinned}</p>
<div class="grid">{_scores(components, samples, scores)}</div>
<h2>Loadings</h2><p class="quiet">Blue is positive and orange is negative. All of them are in loadings.csv.</p>
<div class="grid">{"".join(_loadings(components, j) for j in range(len(components.names)))}</div>
<h2>Method</h2>{_method(wish)}
<h2>What was read</h2><ul>{"".join(f"<li>{escape(note)}</li>" for note in notes)}</ul>
<p class="quiet">{escape(result.message)}</p>
</body></html>
"""

"""The frame of an HTML report: one file, with no script and nothing to fetch."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

import numpy as np

from riemprox import Array, __version__

from .canvas import Canvas

#: Where a report's figures are written as files.
FIGURES = "figures"
TOP = 15
#: A feature that this share of the resamples select is called stable.
_STABLE = 0.8
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2530; background: #fff; max-width: 1040px;
       margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere; }
h1 { font-size: 1.6em; margin-bottom: 0; } h2 { margin: 1.4em 0 .3em; font-size: 1.2em; }
h3 { margin: .4em 0; font-size: 1em; } small, .quiet { color: #5b6673; font-weight: normal; }
.warning { background: #fdf0e0; border-left: 4px solid #c8610a; padding: .5em 1em; }
.grid { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(400px, 100%), 1fr)); gap: .6em 2.5em; }
table { border-collapse: collapse; width: 100%; font-size: 14px; } th { text-align: left; overflow-wrap: normal; }
td, th { padding: 1px 8px 1px 0; } .number { text-align: right; width: 5em; } td.number { white-space: nowrap; }
.grid.small { grid-template-columns: repeat(auto-fill, minmax(min(300px, 100%), 1fr)); gap: .4em; }
.track { width: 25%; } .bar { height: 11px; background: #2468a8; } .negative { background: #c8610a; }
svg { display: block; max-width: 100%; height: auto; } .legend span { display: inline-block; margin-left: 1.1em; }
.legend i { display: inline-block; width: .8em; height: .8em; border-radius: 50%; margin-right: .3em; }
.scrolls { overflow-x: auto; } .scrolls table { max-width: 860px; } .scrolls td { white-space: nowrap; }
.effects td, .effects th { padding: 2px 8px; } .effects small { color: #3d4753; } .scrolls .effects { width: auto; }
.effects td:first-child { white-space: normal; min-width: 9em; padding-left: 0; }
.effects th:first-child { padding: 0; }
.effects tr { border-bottom: 1px solid #eef1f4; } summary { cursor: pointer; margin: .3em 0; }
@media (max-width: 480px) { .track { display: none; } th, td { font-size: 12px; } }
code { background: #f0f3f6; padding: .1em .3em; }
"""


def bar(share: float, negative: bool = False) -> str:
    return f'<td class="track"><div class="bar{" negative" * negative}" style="width:{share:.1%}"></div></td>'


def numbers(*cells: str, tag: str = "td") -> str:
    return "".join(f'<{tag} class="number">{cell}</{tag}>' for cell in cells)


def grid(plots: Iterable[Canvas], kind: str = "") -> str:
    return f'<div class="grid {kind}">{"".join(plot.inline() for plot in plots)}</div>'


def stable_counts(shares: Array) -> str:
    """Of the selected features' stabilities."""
    return (
        f"Of the {len(shares)} selected features, <b>{np.count_nonzero(shares >= _STABLE)}</b> reach {_STABLE}, and "
        f"{np.count_nonzero(shares < 0.5)} are below 0.5, as those that are picked by chance mostly are."
    )


def weights(
    title: str, top: Sequence[tuple[str, float]], count: int, stability: Sequence[float], word: str = "Loading"
) -> str:
    """A list of features, largest first."""
    more = [[f"{share:.2f}"] for share in stability] or [[]] * len(top)
    rows = "".join(
        f"<tr><td>{escape(name)}</td>{numbers(f'{value:+.3f}', *last)}{bar(abs(value / top[0][1]), value < 0)}</tr>"
        for (name, value), last in zip(top, more, strict=True)
    )
    heading = f"<tr><th></th>{numbers(word, 'Stability', tag='th')}<th></th></tr>" if len(stability) else ""
    shown = f"the largest {len(top)} of {count}" if count > len(top) else f"all {count}"
    return f"<div><h3>{escape(title)} <small>{shown} features</small></h3><table>{heading}{rows}</table></div>"


def page(
    title: str,
    lead: str,
    warnings: Iterable[str],
    body: str,
    notes: Iterable[str],
    command: str,
    figures: Mapping[str, str],
) -> str:
    """`lead` and `body` are HTML; the rest is plain text."""
    files = ", ".join(f"<code>{name}</code>" for name in figures)
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title><style>{_STYLE}</style></head><body>
<h1>{escape(title)}</h1>
<p>{lead}</p>
{"".join(f'<p class="warning">{escape(warning)}</p>' for warning in warnings)}
{body}
<h2>What was read</h2><ul>{"".join(f"<li>{escape(note)}</li>" for note in notes)}</ul>
<p>Made by riemprox {__version__}, with <code>{escape(command, quote=False)}</code></p>
{f'<p class="quiet">The figures are also files beside this page: {files}.</p>' if files else ""}
</body></html>
"""

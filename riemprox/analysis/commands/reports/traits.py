"""The part of a report that sets each score against each column that describes the samples."""

from html import escape

import numpy as np

from riemprox import Array

from ..associations import FILE, Association, Associations, Trait
from .axes import GRID, Scale, Ticks, below, framed
from .canvas import LINE, Box, Canvas, as_file, telling, width_of
from .page import FIGURES, grid
from .palette import BLUE

FIGURE = f"{FIGURES}/associations.svg"
#: The widths of a plot, of the boxes in one, and of the names beside those.
_WIDTH, _BOX_ROOM, _NAME_ROOM = 330, 190, 270
#: Boxes in a plot, points in a plot, and plots in all. These keep the page small enough to open at once.
_MOST_BOXES, _MOST_POINTS, _MOST_PLOTS = 20, 400, 400
#: So many columns' plots are unfolded, and are in the file.
_UNFOLDED = 3


def _dots(xs: Array, ys: Array) -> str:
    """As one path, which takes a fraction of the bytes that circles do."""
    moves = "".join(f"M{x:.0f} {y:.0f}h.1" for x, y in zip(xs.tolist(), ys.tolist(), strict=True))
    width = 5 if len(xs) < 100 else 3
    return f'<path d="{moves}" stroke="{BLUE}" stroke-opacity=".6" stroke-width="{width}" stroke-linecap="round"/>'


def _some(rows: Array) -> Array:
    return np.random.default_rng(0).choice(rows, min(len(rows), _MOST_POINTS), replace=False)


def _has_boxes(trait: Trait) -> bool:
    return trait.values is None or (trait.makes_groups and len(trait.levels) <= _MOST_BOXES)


def _largest_groups(trait: Trait) -> dict[str, Array]:
    """Their members, under a name with their number."""
    largest = np.sort(np.argsort(-np.bincount(trait.codes), kind="stable")[:_MOST_BOXES])
    names = telling(
        [f"{level:.10g}" if isinstance(level, float) else level for level in trait.levels[largest]], _NAME_ROOM
    )
    members = [trait.rows[trait.codes == k] for k in largest]
    return {f"{name} ({len(rows)})": rows for name, rows in zip(names, members, strict=True)}


def _boxes(groups: dict[str, Array], score: Array, title: str) -> Canvas:
    pitch = LINE + 8
    room = min(max(map(width_of, groups)), _NAME_ROOM)
    width = max(_WIDTH, room + _BOX_ROOM + 32)
    area = Box(room + 12, 6, width - 20, 6 + pitch * len(groups))
    canvas = Canvas(width, area.bottom + 40, title)
    across = Scale.of(score, area.left, area.right)
    for x, _ in across.ticks(5):
        canvas.line(x, area.top, x, area.bottom, GRID)
    below(canvas, area, across.ticks(5), title)
    are_few = sum(map(len, groups.values())) <= _MOST_POINTS
    rng = np.random.default_rng(0)
    for k, (name, rows) in enumerate(groups.items()):
        y = area.top + pitch * (k + 0.5)
        least, low, median, high, most = across(np.quantile(score[rows], [0, 0.25, 0.5, 0.75, 1]))
        canvas.text(area.left - 8, y + 4, name, "end", room)
        canvas.line(least, y, most, y, "#8a94a0")
        canvas.line(low, y, high, y, "#b9d0e8", LINE)
        if are_few:
            canvas.add(_dots(across(score[rows]), y + rng.uniform(-4, 4, len(rows))))
        canvas.line(median, y - LINE / 2, median, y + LINE / 2, "#1d2530", 2)
    return canvas


def _date_ticks(across: Scale) -> Ticks:
    days = across.least + across.span * np.array([0.1, 0.5, 0.9])
    return [(across(day), str(np.datetime64(int(day // 1), "D"))) for day in days]


def _cloud(trait: Trait, values: Array, score: Array, titles: tuple[str, str]) -> Canvas:
    area = Box(66, 6, _WIDTH - 12, 206)
    canvas = Canvas(_WIDTH, area.bottom + 40, titles[0])
    across = Scale.of(values, area.left + 10, area.right - 10)
    up = Scale.of(score, area.bottom - 8, area.top + 8)
    ticks = _date_ticks(across) if trait.kind == "date" else across.ticks(5)
    framed(canvas, area, ticks, up.ticks(5), titles)
    drawn = _some(np.arange(len(trait.rows)))
    canvas.add(_dots(across(values[trait.codes[drawn]]), up(score[trait.rows[drawn]])))
    return canvas


def _plots(each: Association, given: Associations) -> list[Canvas]:
    trait = each.trait
    named = list(zip(given.names, given.scores.T, each.shares, strict=True))
    if trait.values is not None and not _has_boxes(trait):
        return [
            _cloud(trait, trait.values, score, (f"{name} by {trait.name}: {share:.0%}", name))
            for name, score, share in named
        ]
    groups = _largest_groups(trait)
    return [_boxes(groups, score, f"{name} by {trait.name}: {share:.0%}") for name, score, share in named]


def _about(trait: Trait, samples: int) -> str:
    about = f"{trait.kind}s"
    if trait.makes_groups:
        about = f"{len(trait.levels)} {'groups' if trait.values is None else 'values, as groups'}"
    if len(trait.rows) < samples:
        about += f", in {len(trait.rows)} samples"
    return about


def _cell(each: Association, j: int) -> str:
    correlation = "" if each.correlations is None else f" <small>&rho;&nbsp;{each.correlations[j]:+.2f}</small>"
    return f'<td style="background:rgba(86,160,225,{0.7 * each.shares[j]:.2f})">{each.shares[j]:.0%}{correlation}</td>'


def _table(given: Associations) -> str:
    rows = [f"<tr><th>Column</th>{''.join(f'<th>{name}</th>' for name in given.names)}</tr>"]
    for each in given.found:
        name = f"{escape(each.trait.name)} <small>{_about(each.trait, len(given.scores))}</small>"
        rows.append(f"<tr><td>{name}</td>{''.join(_cell(each, j) for j in range(len(given.names)))}</tr>")
    return f'<div class="scrolls"><table class="effects">{"".join(rows)}</table></div>'


def section(given: Associations, figures: dict[str, str]) -> str:
    if not given.found:
        return ""
    plotted = given.found[: max(_MOST_PLOTS // len(given.names), 1)]
    plots = [_plots(each, given) for each in plotted]
    figures[FIGURE] = as_file([plot for own in plots[:_UNFOLDED] for plot in own], abreast=len(given.names))
    folds = []
    for k, (each, own) in enumerate(zip(plotted, plots, strict=True)):
        about = _about(each.trait, len(given.scores))
        if _has_boxes(each.trait) and len(each.trait.levels) > _MOST_BOXES:
            about += f"; the largest {_MOST_BOXES} are drawn"
        summary = f"<summary><b>{escape(each.trait.name)}</b> <small>{about}</small></summary>"
        size = "small" if own[0].width == _WIDTH else ""
        folds.append(f"<details{' open' if k < _UNFOLDED else ''}>{summary}{grid(own, size)}</details>")
    remarks = [
        "A box holds the middle half of a group, and its line spans all of it.",
        f"A plot has at most {_MOST_POINTS} points, chosen at random.",
    ]
    if len(plotted) < len(given.found):
        remarks.append(f"The strongest {len(plotted)} columns are plotted.")
    if given.left_out:
        remarks.append(f"Left out: {', '.join(f'{name} ({why})' for name, why in given.left_out.items())}.")
    return f"""<h2>Scores against what is known of the samples</h2>
<p class="quiet">The share of each score's variance that a column explains, less what chance gives with so many groups.
&rho; is the rank correlation. Each column is taken alone, so two that go together claim the same variance. With few
samples, a large share can still be chance. The values are in {FILE}.</p>{_table(given)}
<p class="quiet">{escape(" ".join(remarks))}</p>{"".join(folds)}"""

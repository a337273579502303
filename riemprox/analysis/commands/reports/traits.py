"""Plots of each score against each column that describes the samples.

There can be hundreds, and new axes are slow. So the plots of one column are drawn in turn on the same axes.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from riemprox import Array

from ..associations import Associations, Trait
from .figure import BLUE, GREY, INK, LEFT, Picture, Plot
from .labels import LINE, room_for, telling

#: Boxes in a plot, points in a plot, and plots in all. These keep the page small enough to open at once.
MOST_BOXES = 20
MOST_POINTS = 400
_MOST_PLOTS = 400
#: So many columns' plots are unfolded, and are in the file.
UNFOLDED = 3
#: Of the axes, so that three plots fit side by side on the page.
_WIDTH = 214
_HEIGHT = 200
#: matplotlib's arithmetic overflows near the largest float, which some programs write for a missing value.
_LARGEST = 1e300
#: The width that the names of groups may take.
_NAME_ROOM = 270


def _dots(plot: Plot, x: Array, y: Array) -> Any:
    """As lines of no length, which take a fraction of the bytes that markers do."""
    size = 5 if len(x) < 100 else 3
    return plot.lines([x, x], y, BLUE, size, alpha=0.6, solid_capstyle="round")


def _snapshot(plot: Plot, title: str, artists: list[Any]) -> Picture:
    picture = plot.picture(title)
    for artist in artists:
        artist.remove()
    return picture


def _boxes(trait: Trait, scores: Array, titles: list[str]) -> Iterator[Picture]:
    largest = np.sort(np.argsort(-np.bincount(trait.codes), kind="stable")[:MOST_BOXES])
    groups = [trait.rows[trait.codes == k] for k in largest]
    levels = [f"{level:.10g}" if isinstance(level, float) else level for level in trait.levels[largest]]
    names = [f"{name} ({len(rows)})" for name, rows in zip(telling(levels, _NAME_ROOM), groups, strict=True)]
    plot = Plot(_WIDTH, (LINE + 8) * len(names), max(room_for(names, _NAME_ROOM) + 12, LEFT))
    plot.axes.grid(axis="x")
    plot.name_rows(names)
    y = np.arange(len(groups))
    members = np.concatenate(groups)
    jittered = np.repeat(y, list(map(len, groups))) + np.random.default_rng(0).uniform(-0.2, 0.2, len(members))
    quartiles = np.array([np.quantile(scores[rows], [0, 0.25, 0.5, 0.75, 1], axis=0) for rows in groups])
    for title, score, (least, low, median, high, most) in zip(titles, scores.T, quartiles.T, strict=True):
        artists = [
            plot.x_axis(score, title),
            plot.lines([least, most], y, GREY),
            plot.lines([low, high], y, "#b9d0e8", LINE),
            plot.lines(median, [y - 0.32, y + 0.32], INK, 2, zorder=3),
        ]
        if len(members) <= MOST_POINTS:
            artists.append(_dots(plot, score[members], jittered))
        yield _snapshot(plot, title, artists)


def _clouds(trait: Trait, values: Array, given: Associations, titles: list[str]) -> Iterator[Picture]:
    size = len(trait.rows)
    drawn = np.random.default_rng(0).choice(size, min(size, MOST_POINTS), replace=False)
    plot = Plot(_WIDTH, _HEIGHT)
    for title, name, score in zip(titles, given.names, given.scores.T, strict=True):
        artists = [
            plot.x_axis(values, title),
            plot.y_axis(score, name),
            _dots(plot, values[trait.codes[drawn]], score[trait.rows[drawn]]),
        ]
        if trait.kind == "date":
            days = np.quantile(values[[0, -1]], [0.1, 0.5, 0.9])
            plot.axes.set_xticks(days, np.floor(days).astype("datetime64[D]"))
        yield _snapshot(plot, title, artists)


class Plotted(NamedTuple):
    trait: Trait
    #: One for each score.
    pictures: list[Picture]


def plotted(given: Associations) -> Iterator[Plotted]:
    """The strongest columns."""
    for trait, shares, _ in given.found[: max(_MOST_PLOTS // len(given.names), 1)]:
        titles = [f"{name} by {trait.name}: {share:.0%}" for name, share in zip(given.names, shares, strict=True)]
        if trait.values is None or (trait.makes_groups and len(trait.levels) <= MOST_BOXES):
            pictures = _boxes(trait, given.scores, titles)
        else:
            pictures = _clouds(trait, trait.values.clip(-_LARGEST, _LARGEST), given, titles)
        yield Plotted(trait, list(pictures))

"""Plots of scores, loadings and curves."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from matplotlib.patches import Circle

from riemprox import Array

from ...pca.validation import Curve
from ...ranking import unit
from ..components import strongest_rows
from .figure import BLUE, FAINT, INK, LEFT, ORANGE, Picture, Plot
from .labels import LINE, Space, legible, room_for, telling
from .palette import Palette

#: Plots of scores in a report.
MOST_PLOTS = 6
#: With more samples than this, none is named in a figure.
MOST_LABELS = 40
#: More arrows hide each other.
MOST_ARROWS = 12
#: So many points are drawn smaller and fainter.
_CROWD = 500
#: Of the axes, so that two plots fit side by side on the page.
_WIDTH = 384
_HEIGHT = 304
#: The widths that names may take.
_SAMPLE_ROOM = 120
_FEATURE_ROOM = 200
#: The length of an arrow for a correlation of one.
_RADIUS = 170


def held_out(name: str, curve: Curve) -> Picture:
    """The variance against the count, on a logarithmic axis, with one standard error either way."""
    title = f"held-out variance of {name}"
    x = np.log10(curve.counts)
    highs = curve.variances + curve.errors
    plot = Plot(_WIDTH, _HEIGHT)
    plot.x_axis([0, 1, x[-1]], "features")
    decades = range(int(max(x[-1], 1)) + 1)
    plot.axes.set_xticks(decades, [f"{10**k:,}" for k in decades])
    plot.y_axis([0, *curve.variances, *highs], title)
    plot.axes.fill_between(x, np.maximum(curve.variances - curve.errors, 0), highs, color=BLUE, alpha=0.15, lw=0)
    plot.axes.plot(x, curve.variances, color=BLUE, linewidth=2)
    chosen = np.c_[x, curve.variances][curve.counts.index(curve.chosen)]
    plot.axes.plot(*chosen, "o", color=ORANGE, markersize=9)
    plot.axes.annotate(curve.chosen, chosen, (0, 7), textcoords="offset points", ha="center", color=INK)
    return plot.picture(f"{title} against features")


def _add_samples(plot: Plot, palette: Palette, points: Array, opacity: float) -> None:
    radius = 3.5 if len(points) < _CROWD else 2.2
    for i, (x, y) in zip(palette.drawn, plot.pixels(points[palette.drawn]).round(1).tolist(), strict=True):
        plot.samples.append((x, y, radius, palette.colours[i], opacity, legible(palette.samples[i][:200])))


def scatter(palette: Palette, x: Array, y: Array, x_title: str, y_title: str) -> Picture:
    plot = Plot(_WIDTH, _HEIGHT)
    plot.x_axis(x, x_title)
    plot.y_axis(y, y_title)
    _add_samples(plot, palette, np.c_[x, y], 0.8)
    if len(x) <= MOST_LABELS:
        points = plot.pixels(np.c_[x, y])
        space = Space(plot.axes.bbox.get_points(), points, 3)
        names = telling(palette.samples, _SAMPLE_ROOM)
        # Those far from the middle are the ones that a reader asks about.
        distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
        for i in np.argsort(-distances, kind="stable"):
            plot.label(space, points[i], names[i], _SAMPLE_ROOM, angle=0.4, reach=20, color="#5b6673")
    return plot.picture(f"{y_title} against {x_title}")


class Arrow(NamedTuple):
    name: str
    #: The feature's correlations with the two scores.
    x: float
    y: float
    colour: str


def in_turns(weights: Array, count: int) -> Array:
    """The rows of the strongest features of each column in turn, so that the last columns are seen too."""
    ranked = [strongest_rows(column, count) for column in weights.T]
    rows = dict.fromkeys(i for turn in zip_longest(*ranked) for i in turn if i is not None)
    return np.array(list(rows)[:count], dtype=int)


def arrows(names: Sequence[str], values: Array, scores: Array, colour: str = INK) -> list[Arrow]:
    """For the columns of `values`, and two of `scores`."""
    features, axes = (unit((each - each.mean(axis=0)).T) for each in (values, scores))
    return [Arrow(name, x, y, colour) for name, (x, y) in zip(names, features @ axes.T, strict=True)]


def biplot(palette: Palette, scores: Array, features: Sequence[Arrow], x_title: str, y_title: str) -> Picture:
    room = room_for((each.name for each in features), _FEATURE_ROOM)
    half = _RADIUS + np.array([room + 30, 50])  # with space for the names around the circle
    plot = Plot(*2 * half)
    # The farthest samples lie a little outside the circle.
    per_pixel = np.abs(scores).max(axis=0) / (1.25 * _RADIUS)
    x_most, y_most = half * per_pixel
    plot.x_axis([-x_most, x_most], x_title)
    plot.y_axis([-y_most, y_most], y_title)
    plot.axes.axhline(color=FAINT, zorder=0)
    plot.axes.axvline(color=FAINT, zorder=0)
    centre = plot.pixels((0, 0))
    plot.axes.add_artist(Circle(tuple(centre), _RADIUS, fill=False, color=FAINT, transform=None))
    _add_samples(plot, palette, scores, 0.55 if len(scores) < _CROWD else 0.3)
    tips = centre + _RADIUS * np.array([(each.x, each.y) for each in features])
    shafts = np.linspace(centre, tips, _RADIUS // LINE).reshape(-1, 2)
    space = Space(plot.axes.bbox.get_points(), shafts, 2)
    backing = {"color": "white", "alpha": 0.6, "linewidth": 0, "pad": 0}
    head = {"head_width": 5, "head_length": 7, "length_includes_head": True}
    for (name, x, y, colour), tip in zip(features, tips, strict=True):
        plot.axes.arrow(*centre, *tip - centre, color=colour, transform=None, **head)
        plot.label(space, tip, name, _FEATURE_ROOM, np.arctan2(y, x), 2 * _RADIUS, color=colour, bbox=backing)
    return plot.picture(f"Biplot of {y_title} against {x_title}")


def bars(title: str, names: Sequence[str], values: Array, intervals: Array | None = None) -> Picture:
    """A bar for each name, perhaps with a line between two more values."""
    left = room_for(names, _FEATURE_ROOM) + 12
    plot = Plot(_WIDTH + LEFT - left, (LINE + 6) * max(len(names), 1), left)
    plot.axes.grid(axis="x")
    plot.name_rows(names)
    rows = np.arange(len(names))
    for colour, own in (BLUE, values >= 0), (ORANGE, values < 0):
        plot.lines(np.outer([0, 1], values[own]), rows[own], colour, LINE - 2)
    if intervals is not None:
        plot.lines(intervals.T, rows, INK, 2)
        values = np.append(values, intervals)
    plot.x_axis([0, *values], title)
    return plot.picture(title)

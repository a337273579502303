"""Plots of scores, loadings and curves."""

import math
from collections.abc import Sequence
from html import escape
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from riemprox import Array

from ...pca.validation import Curve
from ...ranking import unit
from ..components import strongest_rows
from .axes import GRID, Scale, below, framed
from .canvas import LINE, Box, Canvas, telling, width_of
from .palette import BLUE, ORANGE, Palette

#: With more samples than this, none is named in a figure.
MOST_LABELS = 40
#: So many points are drawn smaller and fainter.
_CROWD = 500
_WIDTH, _HEIGHT = 500, 352
_AREA = Box(76, 8, 490, 314)
_INK = "#1d2530"
#: The widths that the names of samples and of features may take.
_SAMPLE_ROOM, _FEATURE_ROOM = 120, 200


def _canvas(titles: tuple[str, str]) -> Canvas:
    return Canvas(_WIDTH, _HEIGHT, f"{titles[1]} against {titles[0]}")


def _across(values: Array) -> Scale:
    return Scale.of(values, _AREA.left + 15, _AREA.right - 20)


def _up(values: Array) -> Scale:
    return Scale.of(values, _AREA.bottom - 14, _AREA.top + 17)


def held_out(name: str, curve: Curve) -> Canvas:
    """The variance against the count, on a logarithmic axis, with one standard error either way."""
    titles = ("features", f"held-out variance of {name}")
    canvas = _canvas(titles)
    decades = max(np.log10(curve.counts[-1]), 1.0)
    highs = curve.variances + curve.errors
    lows = np.maximum(curve.variances - curve.errors, 0)
    across = _across(np.array([0, decades]))
    up = _up(np.r_[curve.variances, highs, 0])
    framed(canvas, _AREA, [(across(k), f"{10**k:,}") for k in range(int(decades) + 1)], up.ticks(), titles)
    xs = across(np.log10(curve.counts))

    def points(values: Array) -> list[str]:
        return [f"{x:.1f},{y:.1f}" for x, y in zip(xs, up(values), strict=True)]

    canvas.add(f'<polygon points="{" ".join(points(highs) + points(lows)[::-1])}" fill="{BLUE}" opacity=".15"/>')
    canvas.add(f'<polyline points="{" ".join(points(curve.variances))}" fill="none" stroke="{BLUE}" stroke-width="2"/>')
    k = curve.counts.index(curve.chosen)
    y = up(curve.variances[k])
    canvas.add(f'<circle cx="{xs[k]:.1f}" cy="{y:.1f}" r="5" fill="{ORANGE}"/>')
    canvas.label(xs[k], y, str(curve.chosen), room=_SAMPLE_ROOM, within=_AREA, reach=20, angle=2.3, colour=_INK)
    return canvas


def _points(canvas: Canvas, samples: list[str], palette: Palette, xs: Array, ys: Array, opacity: float) -> None:
    radius = 3.5 if len(samples) < _CROWD else 2.2
    canvas.add(f'<g fill-opacity="{opacity}">')
    for i in palette.drawn:
        place = f'cx="{xs[i]:.1f}" cy="{ys[i]:.1f}" r="{radius}"'
        canvas.add(f'<circle {place} fill="{palette.of(i)}"><title>{escape(samples[i][:200])}</title></circle>')
    canvas.add("</g>")


def scatter(samples: list[str], palette: Palette, x: Array, y: Array, titles: tuple[str, str]) -> Canvas:
    canvas = _canvas(titles)
    across = _across(x)
    up = _up(y)
    framed(canvas, _AREA, across.ticks(), up.ticks(), titles)
    xs = across(x)
    ys = up(y)
    _points(canvas, samples, palette, xs, ys, 0.8)
    if len(samples) > MOST_LABELS:
        return canvas
    for i in palette.drawn:
        canvas.keep_clear(xs[i], ys[i], 3)
    names = telling(samples, _SAMPLE_ROOM)
    # Those far from the middle are the ones that a reader asks about.
    for i in np.argsort(-np.hypot(xs - np.median(xs), ys - np.median(ys)), kind="stable"):
        canvas.label(xs[i], ys[i], names[i], room=_SAMPLE_ROOM, within=_AREA, reach=20, angle=0.4, colour="#5b6673")
    return canvas


class Arrow(NamedTuple):
    name: str
    #: The feature's correlations with the two scores.
    x: float
    y: float
    colour: str = _INK


#: More arrows hide each other.
MOST_ARROWS = 12
#: The length of an arrow for a correlation of one.
_RADIUS = 170


BIPLOT_CAPTION = (
    "Points are samples. Arrows are the strongest features, and reach to their correlations with the two scores; the "
    "circle is a correlation of one. Samples that lie in an arrow's direction tend to be high in that feature."
)


def in_turns(weights: Array, count: int) -> Array:
    """The rows of the strongest features of each column in turn, so that the last columns are seen too."""
    ranked = [strongest_rows(column, count) for column in weights.T]
    rows = dict.fromkeys(i for turn in zip_longest(*ranked) for i in turn if i is not None)
    return np.array(list(rows)[:count], dtype=int)


def arrows(names: Sequence[str], values: Array, scores: Array, colour: str = _INK) -> list[Arrow]:
    """For the columns of `values`, and two of `scores`."""
    features, axes = (unit((each - each.mean(axis=0)).T) for each in (values, scores))
    found = features @ axes.T
    return [Arrow(name, x, y, colour) for name, (x, y) in zip(names, found.tolist(), strict=True)]


def biplot(
    samples: list[str], palette: Palette, scores: Array, features: Sequence[Arrow], titles: tuple[str, str]
) -> Canvas:
    room = min(max((width_of(each.name) for each in features), default=0), _FEATURE_ROOM)
    half_width = _RADIUS + round(room) + 30
    area = Box(_AREA.left, 8, _AREA.left + 2 * half_width, 8 + 2 * (_RADIUS + 50))
    canvas = Canvas(area.right + 10, area.bottom + 38, f"Biplot of {titles[1]} against {titles[0]}")
    middle_x = (area.left + area.right) / 2
    middle_y = (area.top + area.bottom) / 2
    x_most, y_most = np.abs(scores).max(axis=0)
    across = Scale.of([-x_most, x_most], middle_x - 1.15 * _RADIUS, middle_x + 1.15 * _RADIUS)
    up = Scale.of([-y_most, y_most], middle_y + 1.15 * _RADIUS, middle_y - 1.15 * _RADIUS)
    framed(canvas, area, across.ticks(), up.ticks(), titles)
    canvas.line(area.left, middle_y, area.right, middle_y, GRID)
    canvas.line(middle_x, area.top, middle_x, area.bottom, GRID)
    canvas.add(f'<ellipse cx="{middle_x}" cy="{middle_y}" rx="{_RADIUS}" ry="{_RADIUS}" fill="none" stroke="{GRID}"/>')
    _points(canvas, samples, palette, across(scores[:, 0]), up(scores[:, 1]), 0.55 if len(samples) < _CROWD else 0.3)
    tips = [(middle_x + _RADIUS * each.x, middle_y - _RADIUS * each.y, math.atan2(each.y, each.x)) for each in features]
    for feature, (x, y, angle) in zip(features, tips, strict=True):
        canvas.line(middle_x, middle_y, x, y, feature.colour)
        place = f"translate({x:.1f} {y:.1f}) rotate({-math.degrees(angle):.0f})"
        canvas.add(f'<path d="M0 0L-8 3V-3Z" transform="{place}" fill="{feature.colour}"/>')
        for share in np.linspace(0, 1, _RADIUS // LINE):
            canvas.keep_clear(middle_x + share * (x - middle_x), middle_y + share * (y - middle_y), 2)
    for (name, *_, colour), (x, y, angle) in zip(features, tips, strict=True):
        canvas.label(x, y, name, room=_FEATURE_ROOM, within=area, reach=2 * _RADIUS, angle=angle, colour=colour)
    return canvas


def bars(title: str, items: Sequence[tuple[str, float]], intervals: Array | None = None) -> Canvas:
    """A bar for each name and value, perhaps with a line between two more values."""
    pitch = LINE + 6
    room = min(max((width_of(name) for name, _ in items), default=0), _FEATURE_ROOM)
    area = Box(room + 12, 8, _WIDTH - 24, 8 + pitch * len(items))
    canvas = Canvas(_WIDTH, area.bottom + 44, title)
    ends = [] if intervals is None else intervals.ravel().tolist()
    across = Scale.of([0, *ends, *(value for _, value in items)], area.left, area.right)
    for x, _ in across.ticks():
        canvas.line(x, area.top, x, area.bottom, GRID)
    below(canvas, area, across.ticks(), title)
    for k, (name, value) in enumerate(items):
        y = area.top + pitch * (k + 0.5)
        canvas.text(area.left - 8, y + 4, name, "end", room)
        canvas.line(across(0), y, across(value), y, ORANGE if value < 0 else BLUE, 0.6 * pitch)
        if intervals is not None:
            canvas.line(across(intervals[k, 0]), y, across(intervals[k, 1]), y, "#111", 2)
    return canvas

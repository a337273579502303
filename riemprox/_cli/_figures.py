"""The report's pictures, as inline SVG."""

import re
from collections import Counter
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._data.scaling import Moments
from .._data.sites import Sites
from .._pca.validation import Curve
from ._components import Groups

MOST_POINTS, _MOST_LABELS = 3000, 40
#: Rows and columns of the heat map. More would be thinner than they can be read.
MOST_FEATURES, _MOST_COLUMNS = 60, 120
#: Colours that stay apart with the common kinds of colour blindness come first.
_COLOURS = "0072b2 e69f00 009e73 cc79a7 d55e00 56b4e9 332288 999933 882255 222222 88ccaa aa4499 ddcc77 661100".split()  # noqa: SIM905
_OTHERS = "#aab0b8"
_LEGEND_ENTRY = 240
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


class Palette:
    """A colour for each of the largest groups."""

    def __init__(self, groups: Groups | None, size: int) -> None:
        self.groups, self.cells = groups, groups.cells if groups else [""] * size
        self.sizes = Counter(self.cells)
        named = sorted(name for name, _ in self.sizes.most_common(len(_COLOURS)) if name or not groups)
        self.colours = {name: f"#{colour}" for name, colour in zip(named, _COLOURS, strict=False)}

    def of(self, i: int) -> str:
        return self.colours.get(self.cells[i], _OTHERS)

    def drawn(self) -> Array:
        """The samples to draw, in an order that favours no group. A rare group keeps some of its own."""
        order, seen = np.random.default_rng(0).permutation(len(self.cells)), Counter[str]()
        rare = [
            i
            for i in order[MOST_POINTS:]
            if self.cells[i] in self.colours and seen.update([self.cells[i]]) is None and seen[self.cells[i]] <= 10
        ]  # type: ignore[func-returns-value]
        return np.r_[order[:MOST_POINTS], rare].astype(int)

    def entries(self) -> list[tuple[str, str, int]]:
        """Each colour, with its group's name and size."""
        entries = [(colour, name, self.sizes[name]) for name, colour in self.colours.items()]
        rest = len(self.cells) - sum(size for *_, size in entries)
        return entries + [(_OTHERS, "others, or no group", rest)] * bool(rest) if self.groups else []

    def legend(self) -> str:
        if not self.groups:
            return ""
        items = (
            f'<span><i style="background:{c}"></i>{escape(name[:60])} <small>({size})</small></span>'
            for c, name, size in self.entries()
        )
        return f'<p class="legend"><b>{escape(self.groups.name)}</b>{"".join(items)}</p>'


def _axis(values: Array, low: float, high: float) -> tuple[Array, list[tuple[float, str]]]:
    """The positions of the values, and of some round numbers among them."""
    least, span = float(values.min()), float(np.ptp(values)) or 1.0
    decade = 10 ** np.floor(np.log10(span / 2))
    step = decade * next(factor for factor in (1, 2, 5, 10) if span / (decade * factor) <= 6)
    ticks = step * np.arange(np.ceil(least / step), (least + span) // step + 1) + 0.0
    stretch = (high - low) / span
    return low + (values - least) * stretch, [(low + (tick - least) * stretch, f"{tick:g}") for tick in ticks]


def _frame(x_ticks: list[tuple[float, str]], y_ticks: list[tuple[float, str]], titles: tuple[str, str]) -> list[str]:
    parts = ['<rect x="70" y="8" width="420" height="306" fill="none" stroke="#c5ccd4"/>']
    parts += [f'<text x="{x:.1f}" y="328" text-anchor="middle">{label}</text>' for x, label in x_ticks]
    parts += [f'<text x="65" y="{y + 4:.1f}" text-anchor="end">{label}</text>' for y, label in y_ticks]
    parts.append(f'<text x="280" y="346" text-anchor="middle">{titles[0]}</text>')
    parts.append(f'<text transform="translate(11 160) rotate(-90)" text-anchor="middle">{titles[1]}</text>')
    return parts


def _panel(parts: list[str], titles: tuple[str, str]) -> str:
    return f'<svg viewBox="0 0 500 352" role="img" aria-label="{titles[1]} against {titles[0]}">{"".join(parts)}</svg>'


def held_out(name: str, curve: Curve) -> str:
    """The variance against the count, on a logarithmic axis, with one standard error either way."""
    span, size = max(np.log10(curve.counts[-1]), 1.0), len(curve.counts)
    xs, titles = 85 + 385 * np.log10(curve.counts) / span, ("features", f"held-out variance of {name}")
    ys, y_ticks = _axis(
        np.r_[curve.variances, curve.variances + curve.errors, np.maximum(curve.variances - curve.errors, 0), 0],
        300,
        25,
    )
    parts = _frame([(85 + 385 * k / span, f"{10**k:,}") for k in range(int(span) + 1)], y_ticks, titles)
    line, high, low = ([f"{x:.1f},{y:.1f}" for x, y in zip(xs, each, strict=True)] for each in ys[:-1].reshape(3, size))
    parts.append(f'<polygon points="{" ".join(high + low[::-1])}" fill="#0072b2" opacity=".15"/>')
    parts.append(f'<polyline points="{" ".join(line)}" fill="none" stroke="#0072b2" stroke-width="2"/>')
    x, y = xs[k := curve.counts.index(curve.chosen)], ys[k]
    parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="5" fill="#d55e00"/>')
    parts.append(f'<text x="{x - 8:.1f}" y="{y - 6:.1f}" text-anchor="end">{curve.chosen}</text>')
    return _panel(parts, titles)


def as_file(panels: Sequence[str], palette: Palette | None = None) -> str:
    """Inline figures, two abreast and with their legend, as an SVG file that needs no page."""
    width, height = map(int, panels[0].split('viewBox="0 0 ')[1].partition('"')[0].split())
    across, entries = min(len(panels), 2), palette.entries() if palette else []
    per_line = across * width // _LEGEND_ENTRY
    top, parts = 18 * -(-len(entries) // per_line), []
    for k, (colour, name, size) in enumerate(entries):
        x, y = 20 + _LEGEND_ENTRY * (k % per_line), 13 + 18 * (k // per_line)
        parts.append(
            f'<circle cx="{x}" cy="{y - 4}" r="5" fill="{colour}"/>'
            f'<text x="{x + 9}" y="{y}">{escape(name[:30])} ({size})</text>'
        )
    for k, panel in enumerate(panels):
        inside = panel.partition(">")[2].removesuffix("</svg>")
        parts.append(f'<g transform="translate({width * (k % across)} {top + height * (k // across)})">{inside}</g>')
    width, height = width * across, top + height * -(-len(panels) // across)
    return _NOT_XML.sub(
        "\ufffd",
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" '
        f'font-family="sans-serif" font-size="11" fill="#1d2530"><rect width="{width}" height="{height}" fill="#fff"/>'
        f"{''.join(parts)}</svg>\n",
    )


def scatter(samples: list[str], palette: Palette, across: Array, up: Array, titles: tuple[str, str]) -> str:
    (xs, x_ticks), (ys, y_ticks) = _axis(across, 85, 470), _axis(up, 300, 25)
    parts, labelled = _frame(x_ticks, y_ticks, titles), list[int]()
    radius = 3.5 if len(samples) < 500 else 2.2
    for i in palette.drawn():
        place, name = f'cx="{xs[i]:.1f}" cy="{ys[i]:.1f}"', samples[i]
        parts.append(f'<circle {place} r="{radius}" fill="{palette.of(i)}"><title>{escape(name[:60])}</title></circle>')
        crowded = any(abs(ys[i] - ys[k]) < 11 and abs(xs[i] - xs[k]) < 8 * min(len(name), 16) + 8 for k in labelled)
        if len(samples) <= _MOST_LABELS and not crowded:
            labelled.append(i)
            anchor = "end" if xs[i] > 400 else "start"
            parts.append(f'<text x="{xs[i]:.1f}" y="{ys[i] - 6:.1f}" text-anchor="{anchor}">{escape(name[:16])}</text>')
    return _panel(parts, titles)


def bars(title: str, items: Sequence[tuple[str, float]], intervals: Array | None = None) -> str:
    """A bar for each name and value, perhaps with a line between two more values."""
    values, count = np.array([value for _, value in items]), len(items)
    ends = np.c_[values, values] if intervals is None else intervals
    xs, ticks = _axis(np.r_[values, ends[:, 0], ends[:, 1], 0], 165, 480)
    pitch, zero, title = min(300 / count, 30), xs[-1], escape(title[:80])
    parts = [
        f'<path d="M{x:.1f} 8V314" stroke="#e1e5ea"/><text x="{x:.1f}" y="328" text-anchor="middle">{text}</text>'
        for x, text in ticks
    ]
    parts.append(f'<text x="320" y="346" text-anchor="middle">{title}</text>')
    for k, ((name, value), x, low, high) in enumerate(zip(items, *xs[:-1].reshape(3, count), strict=True)):
        y, colour = 12 + pitch * (k + 0.5), "#c8610a" if value < 0 else "#2468a8"
        parts.append(f'<text x="158" y="{y + 4:.1f}" text-anchor="end">{escape(name[:24])}</text>')
        parts.append(f'<path d="M{zero:.1f} {y:.1f}H{x:.1f}" stroke="{colour}" stroke-width="{0.6 * pitch:.1f}"/>')
        parts += (
            [] if intervals is None else [f'<path d="M{low:.1f} {y:.1f}H{high:.1f}" stroke="#111" stroke-width="2"/>']
        )
    return _panel(parts, ("name", title))


def _colour_bar(left: int, top: int) -> list[str]:
    parts = [
        f'<rect x="{left + 5 * k}" y="{top}" width="5.4" height="10" fill="{_shade(z)}"/>'
        for k, z in enumerate(np.linspace(-2, 2, 41))
    ]
    parts += [f'<text x="{left + 102 + 50 * z}" y="{top + 23}" text-anchor="middle">{z}</text>' for z in range(-2, 3)]
    return [*parts, f'<text x="{left + 215}" y="{top + 9}">standard deviations from the mean</text>']


def _shade(z: float) -> str:
    strength, full = min(abs(z) / 2, 1.0), (178, 24, 43) if z > 0 else (33, 102, 172)
    return "#" + "".join(f"{round(250 + strength * (channel - 250)):02x}" for channel in full)


def heat_map(values: Any, features: list[str], samples: list[str], palette: Palette, key: Array) -> str:
    """Standardized features, with the samples sorted by group and then by `key`. Many samples share a column."""
    moments = Moments.of(values, Sites())
    factors = moments.unit_factors() * moments.samples**0.5
    others = np.array([palette.of(i) == _OTHERS for i in range(len(key))])
    order = np.lexsort((key, others, np.unique(palette.cells, return_inverse=True)[1]))
    columns = np.array_split(order, min(len(order), _MOST_COLUMNS))
    left, top, width, height = 170, 16, min(820 / len(columns), 60), 13
    parts, bottom = [], top + height * len(features)
    for k, members in enumerate(columns):
        x, middle = f'x="{left + k * width:.1f}" width="{width + 0.4:.1f}"', members[len(members) // 2]
        parts += [f'<rect {x} y="2" height="10" fill="{palette.of(middle)}"/>'] if palette.groups else []
        cells = enumerate((values[members].mean(axis=0) - moments.mean) * factors)
        parts += [
            f'<rect {x} y="{top + i * height}" height="{height + 0.4}" fill="{_shade(cell)}"/>' for i, cell in cells
        ]
        if len(order) <= _MOST_LABELS:
            place = f"translate({left + (k + 0.5) * width:.1f} {bottom + 8}) rotate(-50)"
            parts.append(f'<text transform="{place}" text-anchor="end">{escape(samples[middle][-20:])}</text>')
    for i, name in enumerate(features):
        parts.append(
            f'<text x="{left - 6}" y="{top + (i + 1) * height - 3}" text-anchor="end">{escape(name[:24])}</text>'
        )
    bottom += 100 if len(order) <= _MOST_LABELS else 12
    parts, box = parts + _colour_bar(left, bottom), f"0 0 1000 {bottom + 30}"
    return f'<svg class="wide" viewBox="{box}" role="img" aria-label="Heat map">{"".join(parts)}</svg>'

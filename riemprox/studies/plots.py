"""A study's figures, at the size at which a journal prints them: curves, and performance profiles."""

import io
import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from riemprox import Array, InputError
from riemprox.support import unknown, warn
from riemprox.toolkit import EPSILON

from .report import curve_name
from .rows import GAP, by_setting, grouped, is_solved, setting_words

#: In inches: a column of a two-column page.
_COLUMN = 3.3
#: The height of a line of panels, and that of the title and the axis that one setting's panels share.
_PANEL = 1.05
_MARGINS = 0.45
#: The height of a line of the legend, the width of its sample of a curve, and that of a character.
_LINE = 0.14
_SAMPLE = 0.45
_CHARACTER = 0.06
#: In points, as a caption's small print.
_FONT = 7
_MOST_SETTINGS = 32
_GRID_POINTS = 150
_LONGEST_LABEL = 50
#: Okabe and Ito's, which stay apart for colour-blind readers. The three lists differ in length, so pairs do not repeat.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9")
_DASHES = ((), (4, 1.5), (1, 1), (5, 1.2, 1, 1.2), (2.2, 1), (5, 1, 1, 1, 1, 1), (8, 2), (1, 2.2))
_MARKERS = "os^vDP<X>"
_QUANTITIES = {GAP: "gap to the best $F$", "F": "$F$", "stationarity": "stationarity"}
_ACROSS = ("seconds", "gradients", "iteration")
#: What a profile can be against: the column of a row, and the words under the axis.
_EFFORTS = {
    "seconds": ("seconds", "time, as a multiple of the quickest method's"),
    "cpu_seconds": ("cpu_seconds", "CPU time, as a multiple of the least"),
    "gradients": ("work", "gradients, as a multiple of the fewest"),
    "iteration": ("iterations", "iterations, as a multiple of the fewest"),
}
#: A metric that is never negative gets a logarithmic axis if it varies by this factor, as an error does.
_WIDE = 100
#: Seconds below which clocks tell no times apart.
_TICK = 1e-6


def _style(number: int) -> dict[str, Any]:
    dashes = _DASHES[number % len(_DASHES)]
    line = {"color": _COLOURS[number % len(_COLOURS)], "linestyle": (0, dashes) if dashes else "-", "linewidth": 1.0}
    return line | {"marker": _MARKERS[number % len(_MARKERS)], "markersize": 2.8}


def _literal(words: str) -> str:
    """matplotlib reads $ as mathematics, and hides a label that starts with an underscore."""
    if len(words) > _LONGEST_LABEL:
        words = f"{words[: _LONGEST_LABEL // 2]}...{words[-_LONGEST_LABEL // 2 :]}"
    return re.sub("^_", " _", words).replace("$", r"\$")


def _label(found: Any, method: str) -> str:
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(found.latex[method])
    except (KeyError, ValueError):  # matplotlib knows less than LaTeX
        return _literal(method)
    return found.latex[method]


def _methods(found: Any) -> list[str]:
    return list(dict.fromkeys(row["method"] for row in found.rows))


def _legend(figure: Any, found: Any, width: float, height: float) -> None:
    """Above the panels, which then have this size."""
    from matplotlib.lines import Line2D

    methods = _methods(found)
    longest = min(max(map(len, methods), default=1), _LONGEST_LABEL)
    across = max(int(width / (_SAMPLE + _CHARACTER * longest)), 1)
    down = math.ceil(len(methods) / across)
    lines = [Line2D([], [], label=_label(found, method), **_style(number)) for number, method in enumerate(methods)]
    spacing = {"handlelength": 3, "columnspacing": 1, "handletextpad": 0.4, "labelspacing": 0.3, "borderpad": 0}
    if lines:
        across = math.ceil(len(methods) / down)
        figure.legend(handles=lines, loc="outside upper center", ncols=across, frameon=False, fontsize=_FONT, **spacing)
    figure.set_size_inches(width, height + _LINE * down)


def _tidy(panel: Any, x: str, y: str) -> None:
    panel.tick_params(labelsize=_FONT - 1, length=2, pad=1.5)
    panel.minorticks_off()
    panel.grid(alpha=0.3, linewidth=0.4)
    panel.set_xlabel(x, fontsize=_FONT, labelpad=1)
    panel.set_ylabel(y, fontsize=_FONT, labelpad=1)


def quartiles(curves: Sequence[tuple[Array, Array]], *, linear: bool = False) -> tuple[Array, Array] | None:
    """A grid, and the runs' quartiles on it. A run keeps its last value. Axes are logarithmic, but for a `linear` y."""
    to_axis, from_axis = (np.positive, np.positive) if linear else (np.log, np.exp)
    shown = []
    for x, y in curves:
        keep = (x > 0) & np.isfinite(y)
        if keep.any():
            shown.append((x[keep], y[keep]))
    if not shown:
        return None
    ends = [x[-1] for x, _ in shown]
    first = max(x[0] for x, _ in shown)
    last = max(ends)
    grid = np.geomspace(first, last, _GRID_POINTS if last > first else 1)
    values = [np.interp(np.log(grid), np.log(x), to_axis(y)) for x, y in shown]
    levels = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
    # The line ends where the median does, or the slowest run would make a method look slow.
    end = max(np.flatnonzero(np.diff(levels[1], prepend=np.nan))[-1], np.searchsorted(grid, np.median(ends)))
    return grid[: end + 1], from_axis(levels[:, : end + 1])


def _floor(quantity: str, values: Array, rows: list[dict[str, Any]]) -> float | None:
    """A logarithmic axis has no zero, so a run ends at the least value that any shows. None for a linear axis."""
    values = values[np.isfinite(values)]
    if quantity in (GAP, "stationarity"):
        size = max((abs(row["F"]) for row in rows if math.isfinite(row["F"] or 0) and row["F"]), default=1.0)
        above_rounding = values[values > (EPSILON * size if quantity == GAP else EPSILON)]
        return above_rounding.min() if above_rounding.size else EPSILON * size
    positive = values[values > 0]
    if positive.size and values.min() >= 0 and positive.max() >= _WIDE * positive.min():
        return positive.min()
    return None


def _draw(panel: Any, found: Any, rows: list[dict[str, Any]], across: str, quantity: str) -> None:
    runs: dict[str, list[tuple[Array, Array]]] = {}
    for row in rows:
        curve = found.curves.get(found.label(row), {})
        if quantity in curve:
            x, y = np.array([curve[across], curve[quantity]], float)
            runs.setdefault(row["method"], []).append((x, y))
    floor = _floor(quantity, np.concatenate([[], *(y for curves in runs.values() for _, y in curves)]), rows)
    for number, method in enumerate(_methods(found)):
        curves = [(x, y if floor is None else np.maximum(y, floor)) for x, y in runs.get(method, ())]
        if drawn := quartiles(curves, linear=floor is None):
            grid, (low, median, high) = drawn
            style = _style(number)
            panel.plot(grid, median, label=_label(found, method), markevery=[len(grid) - 1], **style)
            panel.fill_between(grid, low, high, color=style["color"], alpha=0.16, linewidth=0)
    panel.set_xscale("log")
    panel.xaxis.get_major_locator().set_params(numticks=5)
    if floor is not None:
        panel.set_yscale("log")
        panel.yaxis.get_major_locator().set_params(numticks=5)


def convergence(figure: Any, found: Any, y: Sequence[str] = (), against: Sequence[str] = ()) -> None:
    """For each setting, a panel of each quantity against each effort."""
    reported = found.report.get("curves", (GAP, "stationarity"))
    quantities = [curve_name(found, name) for name in y or reported]
    if "stationarity" in quantities and "stationarity" not in reported:
        raise InputError("The stationarity was not measured along these runs, since the curves of [report] lack it.")
    efforts = against or _ACROSS[:2]
    for name in set(efforts) - set(_ACROSS):
        raise unknown("value of against:", name, _ACROSS)
    settings = by_setting(found.varied, found.rows)
    if len(settings) > _MOST_SETTINGS:
        warn(f"The figure shows the first {_MOST_SETTINGS} of {len(settings)} settings.")
        settings = settings[:_MOST_SETTINGS]
    across = max(math.ceil(math.sqrt(len(settings) / 2)), 1)
    down = max(math.ceil(len(settings) / across), 1)
    grid = figure.add_gridspec(down, across)
    for number, (setting, rows) in enumerate(settings):
        block = figure.add_subfigure(grid[divmod(number, across)])
        title = ", ".join(setting_words(setting))
        if title:
            block.suptitle(_literal(title), fontsize=_FONT + 1)
        panels = block.subplots(len(quantities), len(efforts), sharex="col", sharey="row", squeeze=False)
        for line, quantity in zip(panels, quantities, strict=True):
            for panel, spent in zip(line, efforts, strict=True):
                _draw(panel, found, rows, spent, quantity)
                _tidy(panel, x=spent, y=_QUANTITIES.get(quantity) or _literal(quantity))
                panel.label_outer()
    lines = max(len(quantities), 2 / len(efforts))  # a panel that has the whole width is higher too
    _legend(figure, found, _COLUMN * across, (_PANEL * lines + _MARGINS) * down)


def metrics(figure: Any, found: Any, y: Sequence[str] = (), against: Sequence[str] = ()) -> None:
    """The same for the problem's own metrics."""
    names = y or found.metrics
    if not names:
        raise InputError("This study's problems have no metrics.")
    convergence(figure, found, names, against)


def performance_ratios(found: Any, column: str) -> Array:
    """For each instance and method, its effort over the least of any that solved the instance; or infinity."""
    methods = _methods(found)
    instances = grouped([row for row in found.rows if row["status"] != "interrupted"], found.varied)
    efforts = np.full((len(instances), len(methods)), np.inf)
    for own, (_, rows) in zip(efforts, instances, strict=True):
        for row in filter(is_solved, rows):
            if row[column] is None:
                raise InputError(f"Some of these runs are of a release that did not record {column}.")
            own[methods.index(row["method"])] = row[column]
    # A start that is an answer takes no effort, and that has no multiples.
    efforts = np.maximum(efforts, _TICK if column.endswith("seconds") else 1.0)
    return efforts / efforts.min(axis=1, keepdims=True, initial=1e100)


def profile(figure: Any, found: Any, y: Sequence[str] = (), against: Sequence[str] = (), by: str = "seconds") -> None:
    """Dolan and More's profile: the share of instances that a method solves within a factor of the least effort."""
    if y or len(against) > 1:
        raise InputError("A profile has no y, and is against one measure of effort.")
    by = against[0] if against else by
    if by not in _EFFORTS:
        raise unknown("value of against:", by, _EFFORTS)
    column, words = _EFFORTS[by]
    methods = _methods(found)
    ratios = performance_ratios(found, column)
    end = 1.3 * ratios[ratios < np.inf].max(initial=1.5)
    panel = figure.subplots()
    for number, own in enumerate(np.sort(ratios.T)):
        factors = np.r_[1.0, own[own < np.inf], end]
        shares = np.searchsorted(own, factors, side="right") / max(len(own), 1)
        panel.step(
            factors, shares, where="post", label=_label(found, methods[number]), markevery=[-2], **_style(number)
        )
    panel.set_xscale("log", base=2)
    panel.xaxis.set_major_formatter("{x:g}")
    panel.set_ylim(-0.03, 1.03)
    _tidy(panel, x=words, y="share of instances solved")
    _legend(figure, found, _COLUMN, 0.62 * _COLUMN)


KINDS: dict[str, Callable[..., None]] = {
    "convergence": convergence,
    "metrics": metrics,
    "profile": profile,
    "gradient_profile": partial(profile, by="gradients"),
}
FILES = [f"{kind}.{form}" for kind in KINDS for form in ("png", "pdf")]


def rendered(figure: Any, form: str) -> bytes:
    from matplotlib import rc_context

    stream = io.BytesIO()
    with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):  # publishers refuse the default, Type 3
        figure.savefig(stream, format=form, dpi=min(300, 4000 / max(figure.get_size_inches())))
    return stream.getvalue()

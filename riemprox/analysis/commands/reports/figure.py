"""A matplotlib figure with fixed margins, which becomes SVG. Lengths are in pixels.

Automatic layout would take several times as long as the drawing. Names are plain text, and not tick labels, which are
slow too.
"""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context, style
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from riemprox import Array

from .labels import FONT, FONT_SIZE, GAP, LINE, Space, legible, shortened, width_of

BLUE = "#2468a8"
ORANGE = "#c8610a"
INK = "#1d2530"
GREY = "#8a94a0"
FAINT = "#e1e5ea"
_TEXT = "#3d4753"
_STYLE = {
    "svg.fonttype": "none",
    "font.family": [FONT, "sans-serif"],
    "font.sans-serif": [FONT],
    "font.size": FONT_SIZE,
    "text.parse_math": False,
    "text.color": _TEXT,
    "axes.edgecolor": "#c5ccd4",
    "axes.facecolor": "none",
    "axes.axisbelow": True,
    "axes.titley": 1.0,  # or matplotlib measures all text to find it
    "grid.color": FAINT,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": _TEXT,
    "ytick.labelcolor": _TEXT,
    "xtick.major.pad": 2,
    "ytick.major.pad": 2,
    "lines.linewidth": 1,
    "lines.solid_capstyle": "butt",
    "path.simplify": False,
    "path.snap": False,
}
#: The margins hold a title and a number such as -1.25e+07; or, at the right, half of one.
LEFT = 84
_BELOW = 40
_RIGHT = 32
_ABOVE = 8
_MOST_TICKS = 6


@contextmanager
def drawing() -> Iterator[None]:
    """Figures are made in here, where no `matplotlibrc` changes them."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")  # text stays text
        yield


class Picture(NamedTuple):
    width: int
    height: int
    description: str
    #: SVG elements.
    shapes: str
    #: Each sample's x, y, radius, colour, opacity and name. matplotlib cannot show a name under the pointer, so a
    #: template draws these.
    samples: list[tuple[Any, ...]]


def _limits(values: Any) -> tuple[float, float]:
    """With a margin, and apart even if all values are equal."""
    low, high = MaxNLocator().nonsingular(np.min(values), np.max(values))
    margin = 0.05 * (high - low)
    return low - margin, high + margin


def _ticks(limits: tuple[float, float], length: float) -> tuple[Array, list[str]]:
    """As many round numbers as can stand side by side."""
    low, high = limits
    for count in range(_MOST_TICKS, 0, -1):
        ticks = np.asarray(MaxNLocator(count, steps=[1, 2, 5, 10], min_n_ticks=1).tick_values(low, high))
        pitch = length * (ticks[1] - ticks[0]) / (high - low)
        ticks = ticks[(low <= ticks) & (ticks <= high)]
        texts = [f"{tick:.6g}" for tick in ticks]
        if all(width_of(text) + GAP < pitch for text in texts):
            break
    return ticks, texts


def _shapes(svg: str) -> str:
    """What is inside matplotlib's document, made fit to share a page with many others.

    A shortened name gets its tooltip, the ids that would repeat go, and paths are cut to a tenth of a pixel.
    """
    svg = svg[svg.index("<g ") : svg.rindex("</svg>")]
    svg = re.sub(r"""<g id=(["'])name:(.*?)\1>""", r"<g><title>\2</title>", svg)
    svg = re.sub(r'<g id="[^"]*"', "<g", svg)
    svg = re.sub(r'<path d="[^"]*', lambda path: re.sub(r"(?<=\.\d)\d+| \n", "", path[0]), svg)
    return re.sub(r"\n *", "", svg)


class Plot:
    """Axes of this width and height, with margins around them."""

    def __init__(
        self, width: float, height: float, left: float = LEFT, below: float = _BELOW, above: float = _ABOVE
    ) -> None:
        self.size = np.ceil([left + width + _RIGHT, below + height + above]).astype(int)
        self.figure = Figure(self.size / 72, dpi=72, frameon=False)
        self.axes = self.add_axes(left, below, width, height)
        self.samples: list[tuple[Any, ...]] = []

    def add_axes(self, *bounds: float) -> Any:
        axes = self.figure.add_axes(np.divide(bounds, np.tile(self.size, 2)), xticks=[], yticks=[])
        for axis in axes.xaxis, axes.yaxis:
            axis.set_label_coords(0, 0)  # or matplotlib measures all text to place these empty labels
        return axes

    def pixels(self, points: Any) -> Array:
        return self.axes.transData.transform(points)

    def text(self, place: Any, text: str, room: float, **options: Any) -> Any:
        """If it is shortened to fit its `room`, all of it is shown under the pointer."""
        text = legible(text)
        short = shortened(text, room)
        options = {"ha": "center", "va": "center_baseline", "rotation_mode": "anchor"} | options
        if short != text:
            options["gid"] = f"name:{text}"
        x, y = place / self.size
        return self.figure.text(x, y, short, **options)

    def x_axis(self, values: Any, title: str) -> Any:
        """Spans these values. Returns the title's artist."""
        area = self.axes.bbox
        limits = self.axes.set_xlim(_limits(values))
        self.axes.set_xticks(*_ticks(limits, area.width))
        room = min(width_of(title), self.size[0] - GAP)
        middle = min(area.intervalx.mean(), self.size[0] - (room + GAP) / 2)
        return self.text((middle, area.y0 - 2 * LINE), title, room)

    def y_axis(self, values: Any, title: str) -> Any:
        """As `x_axis`."""
        area = self.axes.bbox
        limits = self.axes.set_ylim(_limits(values))
        self.axes.set_yticks(*_ticks(limits, np.inf))
        return self.text((LINE / 2, area.intervaly.mean()), title, area.height, rotation=90)

    def name_rows(self, names: Sequence[str]) -> None:
        """The rows 0, 1, ... from the top, in the left margin."""
        self.axes.set_ylim(max(len(names), 1) - 0.5, -0.5)
        right = self.axes.bbox.x0 - GAP
        for k, name in enumerate(names):
            self.text((right, self.pixels((0, k))[1]), name, right - 1, ha="right")

    def lines(self, x: Any, y: Any, colour: str, width: float = 1, **options: Any) -> Any:
        """Each column of `x` and `y` has the ends of one. They become one path, which is quick and small."""
        x, y = np.broadcast_arrays(x, y)
        gaps = np.full(x.shape[1], np.nan)
        path = [np.vstack([ends, gaps]).ravel("F") for ends in (x, y)]
        return self.axes.plot(*path, color=colour, linewidth=width, scalex=False, scaley=False, **options)[0]

    def label(
        self, space: Space, point: Array, text: str, room: float, angle: float, reach: float, **options: Any
    ) -> None:
        """Beside a point, or joined to it by a line. It is left out if there is no free place."""
        found = space.take(point, width_of(shortened(legible(text), room)), angle, reach)
        if found is None:
            return
        place, alignment = found
        self.text(place, text, room, ha=alignment, **options)
        if np.linalg.norm(place - point) > GAP + LINE / 2:
            self.axes.plot(*np.c_[point, place], color=GREY, linewidth=0.5, transform=None)

    def picture(self, description: str) -> Picture:
        description = legible(description)
        stream = io.StringIO()
        with rc_context({"svg.hashsalt": f"of {description}"}):  # ids then differ in a page, but not between runs
            FigureCanvasSVG(self.figure).print_svg(stream)
        return Picture(self.size[0], self.size[1], description, _shapes(stream.getvalue()), self.samples)

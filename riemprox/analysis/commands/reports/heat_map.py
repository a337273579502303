"""The selected features' values in the samples."""

from typing import Any

import numpy as np

from riemprox import Array, Team

from ...preparation.scaling import Moments
from .canvas import LINE, Canvas, telling, width_of
from .palette import OTHERS, Palette
from .plots import MOST_LABELS

#: Rows and columns. More would be thinner than they can be read.
MOST_FEATURES, _MOST_COLUMNS = 60, 120
_WIDTH, _WIDEST_COLUMN = 1000, 60
#: The room that the names of features and of samples may take.
_FEATURE_ROOM, _SAMPLE_ROOM = 240, 160
_COLOUR_BAR = 430


def _shade(z: float) -> str:
    strength = min(abs(z) / 2, 1.0)
    full = (178, 24, 43) if z > 0 else (33, 102, 172)
    return "#" + "".join(f"{round(250 + strength * (channel - 250)):02x}" for channel in full)


def _colour_bar(canvas: Canvas, left: float, top: float) -> None:
    for k, z in enumerate(np.linspace(-2, 2, 41)):
        canvas.add(f'<rect x="{left + 5 * k}" y="{top}" width="5.4" height="10" fill="{_shade(z)}"/>')
    for tick in range(-2, 3):
        canvas.text(left + 102 + 50 * tick, top + 23, str(tick), "middle")
    canvas.text(left + 215, top + 9, "standard deviations from the mean")


def heat_map(values: Any, features: list[str], samples: list[str], palette: Palette, key: Array) -> Canvas:
    """Standardized features, with the samples sorted by group and then by `key`. Many samples share a column."""
    moments = Moments.of(values, Team())
    factors = moments.unit_factors() * moments.samples**0.5
    others = np.array([palette.of(i) == OTHERS for i in range(len(key))])
    order = np.lexsort((key, np.unique(palette.cells, return_inverse=True)[1], others))
    columns = np.array_split(order, min(len(order), _MOST_COLUMNS))
    are_named = len(order) <= MOST_LABELS
    shown = telling(samples, _SAMPLE_ROOM) if are_named else []
    left = round(min(max(map(width_of, features), default=0), _FEATURE_ROOM)) + 8
    names = round(min(max(map(width_of, shown)), _SAMPLE_ROOM)) + 8 if are_named else 0
    width = min((_WIDTH - left - 1) / len(columns), _WIDEST_COLUMN)
    top = 16
    bottom = top + LINE * len(features)
    canvas = Canvas(left + max(width * len(columns) + 1, _COLOUR_BAR), bottom + names + 42, "Heat map")
    for k, members in enumerate(columns):
        x = f'x="{left + k * width:.1f}" width="{width + 0.4:.1f}"'
        middle = members[len(members) // 2]
        if palette.groups:
            canvas.add(f'<rect {x} y="2" height="10" fill="{palette.of(middle)}"/>')
        for i, cell in enumerate((values[members].mean(axis=0) - moments.mean) * factors):
            canvas.add(f'<rect {x} y="{top + i * LINE}" height="{LINE + 0.4}" fill="{_shade(cell)}"/>')
        if are_named:
            canvas.text(left + (k + 0.5) * width + 4, bottom + 5, shown[middle], "end", _SAMPLE_ROOM, upright=True)
    for i, name in enumerate(features):
        canvas.text(left - 6, top + (i + 1) * LINE - 3, name, "end", _FEATURE_ROOM)
    _colour_bar(canvas, left, bottom + names + 12)
    return canvas

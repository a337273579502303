"""The selected features' values in the samples."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgba_array

from riemprox import Array, Team

from ...preparation.scaling import Moments
from .figure import Picture, Plot
from .labels import GAP, LINE, room_for, telling
from .palette import OTHERS, Palette
from .plots import MOST_LABELS

#: More rows or columns would be thinner than they can be read.
MOST_FEATURES = 60
_MOST_COLUMNS = 120
#: Of the cells and the features' names together.
_WIDTH = 964
_WIDEST_COLUMN = 60
#: The widths that names may take.
_FEATURE_ROOM = 240
_SAMPLE_ROOM = 160
#: The width of the colour bar, which its title needs.
_COLOUR_BAR = 200
_SHADES = {"cmap": "RdBu_r", "vmin": -2, "vmax": 2}
_CELLS = {"aspect": "auto", "interpolation": "none"}
#: Many samples of sparse data share a score, and rounding errors must not choose their order.
_KEY_DIGITS = 9


def heat_map(values: Any, features: list[str], palette: Palette, key: Array) -> Picture:
    """Standardized features, with the samples sorted by group and then by `key`. Many samples share a column."""
    groups = np.unique(palette.cells, return_inverse=True)[1]
    key = np.round(key / (np.abs(key).max() or 1.0), _KEY_DIGITS)
    order = np.lexsort((key, groups, np.array(palette.colours) == OTHERS))
    columns = np.array_split(order, min(len(order), _MOST_COLUMNS))
    moments = Moments.of(values, Team())
    means = np.array([values[members].mean(axis=0) for members in columns])
    cells = (means - moments.mean) * moments.unit_factors() * moments.samples**0.5
    samples = []
    if len(order) <= MOST_LABELS:
        samples = telling([palette.samples[i] for i in order], _SAMPLE_ROOM)

    left = room_for(features, _FEATURE_ROOM) + 12
    width = np.clip(_WIDEST_COLUMN * len(columns), _COLOUR_BAR, _WIDTH - left)
    below = room_for(samples, _SAMPLE_ROOM) + 5 * LINE
    plot = Plot(width, LINE * len(features), left, below, above=LINE + 2)
    plot.axes.imshow(cells.T, **_SHADES, **_CELLS)
    plot.name_rows(features)
    for k, name in enumerate(samples):
        plot.text((plot.pixels((k, 0))[0], below - GAP), name, _SAMPLE_ROOM, ha="right", rotation=90)
    if palette.groups:
        colours = to_rgba_array([palette.colours[members[len(members) // 2]] for members in columns])
        plot.add_axes(left, plot.axes.bbox.y1 + 4, width, 10).imshow([colours], **_CELLS)
    bar = plot.add_axes(left, 3 * LINE, _COLOUR_BAR, 10)
    bar.imshow([np.linspace(-2, 2, 41)], extent=(-2, 2, 0, 1), **_SHADES, **_CELLS)
    bar.set_xticks(range(-2, 3))
    plot.text((left, LINE), "standard deviations from the mean", _COLOUR_BAR, ha="left")
    return plot.picture("Heat map")

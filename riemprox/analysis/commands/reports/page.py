"""Fills in a report's templates: one page with no script and nothing to fetch, and its figures as files."""

import math
from collections.abc import Sequence
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from riemprox import __version__

from ..associations import FILE, Associations
from ..components import Weights
from . import PAGE, figure_file, traits
from .figure import Picture
from .labels import legible, shortened
from .palette import MOST_POINTS, Palette
from .plots import bars

#: Features in a list.
_TOP = 15
#: The size of an entry in the legend of a file.
_ENTRY_WIDTH = 240
_ENTRY_HEIGHT = 18

_TEMPLATES = Environment(loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined)
_TEMPLATES.filters |= {"show": format, "legible": legible, "shortened": shortened}
_TEMPLATES.globals |= {
    "version": __version__,
    "TOP": _TOP,
    "MOST_POINTS": MOST_POINTS,
    "ASSOCIATIONS_FILE": FILE,
    "traits": traits,
}


def top_bars(title: str, weights: Weights, j: int) -> Picture:
    rows = weights.strongest(j, _TOP)
    return bars(title, weights.features.labels(rows), weights.values[rows, j])


class Page:
    """Collects the figures of a report. Those of these `names` that it does not get have no file."""

    def __init__(self, names: Sequence[str]) -> None:
        self._files: dict[str, str | None] = dict.fromkeys(map(figure_file, names))
        self._figures: dict[str, list[Picture]] = {}
        self._plotted: list[traits.Plotted] = []

    def add(self, name: str, pictures: list[Picture], palette: Palette | None = None, abreast: int = 2) -> None:
        """In their file, the pictures stand in rows, under the palette's legend."""
        pitch = max(picture.width for picture in pictures)
        width = pitch * min(len(pictures), abreast)
        per_line = max(width // _ENTRY_WIDTH, 1)
        legend = []
        for k, entry in enumerate(palette.legend if palette else []):
            line, place = divmod(k, per_line)
            legend.append((_ENTRY_WIDTH * place, _ENTRY_HEIGHT * line, entry))
        height = _ENTRY_HEIGHT * math.ceil(len(legend) / per_line)
        panels = []
        for start in range(0, len(pictures), abreast):
            row = pictures[start : start + abreast]
            panels += [(pitch * k, height, picture) for k, picture in enumerate(row)]
            height += max(picture.height for picture in row)
        template = _TEMPLATES.get_template("figure.svg")
        self._files[figure_file(name)] = template.render(width=width, height=height, legend=legend, panels=panels)
        self._figures[name] = pictures

    def add_associations(self, given: Associations) -> None:
        self._plotted = list(traits.plotted(given))
        unfolded = [picture for each in self._plotted[: traits.UNFOLDED] for picture in each.pictures]
        if unfolded:
            self.add("associations", unfolded, abreast=len(given.names))

    def files(self, template: str, **facts: Any) -> dict[str, str | None]:
        facts |= {"figures": self._figures, "files": map(figure_file, self._figures), "plotted": self._plotted}
        return {PAGE: _TEMPLATES.get_template(template).render(facts)} | self._files

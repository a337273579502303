"""Scales with round ticks, and a frame for a plot."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .canvas import Box, Canvas, width_of

Ticks = Sequence[tuple[float, str]]
GRID = "#e1e5ea"


class Scale(NamedTuple):
    """From values to positions."""

    least: float
    span: float
    start: float
    end: float

    @classmethod
    def of(cls, values: Any, start: float, end: float) -> "Scale":
        return cls(float(np.min(values)), float(np.ptp(values)) or 1.0, start, end)

    def __call__(self, values: Any) -> Any:
        return self.start + (values - self.least) * (self.end - self.start) / self.span

    def ticks(self, most: int = 6) -> Ticks:
        """The positions of some round numbers, and their text."""
        decade = 10 ** np.floor(np.log10(self.span / most))
        step = decade * next(factor for factor in (1, 2, 5, 10, 20) if self.span / (decade * factor) <= most)
        values = step * np.arange(np.ceil(self.least / step), (self.least + self.span) // step + 1) + 0.0
        return [(self(value), f"{value:.6g}") for value in values]


def below(canvas: Canvas, area: Box, ticks: Ticks, title: str) -> None:
    for x, text in ticks:
        canvas.line(x, area.bottom, x, area.bottom + 3, "#8a94a0")
        canvas.text(x, area.bottom + 15, text, "middle")
    middle = (area.left + area.right) / 2
    if middle + width_of(title) / 2 > canvas.width:
        middle = canvas.width / 2
    canvas.text(middle, area.bottom + 32, title, "middle", canvas.width - 2)


def framed(canvas: Canvas, area: Box, x_ticks: Ticks, y_ticks: Ticks, titles: tuple[str, str]) -> None:
    size = f'width="{area.right - area.left}" height="{area.bottom - area.top}"'
    canvas.add(f'<rect x="{area.left}" y="{area.top}" {size} fill="none" stroke="#c5ccd4"/>')
    below(canvas, area, x_ticks, titles[0])
    for y, text in y_ticks:
        canvas.line(area.left - 3, y, area.left, y, "#8a94a0")
        canvas.text(area.left - 5, y + 4, text, "end")
    canvas.text(12, (area.top + area.bottom) / 2, titles[1], "middle", area.bottom - area.top, upright=True)

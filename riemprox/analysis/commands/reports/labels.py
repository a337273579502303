"""Fits names into a figure: how wide they are, how they are shortened, and where they overlap nothing."""

import os
import re
from collections.abc import Iterable
from functools import cache

import numpy as np
from matplotlib.font_manager import findfont, get_font

from riemprox import Array

#: It comes with matplotlib. It is among the widest fonts, so text also fits if the reader's is another.
FONT = "DejaVu Sans"
FONT_SIZE = 11
#: The height of a line of text.
LINE = 14
#: The width of a character that the font lacks. The reader's fonts may have it.
_UNKNOWN_WIDTH = 1.3 * FONT_SIZE
#: A label is tried in these directions from its point, starting with the preferred one.
_TURNS = np.radians([0, 25, -25, 50, -50, 75, -75, 100, -100, 140, -140, 180])
#: The least distance from a label to its point.
GAP = 6
_DOTS = "\u2026"


def legible(text: str) -> str:
    """On one line, and without the characters that XML forbids."""
    return re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", re.sub(r"\s", " ", text))


@cache
def _advance(character: str) -> float:
    font = get_font(findfont(FONT))
    if not font.get_char_index(ord(character)):
        return _UNKNOWN_WIDTH
    font.set_size(FONT_SIZE, 72)
    return font.load_char(ord(character)).linearHoriAdvance / 2**16


def width_of(text: str) -> float:
    return sum(map(_advance, text))


def room_for(names: Iterable[str], most: float) -> float:
    return min(max(map(width_of, names), default=0), most)


def shortened(text: str, room: float) -> str:
    """Without its middle, if it is too long. Names mostly differ at one of their ends."""
    short = text
    kept = min(len(text), int(room / width_of("i")))
    while kept >= 0 and width_of(short) > room:
        tail = kept // 2
        short = text[: kept - tail] + _DOTS + text[len(text) - tail :]
        kept -= 1
    return short


def _without_common_start(names: list[str]) -> list[str]:
    words = re.sub(r"[^\W_]*$", "", os.path.commonprefix(names))  # noqa: RUF071
    if not words:
        return names
    return [_DOTS + name.removeprefix(words) for name in names]


def telling(names: list[str], room: float) -> list[str]:
    """Names that are too long lose the whole words that all of them start or end with."""
    if len(set(names)) < 2 or max(map(width_of, names)) <= room:
        return names
    backwards = [name[::-1] for name in _without_common_start(names)]
    return [name[::-1] for name in _without_common_start(backwards)]


class Space:
    """The part of a plot that is still free for labels. Boxes are given by their centres and half their sizes."""

    def __init__(self, corners: Array, marks: Array, radius: float) -> None:
        self._low, self._high = corners
        self._centres = marks
        self._halves = np.full(marks.shape, radius)

    def take(self, point: Array, width: float, angle: float, reach: float) -> tuple[Array, str] | None:
        """The nearest free place within `reach` of a point, and how text is aligned there. None if there is none."""
        half = np.array([width, LINE]) / 2
        across = np.cos(angle + _TURNS)
        up = np.sin(angle + _TURNS)
        # Text that is nearly above or below its point is centred.
        sides = np.sign(across).astype(int) * (abs(across) > 0.3)
        for distance in np.arange(GAP, reach + 1, LINE / 2):
            anchors = point + np.c_[distance * across, (distance + half[1]) * up]
            centres = anchors + np.outer(sides, [half[0], 0])
            is_inside = (self._low <= centres - half) & (centres + half <= self._high)
            overlaps = abs(centres[:, None] - self._centres) < half + self._halves
            for k in np.flatnonzero(is_inside.all(axis=1) & ~overlaps.all(axis=2).any(axis=1)):
                self._centres = np.vstack([self._centres, centres[k]])
                self._halves = np.vstack([self._halves, half])
                return anchors[k], ("right", "center", "left")[sides[k] + 1]
        return None

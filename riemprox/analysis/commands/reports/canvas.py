"""An SVG drawing that knows where its text is, so that no label overlaps another or leaves the picture."""

import math
import re
import unicodedata
from collections.abc import Sequence
from html import escape
from itertools import takewhile
from typing import NamedTuple

FONT_SIZE = 11
#: The room that a line of text takes, and how much of that lies above its baseline.
LINE, _ASCENT = 14, 11
#: In units of the font's size, no less than in the widest common sans-serif fonts. The reader's font is unknown.
_WIDTHS = (
    dict.fromkeys(map(chr, range(33, 127)), 0.84)
    | dict.fromkeys("abcdeghknopqsuvxyz0123456789_$?", 0.65)
    | dict.fromkeys("frt()[]-!", 0.46)
    | dict.fromkeys("ijl.,:;' ", 0.36)
    | dict.fromkeys("mwMW@%", 1.08)
)
_OTHER_WIDTH = 1.3
_START = {"start": 0.0, "middle": 0.5, "end": 1.0}
#: A label is tried in these directions from its point, in degrees from the preferred one.
_TURNS = (0, 25, -25, 50, -50, 75, -75, 100, -100, 140, -140, 180)
#: A label that is farther than this from its point is joined to it by a line.
_CLOSE = 8
_DOTS = "\u2026"
_LAST_WORD = re.compile(r"[^\W_]*$")
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def width_of(text: str) -> float:
    return FONT_SIZE * sum(_WIDTHS.get(c, _OTHER_WIDTH) for c in text if not unicodedata.combining(c))


def shortened(text: str, room: float) -> str:
    """Without its middle, if it is too long. Names mostly differ at one of their ends."""
    if width_of(text) <= room:
        return text
    for kept in range(min(len(text), int(room / width_of("i"))), 0, -1):
        tail = kept // 2
        short = f"{text[: kept - tail]}{_DOTS}{text[len(text) - tail :]}"
        if width_of(short) <= room:
            return short
    return _DOTS


def _common_start(names: Sequence[str]) -> int:
    """Its length, in whole words."""
    common = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return len(_LAST_WORD.sub("", "".join(letters[0] for letters in common)))


def telling(names: Sequence[str], room: float) -> Sequence[str]:
    """Names that are too long lose the whole words that all of them start or end with."""
    if len(set(names)) < 2 or max(map(width_of, names)) <= room:
        return names
    start = _common_start(names)
    end = _common_start([name[start:][::-1] for name in names])
    before = _DOTS if start else ""
    after = _DOTS if end else ""
    return [f"{before}{name[start : len(name) - end]}{after}" for name in names]


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    def meets(self, other: "Box") -> bool:
        across = self.left < other.right and other.left < self.right
        return across and self.top < other.bottom and other.top < self.bottom

    def holds(self, other: "Box") -> bool:
        across = self.left <= other.left and other.right <= self.right
        return across and self.top <= other.top and other.bottom <= self.bottom


def _box(x: float, y: float, width: float, anchor: str, upright: bool = False) -> Box:
    before = _START[anchor] * width
    if upright:
        return Box(x - _ASCENT, y + before - width, x - _ASCENT + LINE, y + before)
    return Box(x - before, y - _ASCENT, x - before + width, y - _ASCENT + LINE)


class Canvas:
    """All text that it is given is plain, and is escaped here."""

    def __init__(self, width: float, height: float, description: str) -> None:
        self.width = math.ceil(width)
        self.height = math.ceil(height)
        self.description = description
        self._shapes: list[str] = []
        self._texts: list[str] = []
        self._taken: list[Box] = []

    def add(self, *shapes: str) -> None:
        self._shapes += shapes

    def line(self, x: float, y: float, to_x: float, to_y: float, colour: str, width: float = 1) -> None:
        self.add(f'<path d="M{x:.1f} {y:.1f}L{to_x:.1f} {to_y:.1f}" stroke="{colour}" stroke-width="{width:.3g}"/>')

    def keep_clear(self, x: float, y: float, radius: float) -> None:
        self._taken.append(Box(x - radius, y - radius, x + radius, y + radius))

    def _is_free(self, box: Box, within: Box) -> bool:
        return within.holds(box) and not any(box.meets(other) for other in self._taken)

    def text(
        self, x: float, y: float, text: str, anchor: str = "start", room: float = math.inf, upright: bool = False
    ) -> None:
        """Shortened to its `room`, and left out if that is taken. `upright` text reads from the bottom up."""
        short = shortened(text, room)
        box = _box(x, y, width_of(short), anchor, upright)
        if not self._is_free(box, Box(0, 0, self.width, self.height)):
            return
        turn = f' transform="rotate(-90 {x:.1f} {y:.1f})"' if upright else ""
        self._write(box, f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{turn}', short, text)

    def _write(self, box: Box, attributes: str, short: str, whole: str) -> None:
        title = "" if short == whole else f"<title>{escape(whole)}</title>"
        self._texts.append(f"<text {attributes}>{escape(short)}{title}</text>")
        self._taken.append(box)

    def label(
        self, x: float, y: float, text: str, *, room: float, within: Box, reach: int, angle: float, colour: str
    ) -> None:
        """At the nearest free place around a point, in the direction `angle` if it can. Left out if there is none."""
        short = shortened(text, room)
        width = width_of(short)
        for distance in range(_CLOSE - 2, reach + 1, LINE // 2):
            for turn in _TURNS:
                across = math.cos(angle + math.radians(turn))
                up = math.sin(angle + math.radians(turn))
                end_x = x + distance * across
                end_y = y - distance * up
                anchor = "middle"
                if abs(across) > 0.3:
                    anchor = "start" if across > 0 else "end"
                baseline = end_y + _ASCENT - LINE * (1 + up) / 2
                box = _box(end_x, baseline, width, anchor)
                if not self._is_free(box, within):
                    continue
                if distance > _CLOSE:
                    self.line(x, y, end_x, end_y, "#8a94a0", 0.5)
                halo = 'stroke="#fff" stroke-width="2.5" stroke-opacity=".8" paint-order="stroke"'
                place = f'x="{end_x:.1f}" y="{baseline:.1f}" text-anchor="{anchor}"'
                self._write(box, f'{place} fill="{colour}" {halo}', short, text)
                return

    def _inside(self) -> str:
        return "".join(self._shapes + self._texts)

    def _opening(self) -> str:
        size = f'width="{self.width}" height="{self.height}" viewBox="0 0 {self.width} {self.height}"'
        font = f'font-family="sans-serif" font-size="{FONT_SIZE}" fill="#3d4753"'
        return f'{size} {font} role="img" aria-label="{escape(self.description)}"'

    def paste(self, other: "Canvas", x: float, y: float) -> None:
        self.add(f'<g transform="translate({x:g} {y:g})">{other._inside()}</g>')

    def inline(self) -> str:
        """It shrinks a little to fit a narrow page, and then scrolls, so that its text stays legible."""
        least = f'style="min-width:{0.65 * self.width:.0f}px"'
        return f'<div class="scrolls"><svg {self._opening()} {least}>{self._inside()}</svg></div>'

    def file(self) -> str:
        paper = f'<rect width="{self.width}" height="{self.height}" fill="#fff"/>'
        text = f'<svg xmlns="http://www.w3.org/2000/svg" {self._opening()}>{paper}{self._inside()}</svg>\n'
        return _NOT_XML.sub("\ufffd", text)


#: The width of an entry in a legend.
_ENTRY = 240


def as_file(panels: Sequence[Canvas], legend: Sequence[tuple[str, str, int]] = (), abreast: int = 2) -> str:
    """Figures side by side, under each colour with its group's name and size, as an SVG file that needs no page."""
    rows = [panels[start : start + abreast] for start in range(0, len(panels), abreast)]
    heights = [max(panel.height for panel in row) for row in rows]
    pitch = max(panel.width for panel in panels)
    width = pitch * len(rows[0])
    per_line = max(width // _ENTRY, 1)
    top = (LINE + 4) * math.ceil(len(legend) / per_line)
    whole = Canvas(width, top + sum(heights), panels[0].description)
    for k, (colour, name, size) in enumerate(legend):
        x = 10 + _ENTRY * (k % per_line)
        y = 13 + (LINE + 4) * (k // per_line)
        whole.add(f'<circle cx="{x}" cy="{y - 4}" r="5" fill="{colour}"/>')
        whole.text(x + 9, y, f"{name} ({size})", room=_ENTRY - 25)
    for row, height in zip(rows, heights, strict=True):
        for k, panel in enumerate(row):
            whole.paste(panel, pitch * k, top)
        top += height
    return whole.file()

"""The colours of the samples' groups, and which samples are drawn."""

from collections import Counter
from functools import cached_property
from html import escape

import numpy as np

from riemprox import Array

from ..components import Groups
from .canvas import shortened

MOST_POINTS = 3000
#: Beyond those, each group keeps this many, so that a rare one is seen.
_OF_EACH_GROUP = 10
#: Colours that stay apart with the common kinds of colour blindness come first.
_COLOURS = "0072b2 e69f00 009e73 cc79a7 d55e00 56b4e9 332288 999933 882255 222222 88ccaa aa4499 ddcc77 661100".split()  # noqa: SIM905
OTHERS = "#aab0b8"
BLUE, ORANGE = "#2468a8", "#c8610a"
_NAME_ROOM = 300


class Palette:
    """A colour for each of the largest groups."""

    def __init__(self, groups: Groups | None, size: int) -> None:
        self.groups = groups
        self.cells = groups.cells if groups else [""] * size
        self.sizes = Counter(self.cells)
        named = sorted(name for name, _ in self.sizes.most_common(len(_COLOURS)) if name or not groups)
        self.colours = {name: f"#{colour}" for name, colour in zip(named, _COLOURS, strict=False)}

    def of(self, i: int) -> str:
        return self.colours.get(self.cells[i], OTHERS)

    @cached_property
    def drawn(self) -> Array:
        """The samples to draw, in an order that favours no group."""
        order = np.random.default_rng(0).permutation(len(self.cells))
        seen = Counter[str]()
        rare = []
        for i in order[MOST_POINTS:].tolist():
            seen[self.cells[i]] += 1
            if self.cells[i] in self.colours and seen[self.cells[i]] <= _OF_EACH_GROUP:
                rare.append(i)
        return np.r_[order[:MOST_POINTS], rare].astype(int)

    def entries(self) -> list[tuple[str, str, int]]:
        """Each colour, with its group's name and size."""
        if not self.groups:
            return []
        entries = [(colour, name, self.sizes[name]) for name, colour in self.colours.items()]
        if rest := len(self.cells) - sum(size for *_, size in entries):
            entries.append((OTHERS, "others, or no group", rest))
        return entries

    def legend(self) -> str:
        if not self.groups:
            return ""
        items = (
            f'<span><i style="background:{colour}"></i>{escape(shortened(name, _NAME_ROOM))} '
            f"<small>({size})</small></span>"
            for colour, name, size in self.entries()
        )
        return f'<p class="legend"><b>{escape(self.groups.name)}</b>{"".join(items)}</p>'

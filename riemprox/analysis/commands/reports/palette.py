"""The colours of the samples' groups, and which samples are drawn."""

from collections import Counter

import numpy as np

from ..components import Groups

MOST_POINTS = 3000
#: Beyond those, each group keeps this many, so that a rare one is seen.
_OF_EACH_GROUP = 10
#: Colours that stay apart with the common kinds of colour blindness come first.
_COLOURS = "0072b2 e69f00 009e73 cc79a7 d55e00 56b4e9 332288 999933 882255 222222 88ccaa aa4499 ddcc77 661100".split()  # noqa: SIM905
OTHERS = "#aab0b8"


class Palette:
    """The samples, with a colour for each of their largest groups."""

    def __init__(self, samples: list[str], groups: Groups | None) -> None:
        self.samples = samples
        self.groups = groups
        self.cells = groups.cells if groups else [""] * len(samples)
        sizes = Counter(self.cells)
        named = sorted(name for name, _ in sizes.most_common(len(_COLOURS)) if name or not groups)
        self._colours = {name: f"#{colour}" for name, colour in zip(named, _COLOURS, strict=False)}
        self.colours = [self._colours.get(cell, OTHERS) for cell in self.cells]
        self.drawn = self._drawn()
        #: Each colour, with its group's name and size.
        self.legend = []
        if groups:
            self.legend = [(colour, name, sizes[name]) for name, colour in self._colours.items()]
        if OTHERS in self.colours:
            self.legend.append((OTHERS, "others, or no group", self.colours.count(OTHERS)))

    def _drawn(self) -> list[int]:
        """In an order that favours no group."""
        order = np.random.default_rng(0).permutation(len(self.cells)).tolist()
        drawn = order[:MOST_POINTS]
        seen = Counter[str]()
        for i in order[MOST_POINTS:]:
            seen[self.cells[i]] += 1
            if self.colours[i] != OTHERS and seen[self.cells[i]] <= _OF_EACH_GROUP:
                drawn.append(i)
        return drawn

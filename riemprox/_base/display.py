"""Tables as plain text and as HTML, and places in an array."""

from collections.abc import Sequence
from html import escape

import numpy as np

Table = Sequence[Sequence[str]]
_MOST_NAMED = 5


def labelled(title: str, rows: Table) -> str:
    """A title, and below it a label and a value on each line."""
    width = max(len(label) for label, _ in rows)
    return "\n".join([title, *(f"  {label:<{width}}  {value}" for label, value in rows)])


def html_table(rows: Table, *, heading: Sequence[str] = (), caption: str = "") -> str:
    """Every cell stays text: it is neither markup, nor a formula for a notebook to typeset."""

    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    head = ""
    if caption:
        head += f"<caption>{escape(caption)}</caption>"
    if heading:
        head += f"<thead>{line(heading, 'th')}</thead>"
    body = "".join(line(row, "td") for row in rows)
    return f'<table class="tex2jax_ignore mathjax_ignore">{head}<tbody>{body}</tbody></table>'


def named_entries(places: Sequence[int], shape: tuple[int, ...]) -> str:
    """Flat positions in words, such as "entries (0, 1), (2, 1)"."""
    indices = [tuple(map(int, np.unravel_index(i, shape))) for i in places[:_MOST_NAMED]]
    names = ", ".join(str(index[0] if len(index) == 1 else index) for index in indices)
    if len(places) == 1:
        return f"entry {names}"
    if len(places) > _MOST_NAMED:
        return f"entries {names} and {len(places) - _MOST_NAMED} more"
    return f"entries {names}"

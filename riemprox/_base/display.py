"""Tables as plain text and as HTML, and places in an array."""

from collections.abc import Sequence

import numpy as np

Table = Sequence[Sequence[str]]
_MOST_NAMED = 5


def labelled(title: str, rows: Table) -> str:
    """A title, and below it a label and a value on each line."""
    width = max(len(label) for label, _ in rows)
    return "\n".join([title, *(f"  {label:<{width}}  {value}" for label, value in rows)])


def html_table(rows: Table, *, heading: Sequence[str] = (), caption: str = "") -> str:
    """Every cell stays text: it is neither markup, nor a formula for a notebook to typeset."""
    from html import escape

    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    parts = [f"<caption>{escape(caption)}</caption>"] if caption else []
    parts += [f"<thead>{line(heading, 'th')}</thead>"] if heading else []
    parts += ["<tbody>", *(line(row, "td") for row in rows), "</tbody>"]
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</table>'


def named_entries(places: Sequence[int], shape: tuple[int, ...]) -> str:
    """Flat positions in words, such as "entries (0, 1), (2, 1)"."""
    names = [str(i if len(shape) == 1 else tuple(map(int, np.unravel_index(i, shape)))) for i in places[:_MOST_NAMED]]
    more = f" and {len(places) - len(names)} more" if len(places) > len(names) else ""
    return f"{'entry' if len(places) == 1 else 'entries'} {', '.join(names)}{more}"

"""A table in LaTeX that needs no package."""

import unicodedata
from collections.abc import Sequence

_SPECIAL = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "[": "{[}",
    "*": "{*}",
    "\u00b1": r"$\pm$",
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau upsilon phi chi psi omega"  # noqa: E501
_SPECIAL |= {chr(0x3B1 + i): f"$\\{name}$" if name != "o" else name for i, name in enumerate(_GREEK.split())}


def _text(cell: str) -> str:
    """Characters that plain pdflatex has no glyph for lose their accents, or become question marks."""
    letters = (c for c in unicodedata.normalize("NFKD", cell) if not unicodedata.combining(c))
    return "".join(_SPECIAL.get(c, c if c.isascii() and c.isprintable() else "?") for c in letters)


def tabular(rows: Sequence[Sequence[str]]) -> str:
    heading, *body = (" & ".join(map(_text, row)) + r" \\" for row in rows)
    start = r"\begin{tabular}{l" + "r" * (len(rows[0]) - 1) + "}"
    return "\n".join([start, r"\hline", heading, r"\hline", *body, r"\hline", r"\end{tabular}", ""])

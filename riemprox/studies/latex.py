"""Text as LaTeX that needs no package, and keeps its meaning."""

import re
import unicodedata

_TEXT = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",
    "*": "{*}",
    "-": "-{}",  # two would make a dash
    '"': "''",
    "`": r"\`{}",
    "\N{EN DASH}": "--",
    "\N{EM DASH}": "---",
    "\N{LEFT SINGLE QUOTATION MARK}": "{`}",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "\N{LEFT DOUBLE QUOTATION MARK}": "``",
    "\N{RIGHT DOUBLE QUOTATION MARK}": "''",
    "\N{FRACTION SLASH}": "/",
}
_TEXT |= {c: f"\\{name}{{}}" for c, name in zip("ßøØåÅæÆœŒłŁ§", "ss o O aa AA ae AE oe OE l L S".split(), strict=True)}  # noqa: SIM905
GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma sigma tau upsilon phi chi psi omega".split()  # noqa: E501, SIM905
#: Greek capitals that TeX writes as the Latin letter that looks the same.
_LOOKALIKES = dict(zip([0, 1, 4, 5, 6, 8, 9, 11, 12, 14, 16, 19, 22], "ABEZHIKMNOPTX", strict=True))
_SYMBOLS = (
    "±pm ∓mp ×times ÷div ·cdot ⋅cdot ≠neq ≤leq ≥geq ≈approx ∼sim ≃simeq ≡equiv ∝propto ≪ll ≫gg ∞infty ∂partial ∇nabla "  # noqa: RUF001
    "∑Sigma ∏Pi ∫int √surd ∈in ∉notin ⊂subset ⊆subseteq ∪cup ∩cap ∅emptyset →rightarrow ←leftarrow ↔leftrightarrow "  # noqa: RUF001
    "↑uparrow ↓downarrow ⇒Rightarrow ⊤top ⊥perp ⊗otimes ⊕oplus ∘circ ∗ast ⋆star †dagger ‡ddagger ℓell ‖Vert ⟨langle "  # noqa: RUF001
    "⟩rangle ∆Delta ¬neg ∧wedge ∨vee •bullet"  # noqa: RUF001
)
_MATH = {word[0]: "\\" + word[1:] for word in _SYMBOLS.split()} | {c: c for c in "<>|"}
_MATH |= {"\N{MINUS SIGN}": "-", "\N{DEGREE SIGN}": r"{}^\circ", "\N{PRIME}": "{}'"}
_MATH |= {chr(0x3B1 + i): "o" if name == "omicron" else "\\" + name for i, name in enumerate(GREEK)}
_MATH |= {
    chr(0x391 + i): rf"\mathrm{{{_LOOKALIKES[i]}}}" if i in _LOOKALIKES else "\\" + name.capitalize()
    for i, name in enumerate(GREEK)
    if name != "varsigma"
}
_ACCENTS = {chr(0x300 + i): mark for i, mark in enumerate("`'^~= u.\" rHv") if mark != " "} | {"\u0327": "c"}
_SHIFTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}


def _character(character: str) -> str:
    if character in _TEXT or character in _MATH:
        return _TEXT.get(character) or f"${_MATH[character]}$"
    if character.isascii() and character.isprintable():
        return character
    kind, *codes = unicodedata.decomposition(character).split() or [""]
    parts = [chr(int(code, 16)) for code in ([kind, *codes] if kind[:1].isalnum() else codes)]
    if kind in _SHIFTS:
        return f"{_SHIFTS[kind]}{{{_character(parts[0])}}}"
    if len(parts) == 2 and parts[1] in _ACCENTS and parts[0].isascii():
        return f"\\{_ACCENTS[parts[1]]}{{{_character(parts[0])}}}"
    if len(parts) == 2 and parts[1] == "\N{COMBINING LONG SOLIDUS OVERLAY}" and parts[0] in _MATH:
        return rf"$\not{_MATH[parts[0]]}$"
    if kind == "<font>" and parts[0].isascii():
        return rf"$\mathbf{{{parts[0]}}}$"
    if kind in ("<compat>", "<noBreak>", "<wide>", "<fraction>") and not any(map(unicodedata.combining, parts)):
        return "".join(map(_character, parts))
    return f"{{[}}U+{ord(character):04X}]"


def text(value: str) -> str:
    """A character that plain pdflatex has no glyph for is written as its code, so that labels stay distinct."""
    written = "".join(map(_character, unicodedata.normalize("NFC", value)))
    return re.sub(r"-\{\}(?!-)", "-", written)

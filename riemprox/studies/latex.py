"""Text as LaTeX that needs no package, and keeps its meaning."""

import re
import unicodedata
from functools import cache

#: Those of pylatexenc's macros that LaTeX has with no package, in its default encoding.
_MACROS = r"""
    AE ae OE oe O o L l IJ ij ss i H c r u v acute dot ddot not ensuremath hspace mathbf mathit mathsf mathtt
    alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi pi varpi rho varrho
    sigma varsigma tau upsilon phi varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega
    aleph angle approx bullet cap cdot cdots circ cong cup diamond ell emptyset equiv exists forall geq gg hbar in infty
    int langle lceil leq lfloor ll mid mp nabla neq ni notin odot ominus oplus otimes parallel partial perp pm prec
    preceq prod propto rangle rceil rfloor sim simeq sqrt star subset subseteq succ succeq sum supset supseteq times top
    vee Vert wedge leftarrow rightarrow uparrow downarrow leftrightarrow Leftarrow Rightarrow Leftrightarrow mapsto
    textasciicircum textasciitilde textbackslash textbullet textcelsius textcopyright textdagger textdaggerdbl
    textdegree textdiv textdownarrow textellipsis textemdash textendash texteuro textexclamdown textleftarrow textlnot
    textmu textonehalf textonequarter textparagraph textperiodcentered textperthousand textquestiondown
    textquotedblleft textquotedblright textquoteleft textquoteright textregistered textrightarrow textsection
    textsterling textsuperscript textthreequarters texttimes texttrademark textuparrow textyen
"""
_OWN = {
    # A row of a table could take these for the end of the row before.
    "[": "{[}",
    "*": "{*}",
    # In text, these print as other characters, or join their neighbours.
    "|": "$|$",
    "`": r"\`{}",
    "-": "-{}",
    # pylatexenc writes these wrongly, or with a macro from a package.
    "ű": r"\H{u}",
    "Ű": r"\H{U}",
    "∅": r"$\emptyset$",
    # As the other powers are, and in the text's own font.
    "¹": r"\textsuperscript{1}",
    "²": r"\textsuperscript{2}",
    "³": r"\textsuperscript{3}",
}


@cache
def _spellings() -> dict[str, str]:
    from pylatexenc.latexencode import get_builtin_uni2latex_dict

    known = set(_MACROS.split())
    spellings = {chr(code): chr(code) for code in range(0x20, 0x7F)}
    taken = set(spellings)
    for code, latex in sorted(get_builtin_uni2latex_dict().items()):
        latex = re.sub(r"^\\ensuremath\{(.*)\}$", r"$\1$", latex)
        latex = re.sub(r"^(\\\W)(\\?\w)$", r"\1{\2}", latex)  # an accent, in one form
        latex = re.sub(r"(\\[a-zA-Z]+)$", r"\1{}", latex)  # so that the next letter is no part of its name
        lacks_math_mode = re.match(r"\\(acute|varepsilon|Upsilon)", latex)
        if latex not in taken and not lacks_math_mode and known.issuperset(re.findall(r"\\([a-zA-Z]+)", latex)):
            spellings[chr(code)] = latex
            taken.add(latex)
    return spellings | _OWN


def text(value: str) -> str:
    """A character that plain pdflatex has no glyph of its own for is written as its code, so labels stay distinct."""
    written = (_spellings().get(each) or f"{{[}}U+{ord(each):04X}]" for each in unicodedata.normalize("NFC", value))
    return re.sub(r"-\{\}(?!-)", "-", "".join(written))

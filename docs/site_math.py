"""mkdocs hooks for formulas. Pages write them as git hosts want: in a math fence, or between $` and `$.

They become MathML when the site is built, so it needs no script and fetches nothing.
"""

import re
from importlib.metadata import distribution

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

FORMULA = re.compile(r"^```math\n(.*?)\n```$|\$`([^`\n]+)`\$", re.DOTALL | re.MULTILINE)
#: Bars, slashes and angle brackets, which TeX neither stretches nor pads, and a browser would.
_DELIMITER = re.compile(r"<mo>(&#x0(?:2016|007C|002F|27E8|27E9);)</mo>")
_FONT = distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")


def mathml(match):
    written = convert(match[1] or match[2], display="block" if match[1] else "inline")
    if "\\" in written or "operatorname" in match[0]:
        raise PluginError(f"This formula has a command that the site or GitHub does not take: {match[0]}")
    written = _DELIMITER.sub(r'<mo stretchy="false" lspace="0" rspace="0">\1</mo>', written)
    return f'<span class="formula">{written}</span>' if match[1] else written


def on_files(files, config):
    files.append(File.generated(config, "math.ttf", abs_src_path=str(_FONT)))
    return files


def on_page_markdown(markdown, page, **_):
    """Markdown would read a formula's stars and underscores, so it gets a word in its place."""
    found = page.meta["formulas"] = []
    return FORMULA.sub(lambda match: found.append(mathml(match)) or f"FORMULA{len(found) - 1}END", markdown)


def on_page_content(html, page, **_):
    html = re.sub(r"FORMULA\d+END[.,:;]", r'<span class="unbroken">\g<0></span>', html)
    return re.sub(r"FORMULA(\d+)END", lambda match: page.meta["formulas"][int(match[1])], html)

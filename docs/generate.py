"""Rewrites the generated parts of the pages, from the components and the examples. Run `make docs`."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import riemprox as rp
from riemprox import testing
from riemprox._base.registry import registry
from riemprox._cli.plugins import catalogue
from riemprox._run.method import method

DOCS = Path(__file__).resolve().parent
EXAMPLES = DOCS.with_name("examples")
PAGES = [DOCS / "solvers.md", DOCS / "gallery.md", DOCS / "manifold-data.md", *sorted(DOCS.glob("solvers/*.md"))]


def bundled(kind):
    return [entry.name for entry in registry().entries[kind] if entry.bundled]


def accepted(problem, solver, subproblem="auto", weight="auto"):
    try:
        return method(problem, solver, subproblem, weight).config
    except rp.IncompatibleError:
        return None


def choices(problem, solver, kind):
    default = accepted(problem, solver)[kind]
    names = [name for name in bundled(kind) if accepted(problem, solver, **{kind: name})]
    return ", ".join(f"**{name}**" if name == default["name"] else name for name in names) if default else "none"


def combinations():
    yield "| Solver | Manifold | Subproblems | Weights |\n|---|---|---|---|"
    alike = {}
    for solver in bundled("solver"):
        rows = {}
        for problem in testing.sample_problems():
            if (accepted(problem, solver) or {}).get("subproblem"):
                cells = " | ".join(choices(problem, solver, kind) for kind in ("subproblem", "weight"))
                rows.setdefault(cells, []).append(type(problem.manifold).__name__)
        for cells, manifolds in rows.items():
            alike.setdefault(f"{', '.join(manifolds)} | {cells}", []).append(f"`{solver}`")
    yield from (f"| {', '.join(solvers)} | {cells} |" for cells, solvers in alike.items())


def components(*names):
    """Their options, with one row for an option that several share, and their papers."""
    listing, options, sources = catalogue(), {}, {}
    for name in names:
        about = next(listing[kind][name] for kind in ("solver", "subproblem", "weight") if name in listing[kind])
        for option, each in about["options"].items():
            options.setdefault((option, repr(each["default"]), each["doc"]), []).append(f"`{name}`")
        paper, quote, place = about["source"].rstrip(".").rpartition('"')
        sources.setdefault(paper + quote, []).append(f"`{name}`" + (f" ({place[2:]})" if place else ""))
    yield "| Of | Option | Default | Meaning |\n|---|---|---|---|"
    for (option, default, meaning), owners in options.items():
        yield f"| {', '.join(owners)} | `{option}` | `{default}` | {meaning.replace('|', '&#124;')} |"
    yield ""
    yield from (f"- {paper}: {', '.join(owners)}." for paper, owners in sources.items() if paper)


def example(name):
    source = (EXAMPLES / f"{name}.py").read_text()
    statements = [ast.get_source_segment(source, node) for node in ast.parse(source).body]
    yield from ["```python3", *(text for text in statements if re.match(r"(?!plt).*\brp\.", text, re.S)), "```", ""]
    yield f"![What {name}.py draws](gallery/{name}.png)\n\n[{name}.py](../examples/{name}.py)"


def updated(text):
    parts = {"combinations": combinations, "components": components, "example": example}
    pattern = r"(<!-- generated: (\w+) ?([\w ]*?) -->\n).*?(<!-- end -->)"
    return re.sub(pattern, lambda m: m[1] + "\n".join(parts[m[2]](*m[3].split())) + "\n" + m[4], text, flags=re.DOTALL)


def draw_missing_pictures():
    (folder := DOCS / "gallery").mkdir(exist_ok=True)
    for name in re.findall(r"generated: example (\w+)", (DOCS / "gallery.md").read_text()):
        if not (folder / f"{name}.png").exists():
            subprocess.run([sys.executable, EXAMPLES / f"{name}.py"], cwd=folder, check=True)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(updated(page.read_text()))
    draw_missing_pictures()

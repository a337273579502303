"""Rewrites the generated parts of the pages, from the components, docstrings and examples. Run `make docs`."""

import ast
import re
import runpy
import subprocess
import sys
from pathlib import Path

import riemprox as rp
from riemprox import testing
from riemprox._base.registry import catalogue, registry
from riemprox._run.method import method

DOCS = Path(__file__).resolve().parent
EXAMPLES = DOCS.with_name("examples")
PAGES = [DOCS / name for name in ("solvers.md", "api.md", "gallery.md")]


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
    for solver in bundled("solver"):
        rows = {}
        for problem in testing.sample_problems():
            works = accepted(problem, solver)
            cells = " | ".join(
                choices(problem, solver, kind) if works else "refused" for kind in ("subproblem", "weight")
            )
            rows.setdefault(cells, []).append(type(problem.manifold).__name__)
        for cells, manifolds in rows.items():
            yield f"| `{solver}` | {', '.join(manifolds)} | {cells} |"


def options():
    yield "| Component | Option | Default | Meaning |\n|---|---|---|---|"
    listing = catalogue()
    for kind in ("solver", "subproblem", "weight"):
        for name in bundled(kind):
            for option, about in listing[kind][name]["options"].items():
                meaning = about["doc"].replace("|", r"\|")
                yield f"| `{name}` | `{option}` | `{about['default']!r}` | {meaning} |"


def example(name):
    source = (EXAMPLES / f"{name}.py").read_text()
    statements = [ast.get_source_segment(source, node) for node in ast.parse(source).body]
    yield from ["```python3", *(text for text in statements if re.match(r"(?!plt).*\brp\.", text, re.S)), "```", ""]
    yield f"![What {name}.py draws](gallery/{name}.png)\n\n[{name}.py](../examples/{name}.py)"


def updated(text):
    reference = runpy.run_path(str(DOCS / "reference.py"))["reference"]
    parts = {"combinations": combinations, "options": options, "example": example, "reference": reference}
    pattern = r"(<!-- generated: (\w+) ?(\w*) -->\n).*?(<!-- end -->)"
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

"""Rewrites the generated parts of solvers.md from the components' own declarations. Run `make docs`."""

import re
from pathlib import Path

import riemprox as rp
from riemprox import testing
from riemprox._base.registry import catalogue, registry
from riemprox._engine.method import method

PAGE = Path(__file__).with_name("solvers.md")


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


def updated(text):
    parts = {"combinations": combinations, "options": options}
    pattern = r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)"
    return re.sub(pattern, lambda m: m[1] + "\n".join(parts[m[2]]()) + "\n" + m[3], text, flags=re.DOTALL)


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text()))

import importlib
import json
import re
import runpy

import griffe
import pytest
from typer.testing import CliRunner

import manual
import riemprox as rp
from riemprox._cli import app
from support import BUNDLED, ROOT

PAGES = manual.pages(ROOT)
CHANGELOG = """\
## Unreleased

- One break, and
  its upgrade step. <!-- breaks page.md:1 page.md:9 -->

<!-- breaks page.md:5 -->
- <!-- breaks page.md:5 -->

## 0.1.0

- An older one. <!-- breaks page.md:5 -->
"""


@pytest.mark.parametrize("page", [page for page in PAGES if manual.examples_on(ROOT, page)], ids=lambda page: page.name)
def test_a_pages_examples_run(page, tmp_path, monkeypatch, own_registry):
    monkeypatch.chdir(tmp_path)
    manual.furnish(ROOT)
    for example in manual.examples_on(ROOT, page):
        example.run()


def test_only_an_unreleased_entry_excuses_an_example_and_only_one_that_fails(tmp_path):
    sources = [("python", "a = 1; 1 / 0"), ("sh", "riemprox run absent.toml"), ("python", "assert a == 1")]
    (tmp_path / "page.md").write_text("".join(f"```{language}\n{source}\n```\n\n" for language, source in sources))
    found = manual.complaints(manual.examples_on(tmp_path, tmp_path / "page.md"), manual.listed_breaks(CHANGELOG))
    assert [complaint.splitlines()[0] for complaint in found] == [
        "page.md:5 fails, and the changelog does not list that.",
        "The changelog says that page.md:9 is broken, but it passes.",
    ]


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_generated_tables_are_current():
    generator = runpy.run_path(str(ROOT / "docs/generate.py"))
    for text in (page.read_text() for page in generator["PAGES"]):
        assert generator["updated"](text) == text, "Run `make docs`."


def test_every_bundled_solver_has_a_page_and_a_paper_with_its_year():
    pages = " ".join(re.findall(r"generated: components (.*) -->", "".join(page.read_text() for page in PAGES))).split()
    assert set(BUNDLED["solver"]) - set(pages) == {"auto"}
    listing = json.loads(CliRunner().invoke(app, ["plugins", "--json"]).stdout)["solver"]
    assert [name for name in BUNDLED["solver"] if not re.search(r"\(\d{4}\), \"", listing[name]["source"])] == ["auto"]
    assert "Riemannian ADMM" in CliRunner().invoke(app, ["plugins"]).stdout


def test_the_reference_has_every_public_name_and_describes_every_field():
    entries = re.findall(r"::: riemprox\.(\S+)\n((?: .*\n)*)", "".join(page.read_text() for page in PAGES))
    modules = {"costs", "geodesics", "geometry", "io", "manifolds", "penalties", "toolkit"}
    public = set(rp.__all__) - modules
    for module in modules:
        public |= {f"{module}.{name}" for name in importlib.import_module(f"riemprox.{module}").__all__}
    second_names = {"penalties.Penalty", "TangentDual", "LocalModel", "NewtonStep", "InverseHessian", "backtrack"}
    assert public - dict(entries).keys() == second_names
    package = griffe.load("riemprox", search_paths=[ROOT], extensions=griffe.load_extensions("griffe_sphinx"))
    hidden, bare = re.compile("|".join(re.findall(r'"!(.*)"', (ROOT / "mkdocs.yml").read_text()))), []
    for name, options in entries:
        thing = package[name]
        members = {} if thing.is_function or " members:" in options else thing.members
        members = thing.all_members if "inherited" in options else members
        shown = {key: each for key, each in members.items() if not thing.is_module or key in thing.exports}
        bare += [name] * (not thing.docstring)
        bare += [f"{name}.{key}" for key, each in shown.items() if not (hidden.search(key) or each.docstring)]
    assert bare == []

import re
import runpy
import shlex
import shutil
import tomllib

import pandas as pd
import pytest
from typer.testing import CliRunner

import riemprox as rp
from riemprox._cli import app
from support import ROOT, factor_data

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(python|toml|sh)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_a_pages_examples_run(page, tmp_path, monkeypatch, own_registry):
    """Python blocks share one namespace. Configs are run, and so are commands that start with riemprox."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    pd.DataFrame(factor_data(40, 120)).add_prefix("gene").to_csv("expression.csv", index=False)
    namespace = {"__name__": __name__}
    for language, source in blocks(page):
        if language == "python":
            exec(compile(source, page.name, "exec"), namespace)
        elif language == "toml" and "model" in (config := tomllib.loads(source)):
            results = rp.compare(config).values() if "compare" in config else [rp.run(config)]
            assert all(result.converged for result in results)
        for line in re.findall(r"^riemprox (.*)", source, re.MULTILINE):
            done = CliRunner().invoke(app, shlex.split(line, comments=True))
            assert done.exit_code == 0, done.output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_generated_tables_are_current():
    generator = runpy.run_path(str(ROOT / "docs/generate.py"))
    for text in (page.read_text() for page in generator["PAGES"]):
        assert generator["updated"](text) == text, "Run `make docs`."

"""Runs the examples of a manual: this checkout's, or a release's. They run in the working folder."""

import re
import shlex
import shutil
import tomllib
import traceback
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pandas as pd
from typer.testing import CliRunner

import riemprox as rp
from riemprox._cli import app
from support import factor_data

#: In the changelog, at the end of a list item. It does not show on the page.
_MARK = re.compile(r"<!-- breaks (.*?) -->")


class Example(NamedTuple):
    #: A file's path; or a page's, and the line on which the block opens.
    name: str
    run: Callable[[], None]


def pages(root):
    return [root / "README.md", *sorted(root.glob("docs/**/*.md"))]


def blocks(root, page, languages):
    """The name, language and source of each."""
    text = page.read_text()
    for block in re.finditer(rf"^```({'|'.join(languages)})\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        line = text.count("\n", 0, block.start()) + 1
        yield f"{page.relative_to(root).as_posix()}:{line}", block[1], block[2]


def examples_on(root, page):
    """Python blocks share one namespace. Configs are run, and so are commands that start with riemprox."""
    namespace = {"__name__": __name__}
    return [
        Example(name, partial(_run_block, name, language, source, namespace))
        for name, language, source in blocks(root, page, ("python", "toml", "sh"))
    ]


def _run_block(name, language, source, namespace):
    if language == "python":
        exec(compile(source, name, "exec"), namespace)
    elif language == "toml" and "model" in (config := tomllib.loads(source)):
        results = rp.compare(config).values() if "compare" in config else [rp.run(config)]
        assert all(result.status in ("converged", "target") for result in results)
    for line in re.findall(r"^riemprox (.*)", source, re.MULTILINE):
        command(line)


def command(line):
    done = CliRunner().invoke(app, shlex.split(line, comments=True))
    assert done.exit_code == 0, done.output


def furnish(root):
    """Write the files that the pages take for granted."""
    shutil.copytree(root / "examples", "examples")
    pd.DataFrame(factor_data(40, 120)).add_prefix("gene").to_csv("expression.csv", index=False)


def listed_breaks(changelog):
    """The examples that the items under "Unreleased" name."""
    sections = re.findall(r"^## Unreleased\n(.*?)(?=^## |\Z)", changelog, re.DOTALL | re.MULTILINE)
    items = re.findall(r"^- [^<\s].*(?:\n +\S.*)*", "".join(sections), re.MULTILINE)
    return {name for item in items for names in _MARK.findall(item) for name in names.split()}


def complaints(examples, broken):
    """Run them in order. Those that are named in `broken` must fail, and no others."""
    for example in examples:
        try:
            example.run()
        except (Exception, SystemExit):
            if example.name not in broken:
                yield f"{example.name} fails, and the changelog does not list that.\n{traceback.format_exc()}"
        else:
            if example.name in broken:
                yield f"The changelog says that {example.name} is broken, but it passes."

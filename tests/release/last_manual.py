"""`make released`: the programs, configs and commands of the last release's manual, on the present code."""

import math
import os
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import manual
import riemprox as rp
from manual import Example
from releases import export_release
from support import ROOT, factor_data

_folder = TemporaryDirectory()
RELEASED = Path(_folder.name)
export_release(RELEASED)
PLUGIN = RELEASED / "examples/plugin"
BROKEN = manual.listed_breaks((ROOT / "CHANGELOG.md").read_text())
#: A study of more runs than this takes minutes. It gets one seed and a few iterations.
MOST_RUNS = 12
SITES = '[model]\nname = "sparse_pca"\ndata = "site-{rank}.csv"\nn_components = 2\nalpha = 0.5\n'


def name_of(path):
    return path.relative_to(RELEASED).as_posix()


def run_program(path):
    """It must show what the release's own tests asked of it."""
    if "import torch" in path.read_text() and not find_spec("torch"):
        pytest.skip("It needs PyTorch, which `make frameworks` installs.")
    claim = runpy.run_path(str(RELEASED / "tests/support.py"))["EXAMPLE_CLAIMS"][path.stem]
    try:
        assert claim(runpy.run_path(str(path)))
    finally:
        plt.close("all")


def runs_of(varied):
    axes = [varied] if isinstance(varied, list) else varied.values()
    return math.prod(len(values) for values in axes if isinstance(values, list))


def run_config(path):
    varied = tomllib.loads(path.read_text()).get("compare")
    if varied is None:
        manual.command(f"run {name_of(path)} --out results")
    elif runs_of(varied) <= MOST_RUNS:
        manual.command(f"compare {name_of(path)} --out study")
    else:
        with warnings.catch_warnings(action="ignore", category=rp.ConvergenceWarning):
            study = rp.compare(path, seed=[0], max_iter=2)
        assert len(study) == len(study.rows) and not study.refused


def run_on_sites(source):
    for rank in range(4):
        block = pd.DataFrame(factor_data(80)[rank::4]).add_prefix("gene")
        block.to_csv(f"site-{rank}.csv", index=False)
    Path("sites.toml").write_text(SITES)
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for line in re.findall(r"^mpiexec .*", source, re.MULTILINE):
        done = subprocess.run(shlex.split(line), env=variables, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stderr


def with_the_plugin(call):
    """Installed as pip would do it: its source on the path, beside the metadata with its entry points."""
    project = tomllib.loads((PLUGIN / "pyproject.toml").read_text())["project"]
    info = PLUGIN / "src/riemprox_example.dist-info"
    info.mkdir(exist_ok=True)
    (info / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    points = [f"{name} = {module}" for name, module in project["entry-points"]["riemprox"].items()]
    (info / "entry_points.txt").write_text("\n".join(["[riemprox]", *points]))
    with patch.object(sys, "path", [str(info.parent), *sys.path]):
        call()


def run_test(path, name):
    runpy.run_path(str(path))[name]()


def plugin_examples():
    for path in PLUGIN.glob("tests/test_*.py"):
        for name in re.findall(r"^def (test_\w+)", path.read_text(), re.MULTILINE):
            yield Example(f"{name_of(path)}::{name}", partial(with_the_plugin, partial(run_test, path, name)))
    for path in PLUGIN.glob("*.toml"):
        for verb in ("run", "compare") if path.name != "pyproject.toml" else ():
            command = partial(manual.command, f"{verb} {name_of(path)}")
            yield Example(f"{name_of(path)}::{verb}", partial(with_the_plugin, command))


def groups():
    """The examples that run in one folder and in order, by name."""
    found = {name_of(page): manual.examples_on(RELEASED, page) for page in manual.pages(RELEASED)}
    for page in manual.pages(RELEASED):
        for name, _, source in manual.blocks(RELEASED, page, ["console"]):
            if source.startswith("mpiexec"):
                found[name] = [Example(name, partial(run_on_sites, source))]
    for pattern, run in (("examples/*.py", run_program), ("examples/*.toml", run_config)):
        for path in sorted(RELEASED.glob(pattern)):
            found[name_of(path)] = [Example(name_of(path), partial(run, path))]
    found[name_of(PLUGIN)] = list(plugin_examples())
    return {name: examples for name, examples in found.items() if examples}


GROUPS = groups()


def test_the_changelog_names_only_examples_that_exist():
    assert BROKEN - {example.name for examples in GROUPS.values() for example in examples} == set()


@pytest.mark.parametrize("name", GROUPS)
def test_examples_pass_unless_the_changelog_lists_them(name, tmp_path, monkeypatch, own_registry):
    monkeypatch.chdir(tmp_path)
    manual.furnish(RELEASED)
    if found := list(manual.complaints(GROUPS[name], BROKEN)):
        pytest.fail("\n".join(found), pytrace=False)

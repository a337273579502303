"""Whole processes, beside one that imports pymanopt and pandas and reads the same files."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import pandas as pd

from .estimators import table, views
from .models import walk
from .race import Group, Race

CONFIG = """
[model]
name = "sparse_pca"
data = { file = "table.csv", standardize = true }
n_components = 4
alpha = 1.0

[compare]
solver = ["auto", "amanpg"]
"""
SCRIPT = """
import pandas, riemprox as rp
rp.solve(rp.model("sparse_pca", data=pandas.read_csv("table.csv", index_col=0).to_numpy(), n_components=4, alpha=100))
"""


def python(*words):
    variables = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    subprocess.run([sys.executable, *words], env=variables, check=True, capture_output=True)


def command(line):
    return partial(python, "-m", "riemprox", *line.split())


def baseline(*files):
    return partial(python, "-c", f"import pymanopt, pandas\nfor file in {files}: pandas.read_csv(file)")


def write(path, values):
    pd.DataFrame(values).add_prefix(f"{path[0]}_gene").add_prefix("sample", axis=0).to_csv(path, float_format="%.5g")


def on_a_table(ours, rng, scale):
    write("table.csv", table(rng, scale, 60, 300))
    Path("config.toml").write_text(CONFIG)
    return Race(ours, baseline("table.csv"))


def project(rng, scale):
    race = on_a_table(command("project fit table.csv --out scores --force"), rng, scale)
    command("spca table.csv --nonzeros 20 --out fit")()
    return race


def cca(rng, scale):
    for path, values in zip(("x.csv", "y.csv"), views(rng, scale), strict=True):
        write(path, values)
    return Race(command("cca x.csv y.csv -k 2 --nonzeros 5"), baseline("x.csv", "y.csv"))


def poses(rng, scale):
    walk(rng, scale)
    return Race(command("poses walk.g2o"), baseline("walk.g2o"))


COMMANDS = {
    "spca": partial(on_a_table, command("spca table.csv --nonzeros 20")),
    "spca, with its report": partial(on_a_table, command("spca table.csv --nonzeros 20 --out fit --force")),
    "project": project,
    "cca": cca,
    "run": partial(on_a_table, command("run config.toml")),
    "compare": partial(on_a_table, command("compare config.toml")),
    "poses": poses,
    "plugins": lambda rng, scale: Race(command("plugins"), baseline()) if scale == 1 else None,
    "a script": partial(on_a_table, partial(python, "-c", SCRIPT)),
}

GROUPS = [Group("Each command", "importing pymanopt and pandas", COMMANDS)]

"""A small study, and the command that runs one."""

from pathlib import Path

import pandas as pd
from typer.testing import CliRunner

from riemprox._cli import app

DATA = {"gaussian": [8, 10], "standardize": True}
MODEL = {"name": "sparse_pca", "data": DATA, "n_components": 1, "alpha": 0.3}
MODEL_TOML = """
model.name = "sparse_pca"
model.data = { gaussian = [8, 10], standardize = true }
model.n_components = 1
model.alpha = 0.3
"""


def compare(text, *flags):
    """In the working folder."""
    Path("study.toml").write_text(text)
    return CliRunner().invoke(app, ["compare", "study.toml", *flags], catch_exceptions=False)


def rows(folder):
    """Those of a study's folder, times aside."""
    return pd.read_csv(f"{folder}/runs.csv", float_precision="round_trip").drop(columns=["seconds", "cpu_seconds"])

"""Pins a release: `PYTHONPATH=tests python -m release.record COMMIT`, with that commit checked out and installed."""

import dataclasses
import json
import pickle
import re
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from typer.testing import CliRunner

import riemprox as rp
from riemprox._cli import app

from . import stored, surface

CONFIG = """\
# Every key of a config that is not in the examples.
seed = 1
n_starts = 2
kernels = "numpy"
x0 = "result.npz"
checkpoint = "config.checkpoint"
checkpoint_every = 50
solver = { name = "amanpg", safeguard_every = 4 }
subproblem = "ssn"
weight = { name = "hessian_diagonal", floor = 0.02 }
penalty = { name = "elastic_net", alpha = 4.0, l1_ratio = 0.9 }
stop = { tol = 1e-7, max_iter = 5000, max_time = 100 }
compare = { solver = ["manpg", "amanpg"], subproblem = ["ssn"], weight = "identity" }

[model]
name = "sparse_pca"
n_components = 2
alpha = 4.0

[model.data]
file = "data.csv"
standardize = false
features_in_rows = false
header = true
delimiter = ","
decimal = "."
encoding = "utf-8"
skip_rows = 0
names = "name"
columns = ["f0,f1,f2,f3,f4,f5,f6,f7,f8,f9"]
drop = ["extra"]
missing = "mean"
max_gb = 1.0
vector = false
"""
STUDY = """\
kernels = "numba"
model = { name = "sparse_pca", n_components = 2, alpha = 4.0, data = { file = "data.csv", drop = ["extra"] } }
compare = { solver = ["manpg_ada", "amanpg"], "model.alpha" = [3.0, 4.0] }
"""


def contents(result):
    """Every field of a result, as JSON holds it."""
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    return json.loads(json.dumps(fields, default=np.ndarray.tolist))


def store(folder):
    expected = {}
    for name, problem in stored.RESULTS.items():
        result = rp.solve(problem())
        result.save(folder / f"{name}.npz")
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(result))
        expected[name] = contents(result)
    for name, (problem, solver) in stored.CHECKPOINTS.items():
        path = folder / f"{name}.checkpoint"
        rp.solve(problem(), solver, checkpoint=path, callback=lambda now: now.iteration == stored.STOPPED_AT)
        expected[path.name] = rp.solve(problem(), solver).objective
    estimator = rp.SparsePCA(2, n_nonzero=4, scale=True, solver=rp.component("solver", "amanpg")).fit(stored.data())
    (folder / "estimator.pickle").write_bytes(pickle.dumps(estimator))
    expected["estimator"] = {
        "scores": estimator.transform(stored.data()).tolist(),
        "score": estimator.score(stored.data()),
    }
    pairs = rp.SparseCCA(2, n_nonzero=3).fit(*stored.two_tables())
    (folder / "cca.pickle").write_bytes(pickle.dumps(pairs))
    expected["cca"] = np.array(pairs.transform(*stored.two_tables())).tolist()
    comparison = rp.compare(stored.pca(), solver=["manpg_ada", "amanpg"])
    (folder / "comparison.pickle").write_bytes(pickle.dumps(comparison))
    expected["comparison"] = {label: result.objective for label, result in comparison.items()}
    rows = [f"s{i},1," + ",".join(map(repr, row)) for i, row in enumerate(stored.data().tolist())]
    (folder / "data.csv").write_text("\n".join(["name,extra," + ",".join(f"f{j}" for j in range(10)), *rows]) + "\n")
    (folder / "config.toml").write_text(CONFIG)
    expected["config"] = rp.run(folder / "config.toml").objective
    for path in folder.glob("config.checkpoint*"):
        path.unlink()
    chained = rp.solve(stored.pca(), [{"name": "subgradient", "max_iter": 5}, "amanpg"])
    expected["recorded_config"] = chained.config
    return expected | {"study": store_unfinished_study(folder), "fit": store_fit(folder)}


def store_unfinished_study(folder):
    """The finished runs' seconds, by which a resumed study shows that it kept them."""
    (folder / "study.toml").write_text(STUDY)
    rp.compare(folder / "study.toml", resume=folder / "study")
    kept = sorted(folder.glob("study/*/*.npz"))
    kept.pop().unlink()
    return [rp.load(path).seconds for path in kept]


def command(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)))
    assert done.exit_code == 0, done.output


def projected(folder, out):
    """The scores that `riemprox project` gives the data, with the fit in this folder."""
    command("project", folder / "fit", folder / "data.csv", "--out", out)
    return pd.read_csv(out / "scores.csv", index_col=0).to_numpy().tolist()


def store_fit(folder):
    fit = folder / "fit"
    command("spca", folder / "data.csv", "--drop", "extra", "-k", 2, "--nonzeros", 4, "--scale", "--out", fit)
    for path in set(fit.iterdir()) - {fit / "fit.npz"}:
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    with TemporaryDirectory() as scratch:
        return projected(folder, Path(scratch))


def copy_programs(root, folder):
    """The release's own examples and tutorial, with a suffix that keeps linters and formatters off them."""
    folder.mkdir()
    for path in [*root.glob("examples/*.py"), *root.glob("examples/plugin/src/*/__init__.py")]:
        shutil.copy(path, folder / f"{path.stem.replace('__init__', 'plugin')}.txt")
    for path in root.glob("examples/*.toml"):
        shutil.copy(path, folder)
    blocks = re.findall(r"^```python\n(.*?)^```", (root / "docs/plugins.md").read_text(), re.DOTALL | re.MULTILINE)
    (folder / "tutorial.txt").write_text("\n\n".join(blocks))


def write_lines(path, entries):
    path.write_text(
        "{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()) + "\n}\n"
    )


if __name__ == "__main__":
    # A study records its own folder, which should not be anyone's checkout.
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_lines(folder / "surface.json", surface.describe())
        write_lines(folder / "expected.json", store(folder))
        copy_programs(Path(rp.__file__).parent.parent, folder / "programs")
        shutil.copytree(folder, Path(__file__).with_name(sys.argv[1]))

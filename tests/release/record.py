"""Pins a release: `PYTHONPATH=tests python -m release.record COMMIT`, with that commit checked out and installed."""

import dataclasses
import json
import pickle
import re
import shutil
import sys
from pathlib import Path

import numpy as np

import riemprox as rp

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


def contents(result):
    """Every field of a result, as JSON holds it."""
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    return json.loads(json.dumps(fields, default=np.ndarray.tolist))


def store(folder):
    expected = {}
    for name, problem in (("result", stored.pca()), ("product", stored.product())):
        result = rp.solve(problem)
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
    rows = [f"s{i},1," + ",".join(map(repr, row)) for i, row in enumerate(stored.data().tolist())]
    (folder / "data.csv").write_text("\n".join(["name,extra," + ",".join(f"f{j}" for j in range(10)), *rows]) + "\n")
    (folder / "config.toml").write_text(CONFIG)
    expected["config"] = rp.run(folder / "config.toml").objective
    for path in folder.glob("config.checkpoint*"):
        path.unlink()
    chained = rp.solve(stored.pca(), [{"name": "subgradient", "max_iter": 5}, "amanpg"])
    expected["recorded_config"] = chained.config
    return expected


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
    folder = Path(__file__).with_name(sys.argv[1])
    folder.mkdir()
    write_lines(folder / "surface.json", surface.describe())
    write_lines(folder / "expected.json", store(folder))
    copy_programs(Path(rp.__file__).parent.parent, folder / "programs")

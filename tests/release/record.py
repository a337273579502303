"""Stores a release's files: `PYTHONPATH=tests python -m release.record COMMIT`, with that commit installed."""

import dataclasses
import json
import pickle
import shutil
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pandas as pd
from typer.testing import CliRunner

import riemprox as rp
from riemprox._cli import app
from riemprox.studies.instances import Subject

from . import stored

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
model = { name = "sparse_pca", n_components = 2, alpha = 4.0, data = { file = "data.csv", drop = ["extra"] } }
compare = { solver = ["manpg_ada", "amanpg"], "model.alpha" = [3.0, 4.0] }
"""
FINISHED_STUDY = """\
model = { name = "sparse_pca", n_components = 2, alpha = 4.0, data = { gaussian = [12, 6] } }
compare = { solver = ["manpg_ada", "amanpg"], "model.alpha" = [3.0, 4.0], seed = [0, 1] }
"""
#: Studies with data and lists in their configs.
INLINE_STUDIES = {
    "labels": f"""\
model = {{ name = "fair_pca", n_components = 2, data = "tidy.csv", groups = {json.dumps(stored.wards())} }}
compare = {{ solver = ["auto"], "model.alpha" = [0.25, 0.5, 1.0] }}
""",
    "signal": f"""\
model = {{ name = "blind_deconvolution", kernel_size = 3, alpha = 0.1, signal = {stored.data()[:3].ravel().tolist()} }}
compare = {{ solver = ["auto"], seed = [0, 1, 2] }}
""",
    "lists": f"""\
model = {{ name = "sparse_pca", n_components = 2, data = {stored.data()[:8, :5].tolist()} }}
compare = {{ solver = ["manpg_ada", "amanpg"], "model.alpha" = [[1.0, 0.5], [0.5, 0.25]] }}
""",
    "signals": f"""\
model = {{ name = "blind_deconvolution", kernel_size = 3, alpha = 0.1 }}
compare = {{ solver = ["auto"], "model.signal" = {stored.data()[:6].reshape(3, 20).tolist()} }}
""",
}


def contents(result):
    """Every field of a result, as JSON holds it."""
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    return json.loads(json.dumps(fields, default=as_lists))


def as_lists(array):
    return np.stack([array.real, array.imag]).tolist() if np.iscomplexobj(array) else array.tolist()


def at_the_stop(now):
    return now.iteration == stored.STOPPED_AT


def fitted_arrays(estimator):
    """Its public attributes that are numbers."""
    public = {name: value for name, value in vars(estimator).items() if name.endswith("_") and name[0] != "_"}
    numbers = {name: value for name, value in public.items() if isinstance(value, int | float | np.ndarray)}
    return {name: np.asarray(value).tolist() for name, value in numbers.items()}


def store(folder):
    expected = {}
    for name, problem in stored.RESULTS.items():
        result = rp.solve(problem())
        result.save(folder / f"{name}.npz")
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(result))
        expected[name] = contents(result)
    for name, (problem, solver) in stored.CHECKPOINTS.items():
        path = folder / f"{name}.checkpoint"
        options = stored.OPTIONS.get(name, {})
        stopped = rp.solve(problem(), solver, checkpoint=path, callback=at_the_stop, **options)
        assert stopped.status is rp.Status.CALLBACK, name
        expected[path.name] = rp.solve(problem(), solver, **options).objective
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
    expected |= {"study": store_unfinished_study("study", STUDY), "fit": store_fit(folder)}
    expected |= store_estimators() | store_fits()
    for name, text in INLINE_STUDIES.items():
        expected[f"study_{name}"] = store_unfinished_study(f"study_{name}", text)
    store_finished_study()
    return expected | {"interrupted": store_interrupted_study()}


def store_estimators():
    expected = {}
    for name, (options, table, adjusted) in stored.ESTIMATORS.items():
        covariates = stored.sheet() if adjusted else None
        estimator = rp.SparsePCA(2, **options).fit(table(), covariates=covariates)
        Path(f"estimator_{name}.pickle").write_bytes(pickle.dumps(estimator))
        scores = estimator.transform(table(), covariates=covariates)
        expected[f"estimator_{name}"] = {"scores": scores.tolist(), "fitted": fitted_arrays(estimator)}
    tables, covariates = stored.two_tables(), stored.sheet()
    pairs = rp.SparseCCA(2, n_nonzero=[3, 2]).fit(*tables, covariates=covariates, groups=np.arange(24) // 2)
    Path("cca_adjusted.pickle").write_bytes(pickle.dumps(pairs))
    scores = np.array(pairs.transform(*tables, covariates=covariates))
    return expected | {"cca_adjusted": {"scores": scores.tolist(), "fitted": fitted_arrays(pairs)}}


def store_unfinished_study(name, text):
    """The finished runs' seconds, by which a resumed study shows that it kept them."""
    Path(f"{name}.toml").write_text(text)
    rp.compare(f"{name}.toml", resume=name)
    kept = sorted(Path(name).glob("*/*.npz"))
    kept.pop().unlink()
    return [rp.load(path).seconds for path in kept]


def store_finished_study():
    """Its own tables say what it holds."""
    with TemporaryDirectory() as scratch:
        Path(scratch, "study.toml").write_text(FINISHED_STUDY)
        command("compare", Path(scratch, "study.toml"), "--out", Path(scratch, "out"))
        unread = shutil.ignore_patterns("*.png", "*.pdf", "environment.json")
        shutil.copytree(Path(scratch, "out"), "finished", ignore=unread)


def store_interrupted_study():
    """As Ctrl-C in its last run leaves it, with the tables of the runs so far."""
    run = Subject.run

    def interrupted(subject, settings, method):
        if settings["model.alpha"] == 4.0 and method.label == "amanpg":
            raise KeyboardInterrupt
        return run(subject, settings, method)

    with patch.object(Subject, "run", interrupted):
        assert CliRunner().invoke(app, ["compare", "study.toml", "--out", "interrupted"]).exit_code == 1
    for path in Path("interrupted").glob("*.png"):  # they are large
        path.unlink()
    return [rp.load(path).seconds for path in Path("interrupted").glob(".*/*.npz")]


def command(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)))
    assert done.exit_code == 0, done.output


def projected(folder, out):
    """The scores that `riemprox project` gives the data, with the fit in this folder."""
    command("project", folder / "fit", folder / "data.csv", "--out", out)
    return pd.read_csv(out / "scores.csv", index_col=0).to_numpy().tolist()


def keep_only_the_fit(fit):
    for path in set(fit.iterdir()) - {fit / "fit.npz"}:
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def store_fit(folder):
    fit = folder / "fit"
    command("spca", folder / "data.csv", "--drop", "extra", "-k", 2, "--nonzeros", 4, "--scale", "--out", fit)
    keep_only_the_fit(fit)
    with TemporaryDirectory() as scratch:
        return projected(folder, Path(scratch))


def projected_by(name):
    """The scores that `riemprox project` gives with one of `stored.FITS`, in the working folder."""
    table, _, options = stored.FITS[name]
    with TemporaryDirectory() as out:
        command("project", f"fit_{name}", table, *options.split(), "--out", out)
        return pd.read_csv(Path(out, "scores.csv"))[["PC1", "PC2"]].to_numpy().tolist()


def store_fits():
    stored.frame().to_csv("tidy.csv", index_label="name")
    stored.untidy().fillna(-999).to_csv("untidy.csv", index_label="name")
    stored.counts().to_csv("counts.csv", index_label="name")
    stored.sheet().to_csv("sheet.csv", index_label="name")
    for name, (table, options, _) in stored.FITS.items():
        command("spca", table, "-k", 2, "--nonzeros", 4, *options.split(), "--out", f"fit_{name}")
        keep_only_the_fit(Path(f"fit_{name}"))
    return {f"fit_{name}": projected_by(name) for name in stored.FITS}


def write_lines(path, entries):
    path.write_text(
        "{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()) + "\n}\n"
    )


if __name__ == "__main__":
    # A study records its own folder, which should not be anyone's checkout.
    with TemporaryDirectory() as scratch, chdir(scratch):
        write_lines(Path("expected.json"), store(Path()))
        shutil.copytree(scratch, Path(__file__).with_name(sys.argv[1]))

"""What a table and a figure show: digits, deviations, curves of metrics, and profiles."""

import re
import statistics
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt.manifolds import Euclidean

import riemprox as rp
from riemprox.studies.digits import Column
from studies.small import MODEL, MODEL_TOML, compare

pytestmark = pytest.mark.filterwarnings("ignore::riemprox.ConvergenceWarning")
TRUTH = np.array([1.0, 0.0, -2.0])


def cells(name, values, digits=None):
    return list(map(Column(name, [{name: value, "F": value} for value in values], digits).cell, values))


def bowl(seed=0):
    weights = np.array([1.0, 3.0, 9.0 + seed])
    return rp.Problem(
        Euclidean(3),
        lambda x: (weights * (x - TRUTH) ** 2).sum(),
        rp.penalties.L1(1e-9),
        metrics=lambda x: {"error": np.linalg.norm(x - TRUTH), "lean": -x[0]},
    )


@pytest.fixture(scope="module")
def study():
    poor = {"solver": "manpg", "label": "poor", "stop": {"max_iter": 2}}
    yield rp.compare(bowl, method=[{"solver": "manpg"}, {"solver": "amanpg"}, poor], seed=range(3))
    plt.close("all")


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("accuracy", [0.9995], ["0.9995"]),
        ("accuracy", [0.99951, 0.99954, 1.0], ["0.99951", "0.99954", "1.0000"]),
        ("accuracy", [0.84, 0.72], ["0.840", "0.720"]),
        ("accuracy", [0.9355598, 0.9355595], ["0.936", "0.936"]),
        ("error", [1.2341e-9, 1.2349e-9, 0.0], ["1.234e-9", "1.235e-9", "0"]),
        ("F", [-879.3091, -879.3094], ["-879.3091", "-879.3094"]),
        ("F", [-879.30900001, -879.30900002], ["-879.309", "-879.309"]),
        ("sparsity", [0.9995, 0.5], ["99.95%", "50.00%"]),
        ("iterations", [12.0, 12.2, 2e7], ["12.0", "12.2", "2.000e7"]),
        ("F", [None, np.nan, np.inf], ["-", "-", "inf"]),
    ],
)
def test_a_column_has_the_digits_that_tell_its_entries_apart(name, values, expected):
    assert cells(name, values) == expected


@given(st.floats(1e-12, 1e12), st.floats(1e-5, 1.0), st.sampled_from([1, -1]))
def test_figures_that_differ_print_apart_and_nearly_right(size, share, sign):
    values = [sign * size, sign * size * (1 + share)]
    one, other = map(float, cells("metric", values))
    assert one != other and [one, other] == pytest.approx(values, rel=5e-3)


def test_a_table_has_cpu_seconds_and_the_deviations_over_the_seeds(study):
    iterations = [row["iterations"] for row in study.rows[::3]]
    table = study.to_latex()
    assert "CPU sec." in table
    assert rf"{statistics.mean(iterations):.0f} \pm {statistics.stdev(iterations):.0f}$" in table
    assert r"\pm" not in study.to_latex(deviations=False)
    assert study.to_latex(columns=["gap", "error"], deviations=["gap"]).count(r"\pm") == 3
    mean = statistics.mean(row["F"] for row in study.rows[2::3])
    assert f"poor & ${mean:.9g}$" in study.to_latex(columns=["F"], digits=9, deviations=False)
    with pytest.raises(rp.InputError, match="digits must be"):
        study.to_latex(digits=0)


def test_a_curve_has_the_metrics_of_its_iterates(study):
    points = [bowl().start(0)]
    rp.solve(bowl(), "manpg", x0=points[0], callback=lambda now: points.append(now.x))
    curve = study.curves["manpg seed=0"]
    expected = [np.linalg.norm(points[i] - TRUTH) for i in curve["iteration"][:-1]]
    assert len(expected) > 9 and curve["error"] == pytest.approx([*expected, study.rows[0]["error"]])


def test_metrics_are_drawn_against_any_effort():
    study = rp.compare(bowl, solver=["manpg"])
    curve = study.curves["manpg"]
    error, lean = study.plot(y=["error", "lean"], against="gradients").axes
    assert (error.get_yscale(), lean.get_yscale(), lean.get_xlabel()) == ("log", "linear", "gradients")
    x, y = error.lines[0].get_data()
    assert (x[-1], y[-1]) == pytest.approx((curve["gradients"][-1], curve["error"][-1]))
    assert len(study.plot(kind="metrics").axes) == 4


def test_a_metric_that_fails_on_the_way_costs_only_those_points():
    problem = bowl()
    problem.metrics = lambda x: {"near": 1 / int(np.linalg.norm(x - TRUTH) < 0.1)}
    (curve,) = rp.compare(problem, solver=["manpg"]).curves.values()
    assert np.isnan(curve["near"][0]) and curve["near"][-1] == 1


@pytest.mark.parametrize(("against", "column"), [("gradients", "work"), ("cpu_seconds", "cpu_seconds")])
def test_a_profile_is_dolan_and_mores(study, against, column):
    efforts = np.reshape([row[column] for row in study.rows], (3, 3))[:, :2]
    ratios = efforts / efforts.min(axis=1, keepdims=True)
    *solved, poor = study.plot(kind="profile", against=against).axes[0].lines
    for line, own in zip(solved, ratios.T, strict=True):
        factors, shares = line.get_data()
        assert list(factors[1:-1]) == sorted(own) and list(shares) == [np.mean(own <= each) for each in factors]
    assert not poor.get_ydata().any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"y": "eror"}, "Did you mean 'error'"),
        ({"against": "hours"}, "value of against"),
        ({"kind": "profile", "y": "error"}, "A profile has no y"),
    ],
)
def test_a_bad_figure_is_refused(study, options, cause):
    with pytest.raises(rp.InputError, match=cause):
        study.plot(**options)


def test_the_stationarity_is_measured_only_for_curves_that_show_it():
    study = rp.compare({"model": MODEL, "report": {"curves": ["variance"]}}, solver=["manpg"])
    assert np.isnan(study.curves["manpg"]["stationarity"][:-1]).all() and study.rows[0]["stationarity"] < 1e-5
    assert study.plot().axes[0].get_ylabel() == "variance"
    with pytest.raises(rp.InputError, match="was not measured"):
        study.plot(y="stationarity")


def test_a_misspelt_name_costs_only_itself(without_figures, caplog):
    report = 'report = { columns = ["varaince", "work"], digits = { G = 2 } }\ncompare = { solver = ["manpg"] }'
    done = compare(MODEL_TOML + report, "--out", "out")
    assert done.exit_code == 0 and done.stdout.split()[:3] == ["method", "work", "status"]
    assert "Did you mean 'variance'" in caplog.text and "method & grad. & conv." in Path("out/table.tex").read_text()


@pytest.mark.parametrize(
    ("report", "cause"),
    [
        ({"column": ["F"]}, "Did you mean 'columns'"),
        ({"columns": "F"}, "columns must be a list of names"),
        ({"deviations": 1}, "deviations must be"),
        ({"digits": {"F": 30}}, "at most 17"),
    ],
)
def test_a_bad_report_is_refused_before_any_run(report, cause):
    with pytest.raises(rp.InputError, match=re.escape(cause)):
        rp.compare({"model": MODEL, "report": report})

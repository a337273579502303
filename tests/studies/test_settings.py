"""Settings that go together."""

import re

import pytest

import riemprox as rp
from studies.small import MODEL, MODEL_TOML, compare, rows
from support import pca

pytestmark = pytest.mark.usefixtures("without_figures")


def test_rows_go_together_and_combine_with_the_rest():
    settings = """
    [compare]
    solver = ["amanpg"]
    seed = [0, 1]
    setting = [
        { "model.alpha" = 0.2, "model.n_components" = 2 },
        { model.alpha = 0.4, model.data.gaussian = [6, 7] },
    ]
    """
    assert compare(MODEL_TOML + settings, "--out", "out").exit_code == 0
    found = rows("out")
    expected = [(0.2, 2, [8, 10], 0), (0.2, 2, [8, 10], 1), (0.4, 1, [6, 7], 0), (0.4, 1, [6, 7], 1)]
    assert found.iloc[:, 1:5].values.tolist() == [[a, p, str(shape), seed] for a, p, shape, seed in expected]
    for objective, (alpha, p, shape, seed) in zip(found["F"], expected, strict=True):
        model = MODEL | {"alpha": alpha, "n_components": p, "data": {"gaussian": shape, "standardize": True}}
        assert objective == pytest.approx(rp.run({"model": model, "seed": seed}).objective)


def test_a_row_can_set_an_option_of_the_methods_that_have_it():
    settings = [{"alpha": 0.4, "rho": 30.0}, {"alpha": 0.8, "rho": 50.0}]
    rows = [{"model.alpha": each["alpha"], "solver.rho": each["rho"]} for each in settings]
    study = rp.compare(pca, solver=["admm", "amanpg"], setting=rows)
    assert [result.config["solver"].get("rho") for result in study.values()] == [30, None, 50, None]
    assert [line["method"] for line in study.summary()] == ["admm", "amanpg"] * 2


def test_a_functions_own_argument_may_be_called_target():
    study = rp.compare(lambda target=0.1: pca(alpha=target), target=[0.4, 0.8])
    assert [row["F"] for row in study.rows] == pytest.approx([rp.solve(pca(alpha=a)).objective for a in (0.4, 0.8)])


@pytest.mark.parametrize(
    ("varied", "cause"),
    [
        ({"setting": []}, "no combination"),
        ({"setting": [1]}, "A setting must be a table"),
        ({"setting": [{"alpha": 1}]}, "Unknown key in a setting: 'alpha'"),
        ({"setting": [{"stop.tool": 1}]}, "Did you mean 'tol'"),
        ({"setting": [{"solver.roh": 1}], "solver": ["admm"]}, "Did you mean 'solver.rho'"),
        ({"setting": [{"model.alpha": 0.3}, {}]}, "must differ"),
        ({"setting": [{"model.alpha": 0.1}], "model.alpha": [1]}, "both in a setting and by itself"),
    ],
)
def test_a_bad_setting_is_refused(varied, cause):
    with pytest.raises(rp.InputError, match=re.escape(cause)):
        rp.compare({"model": MODEL, "compare": varied})

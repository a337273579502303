import ast
import importlib
import sys
from dataclasses import dataclass

import numpy as np
import pytest

import riemprox as rp
from riemprox import testing
from riemprox._cli.plugins import catalogue
from support import BUNDLED, ROOT, pca

WEIGHT = """
from dataclasses import dataclass
import riemprox as rp

@dataclass(frozen=True)
class Twice(rp.Weight):
    def diagonal(self, run, point):
        return 2 * run.lipschitz

@rp.hookimpl
def {hook}():
    return {offer}
"""


@pytest.fixture
def install(tmp_path, monkeypatch, own_registry):
    """Lays out a distribution as pip would, so that its entry point is real."""

    def lay_out(name, source):
        (tmp_path / f"plugin_{name}.py").write_text(source)
        (info := tmp_path / f"plugin_{name}-1.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: plugin-{name}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[riemprox]\n{name} = plugin_{name}\n")
        monkeypatch.syspath_prepend(tmp_path)
        sys.modules.pop(f"plugin_{name}", None)

    return lay_out


def test_every_bundled_name_is_on_offer():
    assert all(set(names) <= set(rp.available()[kind]) for kind, names in BUNDLED.items())
    assert list(rp.available()) == ["solver", "subproblem", "weight", "penalty", "model"]
    assert catalogue()["faults"] == []


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import not_there", "ModuleNotFoundError"),
        ("def f(:", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit"),
        ("x = 1", "no function marked"),
        (WEIGHT.format(hook="riemprox_weights", offer="{}") + "def riemprox_solvers(): ...", "solvers is ignored"),
        (WEIGHT.format(hook="riemprox_weight", offer="{}"), "Did you mean 'riemprox_weights'"),
        (WEIGHT.format(hook="riemprox_weights", offer="[Twice]"), "not a dict"),
        (WEIGHT.format(hook="riemprox_weights", offer="{'twice': 2}"), "not a class"),
        (WEIGHT.format(hook="riemprox_solvers", offer="{'twice': Twice}"), "riemprox.Solver"),
        (WEIGHT.format(hook="riemprox_weights", offer="1 / 0"), "ZeroDivisionError"),
        (WEIGHT.format(hook="riemprox_weights", offer="{'twice': 'Twice'}"), "not a class"),
        (WEIGHT.format(hook="riemprox_weights", offer="{'twice': 'not_there:Twice'}"), "ModuleNotFoundError"),
        (WEIGHT.format(hook="riemprox_weights", offer="{'twice': 'plugin_broken:Thrice'}"), "AttributeError"),
        (WEIGHT.format(hook="riemprox_solvers", offer="{'twice': 'plugin_broken:Twice'}"), "riemprox.Solver"),
    ],
)
def test_a_broken_plugin_is_named_and_harms_no_other(install, source, cause):
    install("broken", source)
    install("sound", WEIGHT.format(hook="riemprox_weights", offer="{'double': Twice}"))
    (fault,) = catalogue()["faults"]
    assert fault["plugin"] == "broken" and cause in fault["cause"]
    assert rp.solve(pca(), "manpg", weight="double").converged
    assert rp.solve(pca(), rp.component("solver", "manpg"), weight=rp.component("weight", "double")).converged


def test_a_component_offered_by_its_address_is_imported_on_first_use(install, tmp_path):
    (tmp_path / "slow_to_import.py").write_text(WEIGHT.format(hook="unused", offer="{}"))
    install("lazy", WEIGHT.format(hook="riemprox_weights", offer="{'later': 'slow_to_import:Twice', 'lost': 'no:X'}"))
    assert rp.solve(pca(), "manpg").converged and "later" in rp.available()["weight"]
    assert rp.solve(pca(), "manpg", weight=rp.component("weight", "identity")).config["weight"]["name"] == "identity"
    assert "slow_to_import" not in sys.modules
    assert rp.solve(pca(), "manpg", weight="later").config["weight"] == {"name": "later"}
    assert sys.modules.pop("slow_to_import")
    with pytest.raises(rp.PluginError, match=r"weight 'lost' of plugin 'lazy'.*No module named 'no'"):
        rp.solve(pca(), "manpg", weight="lost")


def test_two_plugins_with_one_name_need_a_choice(install):
    install("rival", WEIGHT.format(hook="riemprox_weights", offer="{'identity': Twice}"))
    with pytest.raises(rp.InputError, match="'weights:identity' or 'rival:identity'"):
        rp.solve(pca(), "manpg", weight="identity")
    theirs, ours = (rp.solve(pca(), "manpg", weight=name) for name in ("rival:identity", "weights:identity"))
    assert theirs.iterations > 1.5 * ours.iterations
    assert rp.solve(pca(), "manpg").config["weight"]["name"] == "weights:identity"


@dataclass(frozen=True)
class Constant(rp.Weight):
    value: object = 30.0

    def diagonal(self, run, point):
        return self.value


def test_register_needs_no_package_and_replaces_nothing_silently(own_registry):
    rp.register("weight", "constant", Constant)
    assert rp.solve(pca(), "manpg", weight="constant").config["weight"] == {"name": "constant", "value": 30.0}
    with pytest.raises(rp.InputError, match="replace=True"):
        rp.register("weight", "identity", Constant)
    with pytest.raises(rp.InputError, match=r"riemprox\.Solver"):
        rp.register("solver", "constant", Constant)


@dataclass(frozen=True)
class Idle(rp.Solver):
    def iterate(self, run):
        yield run.start


@dataclass(frozen=True)
class Unconstrained(rp.Subproblem):
    def solve(self, run, request):
        return request.answer(run.penalty.prox(request.x - request.steps * request.gradient, request.steps))


@dataclass(frozen=True)
class Forgetful(rp.Solver):
    """Gives up when it is resumed."""

    kept: object = 1.0
    needs = (rp.needs.PROX,)

    def iterate(self, run):
        if not run.resumed:
            for each in rp.component("solver", "manpg").iterate(run):
                yield rp.Iterate(each.point, each.estimate, {"kept": self.kept})


@pytest.mark.parametrize("kept", [None, {"a": 1}, [[1], [1, 2]], len])
def test_a_state_that_cannot_be_stored_is_named_and_costs_no_answer(tmp_path, kept):
    with pytest.warns(UserWarning, match="'kept' in the solver's state"):
        assert rp.solve(pca(), Forgetful(kept), checkpoint=tmp_path / "run").converged
    assert not list(tmp_path.iterdir())


def test_a_solver_that_cannot_resume_fails_its_check():
    with pytest.raises(AssertionError, match="After resuming"):
        testing.check_solver(Forgetful(), [pca()])
    with pytest.warns(UserWarning, match="only arrays"), pytest.raises(AssertionError, match="No checkpoint"):
        testing.check_solver(Forgetful(None), [pca()])


class HalfProx(rp.penalties.L1):
    def prox(self, v, step):
        return super().prox(v, step / 2)


@pytest.mark.parametrize(
    ("check", "component", "rule"),
    [
        (testing.check_solver, Idle(), "did not converge"),
        (testing.check_subproblem, Unconstrained(), "not tangent"),
        (testing.check_weight, Constant(-1.0), "positive"),
        (testing.check_weight, Constant(np.ones(5)), "broadcast"),
        (testing.check_penalty, HalfProx(1.0), "does not minimize"),
    ],
)
def test_conformance_checks_catch_faults(check, component, rule):
    with pytest.raises(AssertionError, match=rule):
        check(component)


@pytest.mark.parametrize("path", [*ROOT.glob("plugins/**/*.py"), *ROOT.glob("examples/plugin/src/*/*.py")], ids=str)
def test_plugins_use_public_names_only(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("riemprox"):
            assert "._" not in node.module
            assert {alias.name for alias in node.names} <= set(importlib.import_module(node.module).__all__)
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            assert node.value.id != "rp" or node.attr in rp.__all__
            assert not node.attr.startswith("_") or node.value.id not in (
                "run",
                "problem",
                "point",
                "geometry",
            )

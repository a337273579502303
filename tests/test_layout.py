import ast

import pytest

from support import ROOT

#: pymanopt and autograd have no public form of these.
PYMANOPT = {"_trace", "_n", "_p", "_k", "_subspace_projector", "_original_cost", "_original_function"}
PYMANOPT |= {"_euclidean_gradient", "_euclidean_hessian", "_riemannian_gradient"}


def names(source):
    """Those that the code uses. A message may name anything."""
    nodes = list(ast.walk(ast.parse(source)))
    return {getattr(node, field, None) for node in nodes for field in ("id", "attr", "name")}


def foreign_members(source):
    """The private members that a file uses on other objects, without being the file that defines them."""
    nodes = list(ast.walk(ast.parse(source)))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.attr for node in attributes if getattr(node.value, "id", "") in ("self", "cls")}
    own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    return (
        {node.attr for node in attributes if node.attr[0] == "_" and node.attr[1] != "_"}
        - own
        - PYMANOPT
        - {"_replace", "_asdict", "_exit"}
    )


def test_no_file_reaches_into_anothers_private_members():
    assert foreign_members("run._scale") == {"_scale"}
    sources = [*ROOT.glob("riemprox/**/*.py"), *ROOT.glob("plugins/**/*.py")]
    assert {path.name: found for path in sources if (found := foreign_members(path.read_text()))} == {}


@pytest.mark.parametrize(
    "folder",
    ["riemprox/_run", "riemprox/_check", "riemprox/_evaluation", "riemprox/toolkit", "plugins/riemprox_solvers"],
)
def test_methods_ask_a_penalty_and_do_not_name_its_class(folder):
    assert [path.name for path in (ROOT / folder).rglob("*.py") if "Composed" in names(path.read_text())] == []


def test_few_modules_are_loose():
    assert len(list(ROOT.glob("riemprox/*.py"))) <= 12

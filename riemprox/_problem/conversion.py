"""Takes the cost, the derivatives and the preconditioner out of a `pymanopt.Problem`."""

from typing import Any

from pymanopt import Problem
from pymanopt.manifolds import Product, SpecialOrthogonalGroup, UnitaryGroup

from .._base.errors import InputError
from .calling import decorated_for
from .geometries import geometry_of


def arguments_of(problem: Problem) -> dict[str, Any]:
    """The keyword arguments with which riemprox states the same problem."""
    if not isinstance(problem, Problem):
        raise InputError(f"from_pymanopt takes a pymanopt.Problem, not {problem!r}.")
    manifold = problem.manifold
    arguments = {"manifold": manifold, "cost": problem._original_cost}
    if getattr(problem.preconditioner, "__module__", None) != Problem.__module__:  # its default
        arguments["preconditioner"] = problem.preconditioner
    # pymanopt's public properties would build derivatives that a NumPy cost cannot give.
    gradient = problem._euclidean_gradient
    riemannian = problem._riemannian_gradient
    hessian = problem._euclidean_hessian
    if gradient is None and riemannian is None:
        return arguments

    factors = getattr(manifold, "manifolds", [manifold])
    if gradient is None and any(each.is_open or each.arity > 1 for each in map(geometry_of, factors)):
        raise InputError(f"On the {manifold}, riemprox needs the Euclidean gradient, not the Riemannian one.")

    def euclidean(x: Any) -> Any:
        if gradient is not None:
            return gradient(x)
        if isinstance(manifold, Product):
            return [factor.embedding(*pair) for factor, *pair in zip(factors, x, riemannian(x), strict=True)]
        return manifold.embedding(x, riemannian(x))

    # Each of pymanopt's functions is wrapped in one whose signature shows that it takes the whole point.
    arguments["gradient"] = euclidean
    if not decorated_for(problem._original_cost):
        arguments["cost"] = lambda x: problem.cost(x)
    # pymanopt feeds a Hessian its own tangent vectors, which on a group are not ambient ones.
    if hessian and not any(isinstance(factor, SpecialOrthogonalGroup | UnitaryGroup) for factor in factors):
        arguments["hessian"] = lambda x, direction: hessian(x, direction)
    return arguments

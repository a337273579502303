"""The hooks by which a plugin offers its parts. riemprox's own come through the same ones.

A plugin is a module in the entry-point group `riemprox`. It defines any of these functions, and marks each with
`@riemprox.hookimpl`. Each takes no argument, and returns a dict of what it offers. In place of a class or a function,
a value may be its address, as in `"package.module:name"`, which is imported on first use.
"""
# mypy: disable-error-code="empty-body"

from collections.abc import Callable, Mapping
from typing import Any

import pluggy

__all__ = [
    "riemprox_commands",
    "riemprox_geodesics",
    "riemprox_geometries",
    "riemprox_models",
    "riemprox_penalties",
    "riemprox_solvers",
    "riemprox_sources",
    "riemprox_subproblems",
    "riemprox_weights",
]

#: Marks a function of a plugin as one of its hooks.
hookimpl = pluggy.HookimplMarker("riemprox")
hookspec = pluggy.HookspecMarker("riemprox")

#: A class or a function, or its address.
Offer = Callable[..., Any] | str


@hookspec
def riemprox_solvers() -> Mapping[str, Offer]:
    """Subclasses of `riemprox.Solver`, by the name for `solve(problem, solver=...)`. Their fields are their options."""


@hookspec
def riemprox_subproblems() -> Mapping[str, Offer]:
    """Subclasses of `riemprox.Subproblem`, by the name for `solve(problem, subproblem=...)`."""


@hookspec
def riemprox_weights() -> Mapping[str, Offer]:
    """Subclasses of `riemprox.Weight`, by the name for `solve(problem, weight=...)`."""


@hookspec
def riemprox_penalties() -> Mapping[str, Offer]:
    """Subclasses of `riemprox.Penalty`, by the name that a model's `penalty` and a config's `[penalty]` use."""


@hookspec
def riemprox_models() -> Mapping[str, Offer]:
    """Functions of keyword arguments that return a `riemprox.Problem`, by the name for `model` and `[model]`."""


@hookspec
def riemprox_geometries() -> Mapping[type, Offer]:
    """For each class of pymanopt manifold, what makes a `riemprox.geometry.Geometry` of one."""


@hookspec
def riemprox_geodesics() -> Mapping[str, Offer]:
    """Subclasses of `riemprox.geodesics.Geodesics`, by the name of their manifold in `total_variation` and `median`."""


@hookspec
def riemprox_commands() -> Mapping[str, Offer]:
    """Functions that typer can run, by the name that follows `riemprox` on the command line.

    Their parameters are their arguments and flags. `riemprox.commands` has the shared flags, and writes the results.
    """


@hookspec
def riemprox_sources() -> Mapping[str, Offer]:
    """Functions that give a model its data, by their key in a config.

    `data = { key = value, more = ... }` calls `function(value, more=...)`. It returns an array, a DataFrame or a
    `riemprox.io.Table`. The keys `standardize`, `normalize` and `log` are applied to that, and `name` is reserved.

    It also gets those of these arguments that it takes: `seed`, the config's `folder`, the MPI communicator `comm`,
    this process's `rank` in it, the name of the model's `argument`, and what that is `declared_as`. A `rank` with a
    default other than zero, such as a matrix's, is an option like any other.
    """

"""Describes the public interface as plain data, and lists what a later one has lost of it."""

import dataclasses
import enum
import importlib
import inspect

import numpy as np
import typer

import riemprox as rp
from riemprox._cli import app

MODULES = [
    "riemprox",
    *(
        f"riemprox.{name}"
        for name in ("checks", "costs", "geometry", "io", "manifolds", "needs", "penalties", "testing")
    ),
    *(f"riemprox_{name}" for name in ("solvers", "subproblems", "weights", "models", "distributed")),
]


def arguments(function):
    """Each argument's name, kind and whether it is optional, in order."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    variadic = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    return [
        f"{p.name} {p.kind.name}" + " optional" * (p.default is not p.empty or p.kind in variadic) for p in parameters
    ]


def _class(name, cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("riemprox")]
    members = {member for base in ours for member in vars(base) if not member.startswith("_")}
    members |= {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    yield name, None if issubclass(cls, enum.Enum | BaseException) else arguments(cls)
    for member in sorted(members):
        value = getattr(cls, member, None)
        own = inspect.isroutine(value) and value.__module__.startswith("riemprox")
        yield f"{name}.{member}", arguments(value) if own else None
    for base in cls.__mro__[1:]:
        if base.__name__ in rp.__all__ or base.__module__ == "builtins":
            yield f"{name} is a {base.__name__}", None


def _instances():
    """Objects that have attributes which their classes do not show."""
    data = np.random.default_rng(0).standard_normal((12, 6))
    problem = rp.model("sparse_pca", data=data, n_components=2, alpha=0.5)
    run = rp.Run(problem)
    run.start = run.at(problem.start())
    dual = rp.TangentDual(run, run.request(run.start, 0.1))
    estimator = rp.SparsePCA(2, n_nonzero=3).fit(data)
    return [problem, problem.geometry, problem.f, problem.f.data, rp.costs.Quadratic(np.eye(2)), run, dual, estimator]


def describe():
    """A dict from each public thing to its arguments, or to None where it has none."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            label, value = f"{module.__name__}.{name}", getattr(module, name, describe)
            if isinstance(value, type):
                found |= dict(_class(label, value))
            elif value is not describe:
                found[label] = arguments(value) if inspect.isfunction(value) else None
    for each in _instances():
        getattr(each, "rng", None)  # a run makes it on first use
        found |= {
            f"a {type(each).__name__} has {name}": None for name in dir(each) if name in vars(each) and name[0] != "_"
        }
    from riemprox._base.registry import catalogue

    for kind, entries in catalogue().items():
        for name, entry in entries.items() if isinstance(entries, dict) else ():
            options = entry["options"].items()
            found[f"{kind} {name}"] = [
                f"{key} KEYWORD_ONLY" + " optional" * ("default" in about) for key, about in options
            ]
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            flags = [flag for flag in parameter.opts + parameter.secondary_opts if flag.startswith("-")]
            found |= {f"riemprox {name} {flag}": None for flag in flags}
    return found


def _still_callable(old, new):
    old, new = ([argument.split() for argument in arguments] for arguments in (old, new))
    places = {name: (place, kind, bool(optional)) for place, (name, kind, *optional) in enumerate(new)}
    for place, (name, kind, *optional) in enumerate(old):
        if name not in places:
            return False
        new_place, new_kind, new_optional = places.pop(name)
        moved = kind.startswith("POSITIONAL") and new_place != place
        if moved or new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or (optional and not new_optional):
            return False
    return all(optional for *_, optional in places.values())


def losses(released, current):
    """What a program written against `released` could no longer do."""
    gone = [name for name in released if name not in current]
    kept = {name: old for name, old in released.items() if name in current and old is not None}
    return gone + [
        name for name, old in kept.items() if current[name] is None or not _still_callable(old, current[name])
    ]

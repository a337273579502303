"""Resolves names into a method that can work on the problem, or refuses with what would."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any

from .. import checks
from .._base.errors import IncompatibleError, InputError
from .._base.options import plain, require_shallow
from .._base.records import abridged
from .._base.registry import named, registry, settings
from .._problem.problem import Problem
from .contracts import Solver, Subproblem, Weight

_STEP_KINDS: dict[Any, str] = {"tangent": "g(x + eta)", "retraction": "g(R_x(eta))", "linearized": "g(c + J eta)"}


@dataclass(frozen=True)
class Method:
    solver: Solver
    subproblem: Subproblem | None
    weight: Weight | None
    config: dict[str, Any]
    #: What the caller asked for, for each part.
    specs: Mapping[str, Any]
    #: This stage's own `max_iter` and `tol`, where a chain gives them.
    limits: dict[str, Any] = field(default_factory=dict)

    @property
    def unset(self) -> frozenset[str]:
        """The settings, as "part.option", that were left to a default or to `auto`."""
        parts = {"solver": self.solver, "subproblem": self.subproblem, "weight": self.weight}
        return frozenset(_unset(self.specs, parts, self.config))


class _Refused(Exception):
    """Names the part that cannot work, and why."""

    def __init__(self, kind: str, reason: str) -> None:
        self.kind = kind
        self.reason = reason


def _is_auto(spec: Any) -> bool:
    return spec is None or spec == "auto" or (isinstance(spec, Mapping) and spec == {"name": "auto"})


def _part(kind: str, spec: Any, problem: Problem, name: str, solver: Solver) -> tuple[Any, dict[str, Any] | None]:
    """The solver's subproblem or weight: the one asked for, or else its first preference that works."""
    preferences = solver.weights
    if kind == "subproblem":
        preferences = solver.subproblems if solver.step_kind else ()
    if not preferences:
        label = "identity" if _is_auto(spec) else named(kind, spec)[0]
        if label != "identity":
            raise _Refused(kind, f"The solver {name!r} takes no {kind}, so it cannot use {label!r}")
        return None, None
    choices: Iterable[tuple[str, Any]]
    if _is_auto(spec):
        choices = (named(kind, each, prefer_bundled=True) for each in preferences)
    else:
        choices = [named(kind, spec)]
    for label, part in choices:
        if kind == "subproblem" and part.step_kind != solver.step_kind:
            offered, wanted = (_STEP_KINDS.get(k, k) for k in (part.step_kind, solver.step_kind))
            reason = f"The solver {name!r} has {wanted} in its subproblem, but {label!r} solves for {offered}"
        elif refusal := part.refusal(problem):
            reason = f"The {kind} {label!r} cannot work on this problem: {refusal}"
        else:
            return part, settings(label, part)
    raise _Refused("solver" if _is_auto(spec) else kind, reason)


def _unset(specs: Mapping[str, Any], parts: Mapping[str, Any], config: Mapping[str, Any]) -> Iterator[str]:
    for kind, part in parts.items():
        if _is_auto(specs[kind]) or part is None:
            yield from (f"{kind}.{key}" for key in config[kind] or ["name"])
        elif is_dataclass(part):
            defaults = {each.name: abridged(plain(each.default)) for each in fields(part)}
            yield from (f"{kind}.{name}" for name, default in defaults.items() if config[kind][name] == default)


def _refusal(solver: Solver, problem: Problem) -> str | None:
    if problem.counts and not solver.takes_counts:
        return "it needs a convex or weakly convex penalty, which a count of nonzeros is not"
    return solver.refusal(problem)


def _resolve(problem: Problem, specs: Mapping[str, Any]) -> Method:
    name, chosen = named("solver", "auto" if _is_auto(specs["solver"]) else specs["solver"])
    refusals = []
    for candidate in chosen.candidates(problem):
        label, solver = (name, chosen) if candidate is chosen else named("solver", candidate, prefer_bundled=True)
        try:
            if refusal := _refusal(solver, problem):
                raise _Refused("solver", f"The solver {label!r} cannot work on this problem: {refusal}")
            subproblem, subproblem_config = _part("subproblem", specs["subproblem"], problem, label, solver)
            weight, weight_config = _part("weight", specs["weight"], problem, label, solver)
        except _Refused as refused:
            refusals.append(refused)
            continue
        config = {"solver": settings(label, solver), "subproblem": subproblem_config, "weight": weight_config}
        return Method(solver, subproblem, weight, config, specs)
    if refusals:
        raise refusals[0]
    raise _Refused("solver", f"The solver {name!r} has no method for this problem")


def _alternatives(problem: Problem, specs: Mapping[str, Any], kind: str) -> Iterator[str]:
    """The names for one part that work, with the solver that was asked for and the other part left to `auto`."""
    others = {"solver": specs["solver"], "subproblem": "auto", "weight": "auto"}
    for name in dict.fromkeys(["auto", *registry().names(kind)]):
        try:
            _resolve(problem, others | {kind: name})
        except Exception:  # a broken plugin is no alternative, and must not hide the refusal
            continue
        yield name


def method(problem: Problem, solver: Any, subproblem: Any, weight: Any) -> Method:
    specs = {"solver": solver, "subproblem": subproblem, "weight": weight}
    for kind in ("subproblem", "weight"):  # a misspelt name comes before any refusal
        if not _is_auto(specs[kind]):
            named(kind, specs[kind])
    try:
        return _resolve(problem, specs)
    except _Refused as refused:
        names = ", ".join(_alternatives(problem, specs, refused.kind)) or "none"
        raise IncompatibleError(f"{refused.reason}. Values of {refused.kind} that would work: {names}.") from None


def chain(problem: Problem, solver: Any, subproblem: Any, weight: Any) -> list[Method]:
    """What `solve` would run: a method, with its `config`, for each link. The subproblem and weight are the last's."""
    require_shallow("The solver", solver)
    if isinstance(solver, str) or not isinstance(solver, Sequence):
        return [method(problem, solver, subproblem, weight)]
    if not solver:
        raise InputError("A chain of solvers needs at least one solver.")
    methods = []
    for position, stage in enumerate(solver, 1):
        parts = {"subproblem": subproblem, "weight": weight} if position == len(solver) else {}
        limits: dict[str, Any] = {}
        if isinstance(stage, Mapping):
            stage = dict(stage)
            parts |= {key: stage.pop(key) for key in ("subproblem", "weight") if key in stage}
            if "max_iter" in stage:
                limits["max_iter"] = checks.count("max_iter", stage.pop("max_iter"), 0)
            if "tol" in stage:
                if position == len(solver):
                    raise InputError("The last stage of a chain stops at the call's own tol; set that instead.")
                limits["tol"] = checks.number("tol", stage.pop("tol"))
        found = method(problem, stage, parts.get("subproblem"), parts.get("weight"))
        methods.append(replace(found, limits=limits))
    return methods

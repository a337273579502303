"""A config's penalty: one table, or several that add up. Each may act on a matrix times the point."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from riemprox import InputError, Problem, Team, checks, component
from riemprox.geometry import Geometry, ProductGeometry
from riemprox.io import Table
from riemprox.penalties import Composed, Sum
from riemprox.support import describe, registry

from .reading import Source

OPERATOR = "operator"


def terms_of(spec: Any) -> Iterator[Mapping[str, Any]]:
    """Its tables, at any depth of lists."""
    if isinstance(spec, Mapping):
        yield spec
    elif isinstance(spec, list | tuple):
        for each in spec:
            yield from terms_of(each)


def own_term(spec: Any) -> Mapping[str, Any] | None:
    """A table with no name stands for the problem's own penalty, and gives options of that."""
    return next((term for term in terms_of(spec) if "name" not in term), None)


def _is_composed(term: Mapping[str, Any]) -> bool:
    """A plugin's penalty may have an option of that name, which it then keeps."""
    if OPERATOR not in term or "name" not in term:
        return False
    return OPERATOR not in describe(registry().find("penalty", str(term["name"])).factory)


def operator_source(term: Mapping[str, Any]) -> Source | None:
    """None unless the term has a matrix that is read from somewhere."""
    given = term[OPERATOR] if _is_composed(term) else None
    if isinstance(given, str | os.PathLike):
        given = {"file": given}
    if not isinstance(given, Mapping):
        return None
    return Source(OPERATOR, "operator", given, section="[penalty]")


class Penalizer:
    """Gives a problem the penalty that a config describes."""

    def __init__(self, problem: Problem, folder: Path, seed: Any) -> None:
        self._problem = problem
        self._folder = folder
        self._seed = seed
        #: The matrices that were read, with what the user should know of that.
        self.tables: list[Table] = []

    def penalized(self, spec: Any) -> Problem:
        if isinstance(spec, Mapping) and not spec:
            return self._problem
        return self._problem.with_penalty(self._built(spec, self._problem.geometry))

    def _built(self, spec: Any, geometry: Geometry) -> Any:
        if isinstance(spec, Mapping):
            return self._term(spec)
        if not isinstance(spec, list | tuple):
            return spec
        if isinstance(geometry, ProductGeometry):  # a term has no meaning there without its factor
            if len(spec) != len(geometry.factors):
                raise InputError(f"On this Product, give {len(geometry.factors)} penalties: one for each factor.")
            return list(map(self._built, spec, geometry.factors))
        if not spec:
            raise InputError("The list of penalties is empty.")
        terms = tuple(component("penalty", self._built(term, geometry)) for term in spec)
        return terms[0] if len(terms) == 1 else Sum(terms)

    def _term(self, term: Mapping[str, Any]) -> Any:
        if "name" not in term:
            return self._own(term)
        if not _is_composed(term):
            return term
        options = {key: value for key, value in term.items() if key != OPERATOR}
        source = operator_source(term)
        return Composed(options, self._read(source) if source else term[OPERATOR])

    def _own(self, options: Mapping[str, Any]) -> Any:
        own: Any = self._problem.penalty
        if own is None and not options:
            raise InputError("The problem has no penalty of its own. Give each [[penalty]] a name.")
        if not options:
            return own
        known = describe(type(own)) if is_dataclass(own) else {}
        if lacking := [key for key in options if key not in known]:
            raise InputError(f"The problem's penalty has no option {' or '.join(lacking)}. Give [penalty] a name.")
        return replace(own, **options)

    def _read(self, source: Source) -> Any:
        """Every rank reads the same matrix. One that is drawn is independent of the data, and of the other terms'."""
        sequence = np.random.SeedSequence([checks.count("seed", self._seed, 0), 1 + len(self.tables)])
        found = source.read(self._folder, Team(), int(sequence.generate_state(1)[0]))
        if not isinstance(found, Table):
            raise InputError(f"The operator of [penalty] must be a matrix, but has the shape {found.shape}.")
        self.tables.append(source.prepared(found, Team()))
        return self.tables[-1].values

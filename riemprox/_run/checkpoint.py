"""Checkpoints: enough of a run, on disk, to go on from where it was."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.files import atomic, dump_archive, followed, read_archive, section
from .._base.notices import warn
from .._problem.problem import Problem
from .._stored.methods import same_method
from .history import HandOver, Row
from .identity import Origin, agree, constraints_of, values_of
from .method import Method
from .posing import Posed

_FORMAT_VERSION = 1


class Saved(NamedTuple):
    iteration: int
    x: Array
    state: Mapping[str, Any]
    rows: list[Row]
    counts: Mapping[str, int]
    hand_overs: list[HandOver]


class Checkpoints(NamedTuple):
    """Those of one call. Each run after the first has its number added to the path."""

    path: Path
    every: int
    origin: Origin

    def of_run(self, number: int, posed: Posed, method: Method, counts: Counter[str]) -> "Checkpoint":
        path = self.path if number == 1 else self.path.with_name(f"{self.path.name}.{number}")
        checkpoint = Checkpoint(path, self.every, posed, method, self.origin)
        if posed.problem.f.rows_read:  # the pass that found its values
            counts["samples"] += posed.problem.f.rows_read
        return checkpoint


def _storable(name: str, value: Any) -> Array:
    """One entry of a solver's state, as an array. Other objects would need pickle, which is unsafe to read."""
    with suppress(ValueError):  # a ragged list
        array = np.asarray(value)
        if not array.dtype.hasobject:
            return array
    raise InputError(
        f"A checkpoint keeps only arrays and numbers, but {name!r} in the solver's state is {value!r:.60}."
    )


class Checkpoint:
    """One run's file. In a team each member has its own, and also keeps the one before.

    Members that are killed together are at most one checkpoint apart, so they always share one.
    """

    def __init__(self, path: Path, every: int, posed: Posed, method: Method, origin: Origin) -> None:
        problem = posed.problem
        self.every = every
        self._posed = posed
        self._method = method
        self._team = problem.team
        own = path if self._team.size == 1 else path.with_name(f"{path.name}.rank{self._team.rank}")
        self._path = followed(own)  # a member moves its file, and must not move a link
        self._older = self._path.with_name(f"{self._path.name}.previous")
        if not self._path.parent.is_dir():
            raise InputError(f"Cannot write the checkpoint {path}: its folder does not exist.")
        #: The part of the header that says what the file belongs to.
        self._owner: dict[str, Any] = {
            "identity": {
                "manifold": str(problem.manifold),
                "method": method.config,
                "unset": sorted(method.unset),
                "number of ranks": self._team.size,
            },
            "values": values_of(problem, bounded=True),
            "bounded": True,
            "origin": origin,
            "constraints": constraints_of(problem),
            "factored": posed.given is not problem,
        }
        self._last_saved = -1
        self._has_warned = False

    def _differences(self, header: dict[str, Any], form: Problem) -> Iterator[str]:
        """How a file's owner differs from this run. `form` is that of the problem on which it was saved."""
        own = self._owner
        for key in ("manifold", "number of ranks"):
            if header["identity"][key] != own["identity"][key]:
                yield key
        if not same_method(header["identity"], own["identity"]):
            yield "method"
        is_same_form = form is self._posed.problem
        values = own["values"]
        if not is_same_form or (form.bounds and "bounded" not in header):
            values = values_of(form, bounded="bounded" in header)
        for part, then, now in zip(("cost or data", "penalty"), header["values"], values, strict=True):
            if not agree([then], [now]):
                yield part
        if "origin" not in header:  # 31264f1 and earlier releases stored none
            return
        origin = Origin(*header["origin"])
        if origin.seed != own["origin"].seed:
            yield "seed"
        if is_same_form and not origin.has_the_start_of(own["origin"]):
            yield "start"
        if is_same_form and not agree(header["constraints"], own["constraints"]):
            yield "penalty"

    def _read(self, path: Path) -> Saved:
        header, arrays = read_archive(path, "checkpoint", _FORMAT_VERSION)
        problem = self._posed.problem
        form = problem.factored() if header.get("factored") else self._posed.given
        for difference in self._differences(header, form):
            raise InputError(
                f"The checkpoint {path} is from a different problem, method or start: the {difference} differs. "
                "Delete it or choose another path."
            )
        x = arrays["x"]
        state = section(arrays, "state/")
        if header["identity"]["method"]["solver"]["name"] != self._method.config["solver"]["name"]:
            state = {}  # `auto` picks another solver than it did, which goes on from the point alone
        if form.restatement:  # it was saved before the model had one
            x = problem.geometry.pack(form.restatement.forward(form.geometry.unpack(x)))
            state = {}
        elif form is not problem:
            x = problem.geometry.pack(form.geometry.unpack(x))
        rows = [tuple(row) for row in arrays["history"].tolist()]
        hand_overs = [tuple(each) for each in header.get("hand_overs", [])]
        return Saved(header["iteration"], x, state, rows, header["counts"], hand_overs)

    def resume(self) -> Saved | None:
        files = [self._read(path) for path in (self._older, self._path) if path.exists()]
        found = {saved.iteration: saved for saved in files}
        newest = max(found, default=-1)
        common = int(min(self._team.gather(newest)))
        if common >= 0 and common not in found:
            raise InputError(f"The checkpoint {self._path} is out of step with the other ranks'. Delete them all.")
        if newest > common:  # this member ran ahead, and its newest file has no partners
            if self._older.exists():
                self._older.replace(self._path)
            else:
                self._path.unlink()
        self._last_saved = common
        return found.get(common)

    def save(self, saved: Saved) -> None:
        if saved.iteration == self._last_saved:
            return
        header = {"iteration": saved.iteration, "counts": saved.counts, "hand_overs": saved.hand_overs} | self._owner
        arrays = {"x": saved.x, "history": np.array(saved.rows)}
        try:
            arrays |= {f"state/{name}": _storable(name, value) for name, value in saved.state.items()}
            if self._team.size > 1 and self._path.exists():
                self._path.replace(self._older)
            with atomic(self._path) as stream:
                dump_archive(stream, "checkpoint", _FORMAT_VERSION, header, arrays)
        except (InputError, OSError) as error:  # the answer matters more than the checkpoint
            if not self._has_warned:
                warn(f"{error} The run goes on without a new checkpoint.")
            self._has_warned = True
        self._last_saved = saved.iteration

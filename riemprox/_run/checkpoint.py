"""Checkpoints: enough of a run, on disk, to go on from where it was."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._base.arrays import Array, inner
from .._base.errors import InputError
from .._base.files import followed, read_archive, section, write_archive
from .._base.version import __version__
from .._problem.problem import Problem, factored, fixed_start, in_domain, whole
from ..penalties._feasibility import nearest_allowed
from .history import HandOver
from .identity import same_method, unset_in_first_release
from .method import Method
from .run import Run

_FORMAT_VERSION = 1
#: A start that is computed again, perhaps on another machine, may differ by this share.
_SAME_START = 1e-9
#: A point this far out is beyond most bounds, and near enough for their digits to show.
_FAR = 1e4


class Saved(NamedTuple):
    iteration: int
    x: Array
    state: Mapping[str, Any]
    rows: list[tuple[float, ...]]
    counts: Mapping[str, int]
    hand_overs: list[HandOver]


def _fingerprint(problem: Problem, *, bounded: bool) -> list[float]:
    """The cost and the penalty at a fixed point. Earlier releases did not keep that within the bounds."""
    probe = problem.geometry.random_point(np.random.default_rng(0))
    inside = in_domain(problem, probe) if bounded and problem.bounds else probe
    return [float(problem.f.fingerprint(inside)), float(problem.g.value(np.abs(probe)))]


@np.errstate(all="ignore")
def _constraints(problem: Problem) -> list[float]:
    """What `_fingerprint` cannot see where the penalty is infinite: `c`, the feasible set, and the other terms."""
    if not problem.g.constrains:
        return []
    outer, inside = problem.g.split()
    image = inside(in_domain(problem, problem.geometry.random_point(np.random.default_rng(0))))
    direction = _fixed_direction(image.size).reshape(image.shape)
    near, far = (nearest_allowed(outer, distance * direction) for distance in (1.0, _FAR))
    return [inner(image, direction), outer.value(near), inner(near, direction), inner(far, direction)]


def _fixed_direction(size: int) -> Array:
    """By a formula, since a generator's stream may change between NumPy's versions."""
    return np.sin(np.arange(1.0, size + 1) ** 2)


class Origin(NamedTuple):
    """Where a call begins. Every checkpoint of that call belongs to it."""

    seed: int
    #: The start's length, and its part along a fixed direction. Empty if the seed makes the start.
    start: list[float]
    #: If the start is a model's, the release that made it, since another may choose a better one. Otherwise empty.
    release: str

    @classmethod
    def of(cls, problem: Problem, x0: Any, seed: int) -> "Origin":
        release = __version__ if x0 is None and whole(problem).origin else ""
        start = fixed_start(problem) if x0 is None else x0
        if start is None:
            return cls(seed, [], release)
        x = problem.geometry.pack(start).ravel()
        return cls(seed, [float(scipy.linalg.norm(x)), float(x @ _fixed_direction(x.size))], release)

    def has_the_start_of(self, other: "Origin") -> bool:
        if self.release and other.release and self.release != other.release:
            return True
        if not (self.start and other.start):
            return self.start == other.start
        return math.dist(self.start, other.start) <= _SAME_START * self.start[0]


def _agree(stored: list[float], current: list[float]) -> bool:
    return len(stored) == len(current) and np.allclose(stored, current, rtol=1e-11, atol=0, equal_nan=True)


def _storable(name: str, value: Any) -> Array:
    """One entry of a solver's state, as an array. Other objects would need pickle, which is unsafe to read."""
    with suppress(ValueError):  # a ragged list
        if not (array := np.asarray(value)).dtype.hasobject:
            return array
    raise InputError(
        f"A checkpoint keeps only arrays and numbers, but {name!r} in the solver's state is {value!r:.60}."
    )


class Checkpoint:
    """One run's file. In a team each member has its own, and also keeps the one before.

    Members that are killed together are at most one checkpoint apart, so they always share one.
    """

    def __init__(self, path: Path, every: int, run: Run, method: Method, origin: Origin) -> None:
        self.team, self.every = run.problem.team, every
        own = path if self.team.size == 1 else path.with_name(f"{path.name}.rank{self.team.rank}")
        self.path = followed(own)  # a member moves its file, and must not move a link
        self._older = self.path.with_name(f"{self.path.name}.previous")
        if not self.path.parent.is_dir():
            raise InputError(f"Cannot write the checkpoint {path}: its folder does not exist.")
        problem = run.problem
        self._problem, self._values = problem, _fingerprint(problem, bounded=True)
        if problem.f.rows_read:
            run.counts["samples"] += problem.f.rows_read
        self._identity = {
            "manifold": str(problem.manifold),
            "method": method.config,
            "unset": sorted(method.unset),
            "number of ranks": self.team.size,
        }
        self._method, self._last, self._warned = method, -1, False
        self._origin, self._constraints = origin, _constraints(problem)

    def _read(self, path: Path) -> Saved:
        header, arrays = read_archive(path, "checkpoint", _FORMAT_VERSION)
        stored, method = header["identity"], self._method
        differs = [key for key in ("manifold", "number of ranks") if stored[key] != self._identity[key]]
        unset = stored["unset"] if "unset" in stored else unset_in_first_release(stored["method"])
        differs += [] if same_method(stored["method"], unset, method.config, method.unset) else ["method"]
        problem = self._problem
        form = factored(problem) if header.get("factored") else whole(problem)
        as_now = form is problem and ("bounded" in header or not problem.bounds)
        values = self._values if as_now else _fingerprint(form, bounded="bounded" in header)
        for part, then, now in zip(("cost or data", "penalty"), header["values"], values, strict=True):
            if not _agree([then], [now]):
                differs.append(part)
        if "origin" in header:  # 31264f1 and earlier releases stored none
            origin = Origin(*header["origin"])
            if origin.seed != self._origin.seed:
                differs.append("seed")
            if form is problem and not origin.has_the_start_of(self._origin):
                differs.append("start")
            if form is problem and not _agree(header["constraints"], self._constraints):
                differs.append("penalty")
        if differs:
            raise InputError(
                f"The checkpoint {path} is from a different problem, method or start: the {differs[0]} differs. "
                "Delete it or choose another path."
            )
        rows = [tuple(row) for row in arrays["history"].tolist()]
        # Where `auto` now picks another solver, it goes on from the point alone.
        state = (
            section(arrays, "state/") if stored["method"]["solver"]["name"] == method.config["solver"]["name"] else {}
        )
        x = arrays["x"] if form is problem else problem.geometry.pack(form.geometry.unpack(arrays["x"]))
        if form.restatement:  # it was saved before the model had one
            x, state = problem.geometry.pack(form.restatement.forward(form.geometry.unpack(arrays["x"]))), {}
        return Saved(header["iteration"], x, state, rows, header["counts"], [*map(tuple, header.get("hand_overs", []))])

    def resume(self) -> Saved | None:
        found = {saved.iteration: saved for saved in map(self._read, filter(Path.exists, (self._older, self.path)))}
        common = int(min(self.team.gather(max(found, default=-1))))
        if common >= 0 and common not in found:
            raise InputError(f"The checkpoint {self.path} is out of step with the other ranks'. Delete them all.")
        if max(found, default=-1) > common:  # this member ran ahead, and its newest file has no partners
            self._older.replace(self.path) if self._older.exists() else self.path.unlink()
        self._last = common
        return found.get(common)

    def save(self, saved: Saved) -> None:
        if saved.iteration == self._last:
            return
        header = {"iteration": saved.iteration, "counts": saved.counts, "hand_overs": saved.hand_overs}
        arrays = {"x": saved.x, "history": np.array(saved.rows)}
        header |= {"identity": self._identity, "values": self._values, "bounded": True, "origin": self._origin}
        header["constraints"] = self._constraints
        header["factored"] = whole(self._problem) is not self._problem
        try:
            arrays |= {f"state/{name}": _storable(name, value) for name, value in saved.state.items()}
            if self.team.size > 1 and self.path.exists():
                self.path.replace(self._older)
            write_archive(self.path, "checkpoint", _FORMAT_VERSION, header, arrays)
        except (InputError, OSError) as error:  # the answer matters more than the checkpoint
            if not self._warned:
                warnings.warn(f"{error} The run goes on without a new checkpoint.", stacklevel=2)
            self._warned = True
        self._last = saved.iteration

"""g2o files of poses in two or three dimensions."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import riemprox as rp
from riemprox.io import read_text

from ._graph import Graph


class _Kind(NamedTuple):
    dimension: int
    #: The ids that follow its tag, and the numbers that follow those.
    ids: int
    numbers: int


_KINDS = {
    "VERTEX_SE2": _Kind(2, 1, 3),
    "EDGE_SE2": _Kind(2, 2, 9),
    "VERTEX_SE3:QUAT": _Kind(3, 1, 7),
    "EDGE_SE3:QUAT": _Kind(3, 2, 28),
}
_TAGS = {(kind.dimension, kind.ids): tag for tag, kind in _KINDS.items()}
#: A quaternion that is printed with two digits is this near to unit length. One that is not has its columns mixed up.
_QUATERNION_ERROR = 0.05
#: Ids may skip some numbers. A gap of more than this many usual steps begins another trajectory.
_NEW_TRAJECTORY = 10


class _Line(NamedTuple):
    number: int
    #: What follows the tag.
    fields: str


@dataclass(frozen=True)
class G2o:
    graph: Graph
    #: Each pose's id, in rising order.
    ids: rp.Array
    #: The poses that have a vertex, and the blocks of X that those give. The others have the identity.
    has_vertex: rp.Array
    vertices: rp.Array
    #: The poses of the FIX lines.
    fixed: rp.Array
    edge_lines: Sequence[_Line]


def _fault(line: _Line, what: str) -> rp.InputError:
    return rp.InputError(f"line {line.number} {what}")


def _require(holds: rp.Array, lines: Sequence[_Line], otherwise: str) -> None:
    if not holds.all():
        raise _fault(lines[int(holds.argmin())], otherwise)


def _by_tag(text: str) -> dict[str, list[_Line]]:
    lines = defaultdict(list)
    for number, line in enumerate(text.split("\n"), 1):
        words = line.partition("#")[0].split(None, 1)
        if words:
            lines[words[0]].append(_Line(number, "".join(words[1:]).rstrip()))
    for tag, own in lines.items():
        if tag != "FIX" and tag not in _KINDS:
            raise _fault(own[0], f"starts with {tag!r:.40}, which is none of {', '.join(_KINDS)} and FIX.")
    return lines


def _parsed(lines: Sequence[_Line], tag: str) -> tuple[rp.Array, rp.Array]:
    """Their ids and their numbers."""
    kind = _KINDS[tag]
    fields = np.dtype([("ids", np.int64, (kind.ids,)), ("numbers", float, (kind.numbers,))])
    if not lines:
        table = np.zeros(0, fields)
        return table["ids"], table["numbers"]
    try:
        table = np.loadtxt([line.fields or "?" for line in lines], fields, ndmin=1)
    except ValueError:
        if len(lines) > 1:  # to find the line
            _parsed(lines[: len(lines) // 2], tag)
            _parsed(lines[len(lines) // 2 :], tag)
        needs = f"{kind.ids} whole id(s) and then {kind.numbers} numbers"
        raise _fault(lines[0], f"must have {needs} after {tag}, but has {lines[0].fields!r:.200}.") from None
    _require(np.isfinite(table["numbers"]).all(axis=1), lines, "has a number that is not finite.")
    return table["ids"], table["numbers"]


def _rotations(numbers: rp.Array, d: int, lines: Sequence[_Line]) -> rp.Array:
    """From numbers that begin with a translation, and then an angle or a quaternion."""
    if d == 2:
        cosines = np.cos(numbers[:, 2])
        sines = np.sin(numbers[:, 2])
        return np.column_stack([cosines, -sines, sines, cosines]).reshape(-1, 2, 2)
    quaternions = numbers[:, 3:7]
    is_unit = np.abs(np.linalg.norm(quaternions, axis=1) - 1) < _QUATERNION_ERROR
    _require(is_unit, lines, "has a quaternion that is not of unit length.")
    return Rotation.from_quat(quaternions).as_matrix()


def _weights(numbers: rp.Array, d: int, lines: Sequence[_Line]) -> tuple[rp.Array, rp.Array]:
    """kappa and tau, from numbers that end with the upper triangle of an information matrix."""
    side = 3 * d - 3
    rows, columns = np.triu_indices(side)
    information = np.empty((len(numbers), side, side))
    information[:, rows, columns] = information[:, columns, rows] = numbers[:, -len(rows) :]
    # Elimination tells a definite matrix by its pivots, and does so for a whole stack at once.
    rest = information
    is_definite = np.ones(len(numbers), bool)
    with np.errstate(all="ignore"):
        for _ in range(side):
            is_definite &= rest[:, 0, 0] > 0
            rest = rest[:, 1:, 1:] - rest[:, 1:, :1] / rest[:, :1, :1] * rest[:, :1, 1:]
    _require(is_definite, lines, "has an information matrix that is not positive definite.")

    def variance(part: slice) -> rp.Array:
        return np.einsum("eii->e", np.linalg.inv(information[:, part, part]))

    tau = d / variance(slice(d))
    if d == 2:
        return information[:, 2, 2].copy(), tau
    return 1.5 / variance(slice(d, None)), tau


def _dimension(lines: dict[str, list[_Line]]) -> int:
    tags = [tag for tag in lines if tag in _KINDS]
    if not any(_KINDS[tag].ids == 2 for tag in tags):
        raise rp.InputError("it has no edges.")
    d = _KINDS[tags[0]].dimension
    for tag in tags:
        if _KINDS[tag].dimension != d:
            raise _fault(lines[tag][0], f"is {tag}, but the lines before it are in {d} dimensions.")
    return d


def _fixed(lines: Sequence[_Line], ids: rp.Array, has_vertex: rp.Array) -> rp.Array:
    if not lines:
        return np.zeros(0, int)
    places = {str(name): place for place, name in enumerate(ids.tolist())}
    fixed: dict[int, _Line] = {}
    for line in lines:
        for name in line.fields.split() or [""]:
            if name not in places:
                raise _fault(line, f"fixes {name!r:.40}, which is the id of no pose.")
            fixed[places[name]] = line
    nodes = np.array(list(fixed))
    if len(nodes) > 1:
        _require(has_vertex[nodes], list(fixed.values()), "fixes a pose that has no vertex to say where.")
    return nodes


def _from_text(text: str) -> G2o:
    lines = _by_tag(text)
    d = _dimension(lines)
    edge_lines = lines[_TAGS[d, 2]]
    vertex_lines = lines[_TAGS[d, 1]]
    ends, measured = _parsed(edge_lines, _TAGS[d, 2])
    named, given = _parsed(vertex_lines, _TAGS[d, 1])
    _require(ends[:, 0] != ends[:, 1], edge_lines, "joins a pose to itself.")
    ids = np.union1d(ends, named)
    kappa, tau = _weights(measured, d, edge_lines)
    rotations = _rotations(measured, d, edge_lines)
    steps = np.diff(ids)
    beginnings = 1 + np.flatnonzero(steps > _NEW_TRAJECTORY * np.median(steps))
    graph = Graph(len(ids), np.searchsorted(ids, ends), rotations, kappa, measured[:, :d].copy(), tau, beginnings)

    places = np.searchsorted(ids, named[:, 0])
    has_vertex = np.isin(ids, named)
    vertices = np.tile(np.eye(d + 1, d), (len(ids), 1, 1))
    if vertex_lines:
        blocks = np.concatenate([_rotations(given, d, vertex_lines).mT, given[:, None, :d]], axis=1)
        vertices[places] = blocks
        agrees = (vertices[places] == blocks).all(axis=(1, 2))
        _require(agrees, vertex_lines, "gives a vertex that another line gives differently.")
    return G2o(graph, ids, has_vertex, vertices, _fixed(lines["FIX"], ids, has_vertex), edge_lines)


def read(path: str | os.PathLike[str]) -> G2o:
    text = read_text(path)
    try:
        return _from_text(text)
    except rp.InputError as error:
        raise rp.InputError(f"Cannot read {os.fspath(path)}: {error}") from None


def _lines(file: G2o, point: Any, rejected: rp.Array) -> Iterator[str]:
    rotations, translations = point
    d = file.graph.dimension
    if d == 2:
        turns = np.arctan2(rotations[:, 1, 0], rotations[:, 0, 0])
    else:
        turns = Rotation.from_matrix(rotations).as_quat(canonical=True)
    for name, numbers in zip(file.ids.tolist(), np.column_stack([translations, turns]).tolist(), strict=True):
        yield " ".join([_TAGS[d, 1], str(name), *map(repr, numbers)])
    edges = [f"{_TAGS[d, 2]} {line.fields}" for line in file.edge_lines]
    yield from compress(edges, ~rejected)
    # In two dimensions, GTSAM reads no edge after a line of another kind.
    yield from (f"FIX {name}" for name in file.ids[file.fixed].tolist())
    yield from (f"# rejected: {edge}" for edge in compress(edges, rejected))


def written(file: G2o, point: Any, rejected: rp.Array) -> str:
    """The file with these poses for its vertices, and a comment for each edge that is rejected."""
    return "\n".join(_lines(file, point, rejected)) + "\n"

"""The derivative of a map at one point: by products, and as matrices where those are cheap to find."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from .._base.arrays import Array, Operator, Steps
from .._linalg import probing
from .._linalg.equilibration import mean_squares, unrelated_normals
from .._linalg.gram import Rows
from ..penalties import Linearization, PointMap

#: Products spent on a matrix that may have to be found again at the next point, and on one that will not.
_MOST_CHANGING, _MOST_FIXED = 200, 2000
#: Entries of the largest dense matrix that is formed.
_LARGEST_DENSE = 4_000_000


class Matrices:
    """Finds matrices for a run, and keeps each for as long as it stays right."""

    def __init__(self, tick: Callable[[], None]) -> None:
        self._tick, self._known, self._patterns = tick, dict[Any, Rows | None](), dict[Any, probing.Pattern]()

    def of_map(self, inside: PointMap, x: Array) -> Rows | None:
        if inside.matrix_free:
            return None
        if (matrix := inside.jacobian(x)) is not None:
            return Rows(matrix if matrix.format == "bsr" else scipy.sparse.csr_array(matrix))
        if inside in self._known and (inside.linear or self._known[inside] is None):
            return self._known[inside]
        if (matrix := _given(inside, x)) is not None:
            return self._known.setdefault(inside, Rows(matrix))
        value, push, pull, bend = inside.at(x)

        def is_flat() -> bool:
            return not (bend and bend(unrelated_normals(value.shape))(unrelated_normals(x.shape)).any())

        most = _MOST_FIXED if inside.linear else _MOST_CHANGING
        return self.find(inside, push, pull, value.shape, x.shape, most, is_flat)

    def find(
        self,
        key: Any,
        push: Operator,
        pull: Operator,
        rows: Any,
        columns: Any,
        most: int = _MOST_CHANGING,
        is_fixed: Callable[[], bool] = bool,
    ) -> Rows | None:
        """The matrix of `push`, from arrays of the shape `columns` to those of `rows`. `pull` is its adjoint."""
        (m, n), push, pull = (
            (int(np.prod(rows)), int(np.prod(columns))),
            self._flat(push, columns),
            self._flat(pull, rows),
        )
        matrix = None
        if key in self._known:
            if (known := self._known[key]) is None or probing.agrees(known.matrix, pull):
                return known
            if m > probing.FEW:
                pattern = self._patterns.pop(key, None) or probing.Pattern(known.matrix)
                if (matrix := pattern.refilled(pull)) is not None:
                    self._patterns[key] = pattern
        if matrix is None and min(m, n) > probing.FEW:
            matrix = probing.sparse_matrix(pull, (m, n))
        if matrix is None and min(m, n) > _MOST_CHANGING and is_fixed():
            # Only the rows may be sparse, as in differences over a dense graph. That is worth finding out just once.
            matrix = None if (transpose := probing.sparse_matrix(push, (n, m))) is None else transpose.T.tocsr()
        if matrix is None and min(m, n) <= most and m * n <= _LARGEST_DENSE:
            # Pulls are exact, where pushes may be differences.
            matrix = probing.by_rows(pull, m) if m <= max(n, probing.FEW) else probing.by_rows(push, n).T
        if matrix is not None and not np.isfinite(matrix.sum()):
            return None
        self._known[key] = None if matrix is None else Rows(matrix)
        return self._known[key]

    def _flat(self, operator: Operator, shape: tuple[int, ...]) -> Operator:
        def product(vector: Array) -> Array:
            self._tick()
            return np.ravel(operator(vector.reshape(shape)))

        return product


def _given(inside: PointMap, x: Array) -> Any:
    """The matrix of a map that has one, for the flattened point."""
    if inside.identity:
        return scipy.sparse.eye_array(x.size, format="csr")
    matrix, width = getattr(inside, "matrix", None), x.shape[-1] if x.ndim > 1 else 1
    if x.ndim <= 2 and scipy.sparse.issparse(matrix):
        return scipy.sparse.csr_array(scipy.sparse.kron(matrix, scipy.sparse.eye_array(width)))
    if x.ndim <= 2 and isinstance(matrix, np.ndarray) and (width == 1 or matrix.size * width**2 <= _LARGEST_DENSE):
        return matrix if width == 1 else np.kron(matrix, np.eye(width))
    return None


class Jacobian:
    """`c` and its derivative `J` at `x`."""

    def __init__(
        self, inside: PointMap, x: Array, matrices: Matrices | None, here: Linearization | None = None
    ) -> None:
        self.inside, self.x, self.matrices, self.here = inside, x, matrices, here or inside.at(x)
        self._maps: Sequence[PointMap] = getattr(inside, "maps", [inside])

    @cached_property
    def blocks(self) -> list[tuple[Rows, slice]] | None:
        """Each term's matrix, and where its rows are in the flattened `c(x)`. None unless all have one."""
        blocks, start = [], 0
        for each in self._maps:
            if not (rows := self.matrices and self.matrices.of_map(each, self.x)):
                return None
            blocks.append((rows, slice(start, start := start + rows.matrix.shape[0])))
        return blocks

    @property
    def _by_products(self) -> bool:
        """A matrix that was given is already multiplied by in the best way."""
        return self.inside.identity or hasattr(self.inside, "matrix") or not self.blocks

    def push(self, direction: Array) -> Array:
        if self._by_products:
            return self.here.push(direction)
        flat = direction.ravel()
        return np.concatenate([rows.matrix @ flat for rows, _ in self.blocks or ()]).reshape(self.here.value.shape)

    def pull(self, u: Array) -> Array:
        if self._by_products:
            return self.here.pull(u)
        flat = u.ravel()
        return sum(rows.transpose @ flat[span] for rows, span in self.blocks or ()).reshape(self.x.shape)  # type: ignore[union-attr]

    def row_squares(self, scale: Steps) -> Array:
        """The sum over j of `(J[i, j] scale[j])^2`, or an estimate of it."""
        if self.inside.identity:
            return np.broadcast_to(np.square(scale), self.x.shape)
        if not self.blocks:
            return mean_squares(self.here.push, self.x.shape, scale)
        flat = (np.square(scale) + np.zeros(self.x.shape)).ravel()
        return np.concatenate([rows.squares @ flat for rows, _ in self.blocks]).reshape(self.here.value.shape)

    def column_squares(self, scale: Steps) -> Array:
        """Likewise, the sum over i of `(J[i, j] scale[i])^2`."""
        if self.inside.identity:
            return np.broadcast_to(np.square(scale), self.x.shape)
        if not self.blocks and (blocks := self.inside.row_blocks(self.x, np.square(scale))) is not None:
            return np.einsum("...ii->...i", blocks)
        if not self.blocks:
            return mean_squares(self.here.pull, self.here.value.shape, scale)
        flat = (np.square(scale) + np.zeros(self.here.value.shape)).ravel()
        return sum(rows.squares_transposed @ flat[span] for rows, span in self.blocks).reshape(self.x.shape)  # type: ignore[union-attr]

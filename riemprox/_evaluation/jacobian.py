"""The derivative of a map at one point: by products, and as matrices where those are cheap to find."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from .._base.arrays import Array, Operator, Shape, Steps, flattened
from .._linalg import probing
from .._linalg.equilibration import mean_squares, unrelated_normals
from .._linalg.gram import Rows
from .._linalg.sparse_factors import SparseFactoring
from ..penalties import Linearization, PointMap

#: Products spent on a matrix that may have to be found again at the next point,
_MOST_CHANGING = 200
#: and on one that will not.
_MOST_FIXED = 2000
#: A dense matrix with more entries than this costs more to form at each point than a few products do.
_LARGE = 100_000
#: Entries of the largest dense matrix that is formed.
_LARGEST_DENSE = 4_000_000


class Matrices:
    """Finds matrices for a run, and keeps each for as long as it stays right."""

    def __init__(self, tick: Callable[[], None]) -> None:
        self._tick = tick
        #: None for a matrix that is too dear to find.
        self._known: dict[Any, Rows | None] = {}
        self._patterns: dict[Any, probing.Pattern] = {}
        #: The maps whose derivative has been seen to change, and those that cannot trace theirs.
        self._changing: set[PointMap] = set()
        self._untraceable: dict[PointMap, Any] = {}
        #: The matrices that were formed whole, in about as many products as a failed search for a sparse one.
        self._full: set[Any] = set()
        self._forms_large = False
        self.factoring = SparseFactoring()

    def form_large_ones(self) -> None:
        """From now on, a large dense matrix is formed too, since conjugate gradients are slow without it."""
        if not self._forms_large:
            self._known = {key: rows for key, rows in self._known.items() if rows}
        self._forms_large = True

    def of_map(self, inside: PointMap, x: Array, here: Linearization | None) -> Rows | None:
        """`here` is the map at `x`, if that is known."""
        if inside.matrix_free:
            return None
        matrix = inside.jacobian(x)
        if scipy.sparse.issparse(matrix) and matrix.format != "bsr":
            matrix = scipy.sparse.csr_array(matrix)
        if matrix is not None:
            return Rows(matrix)
        if inside in self._known and (inside.linear or self._known[inside] is None):
            return self._known[inside]
        matrix = _given(inside, x)
        if matrix is not None:
            return self._known.setdefault(inside, Rows(matrix))
        if inside not in self._untraceable:
            rows = self._traced(inside, x, here)
            if rows or inside not in self._untraceable:
                return rows
        value, push, pull, bend = here or inside.at(x)

        def is_flat() -> bool:
            return not (bend and bend(unrelated_normals(value.shape))(unrelated_normals(x.shape)).any())

        most = _MOST_FIXED if inside.linear or self._forms_large else _MOST_CHANGING
        if value.size * x.size > _LARGE and not (inside.linear or self._forms_large):
            most = probing.FEW
        may_be_sparse = self._untraceable[inside] is None
        return self.find(inside, push, pull, value.shape, x.shape, most, is_flat, may_be_sparse=may_be_sparse)

    def _traced(self, inside: PointMap, x: Array, here: Linearization | None) -> Rows | None:
        """From the map itself. The first matrix is compared with a product, and kept for as long as it agrees."""
        self._tick()
        known = self._known.get(inside)
        pull = None
        if inside not in self._changing:
            here = here or inside.at(x)
            pull = self._flat(here.pull, here.value.shape)
        if known and pull:
            if probing.agrees(known.matrix, pull):
                return known
            self._changing.add(inside)
        matrix = inside.traced_jacobian(x)
        if matrix is None or matrix is False:
            self._untraceable[inside] = matrix
            return None
        if not np.isfinite(matrix.sum()):
            if pull and np.isfinite(pull(np.ones(matrix.shape[0]))).all():  # an infinite slope met a constant
                self._untraceable[inside] = None
            return None
        if pull and not known and not probing.agrees(matrix, pull):
            self._untraceable[inside] = None
            return None
        self._known[inside] = Rows(matrix, like=known)
        return self._known[inside]

    def find(
        self,
        key: Any,
        push: Operator,
        pull: Operator,
        rows: Shape,
        columns: Shape,
        most: int = _MOST_CHANGING,
        is_fixed: Callable[[], bool] = bool,
        *,
        may_be_sparse: bool = True,
    ) -> Rows | None:
        """The matrix of `push`, from arrays of the shape `columns` to those of `rows`. `pull` is its adjoint."""
        m = math.prod(rows)
        n = math.prod(columns)
        push = self._flat(push, columns)
        pull = self._flat(pull, rows)
        matrix = None
        may_be_sparse = may_be_sparse and key not in self._full
        if key in self._known:
            known = self._known[key]
            if known is None or probing.agrees(known.matrix, pull):
                return known
            if m > probing.FEW and may_be_sparse:
                pattern = self._patterns.pop(key, None) or probing.Pattern(known.matrix)
                matrix = pattern.refilled(pull)
                if matrix is not None:
                    self._patterns[key] = pattern
        shorter_side = min(m, n)
        if matrix is None and may_be_sparse and shorter_side > probing.FEW:
            matrix = probing.sparse_matrix(pull, m, n)
        if matrix is None and may_be_sparse and shorter_side > _MOST_CHANGING and is_fixed():
            # Only the rows may be sparse, as in differences over a dense graph. That is worth finding out just once.
            transpose = probing.sparse_matrix(push, n, m)
            if transpose is not None:
                matrix = transpose.T.tocsr()
        if matrix is None and shorter_side <= most and m * n <= _LARGEST_DENSE:
            if probing.FEW < shorter_side <= _MOST_CHANGING:
                self._full.add(key)
            if m <= max(n, probing.FEW):  # pulls are exact, where pushes may be differences
                matrix = probing.by_rows(pull, m)
            else:
                matrix = probing.by_rows(push, n).T
        if matrix is None:
            self._known[key] = None
        elif np.isfinite(matrix.sum()):
            self._known[key] = Rows(matrix)
        else:
            return None  # another point may have one
        return self._known[key]

    def _flat(self, operator: Operator, shape: Shape) -> Operator:
        def product(vector: Array) -> Array:
            self._tick()
            return np.ravel(operator(vector.reshape(shape)))

        return product


def _given(inside: PointMap, x: Array) -> Any:
    """The matrix of a map that has one, for the flattened point."""
    if inside.identity:
        return scipy.sparse.eye_array(x.size, format="csr")
    if x.ndim > 2:
        return None
    matrix = getattr(inside, "matrix", None)
    width = math.prod(x.shape[1:])
    if scipy.sparse.issparse(matrix):
        return scipy.sparse.csr_array(scipy.sparse.kron(matrix, scipy.sparse.eye_array(width)))
    if not isinstance(matrix, np.ndarray):
        return None
    if width == 1:
        return matrix
    if matrix.size * width**2 <= _LARGEST_DENSE:
        return np.kron(matrix, np.eye(width))
    return None


class Jacobian:
    """`c` and its derivative `J` at a point, as `run.jacobian` gives them."""

    #: The map `c`.
    inside: PointMap
    #: The packed point.
    x: Array
    #: What finds the run's matrices. Without it, there are only products.
    matrices: Matrices | None
    #: `c(x)`, and the map's own derivatives.
    here: Linearization

    def __init__(
        self, inside: PointMap, x: Array, matrices: Matrices | None, here: Linearization | None = None
    ) -> None:
        self.inside = inside
        self.x = x
        self.matrices = matrices
        self.here = here or inside.at(x)
        #: That of `c(x)`.
        self.shape = self.here.value.shape
        # A matrix that was given is already multiplied by in the best way.
        self._is_given = inside.identity or hasattr(inside, "matrix")

    @cached_property
    def blocks(self) -> list[tuple[Rows, slice]]:
        """Each term's matrix, and where its rows are in the flattened `c(x)`. There are none unless all have one."""
        blocks = []
        start = 0
        for each in getattr(self.inside, "maps", [self.inside]):
            rows = self.matrices and self.matrices.of_map(each, self.x, self.here if each is self.inside else None)
            if not rows:
                return []
            stop = start + rows.matrix.shape[0]
            blocks.append((rows, slice(start, stop)))
            start = stop
        return blocks

    def matrix(self) -> Any:
        """`J` for flattened arrays, as a sparse matrix. None where it is known only by products."""
        if not self.blocks:
            return None
        return scipy.sparse.vstack([scipy.sparse.csr_array(rows.matrix) for rows, _ in self.blocks], "csr")

    def push(self, direction: Array) -> Array:
        """`J` times a direction."""
        if self._is_given or not self.blocks:
            return self.here.push(direction)
        flat = direction.ravel()
        return np.concatenate([rows.matrix @ flat for rows, _ in self.blocks]).reshape(self.shape)

    def pull(self, u: Array) -> Array:
        """`J'` times an array like `c(x)`."""
        if self._is_given or not self.blocks:
            return self.here.pull(u)
        flat = u.ravel()
        return sum(rows.transpose @ flat[span] for rows, span in self.blocks).reshape(self.x.shape)  # type: ignore[union-attr]

    def row_squares(self, scale: Steps) -> Array:
        """The sum over j of `(J[i, j] scale[j])^2`, or an estimate of it."""
        if self.inside.identity:
            return np.broadcast_to(np.square(scale), self.shape)
        if not self.blocks:
            return mean_squares(self.here.push, self.x.shape, scale)
        flat = flattened(np.square(scale), self.x.shape)
        return np.concatenate([rows.squares @ flat for rows, _ in self.blocks]).reshape(self.shape)

    def column_squares(self, scale: Steps) -> Array:
        """Likewise, the sum over i of `(J[i, j] scale[i])^2`."""
        if self.inside.identity:
            return np.broadcast_to(np.square(scale), self.shape)
        if np.ndim(scale):
            return self._weighted_columns(scale)
        return scale**2 * self._plain_columns if scale else np.zeros(self.x.shape)

    @cached_property
    def _plain_columns(self) -> Array:
        return self._weighted_columns(1.0)

    def _weighted_columns(self, scale: Steps) -> Array:
        squares = np.square(scale)
        if self.blocks:
            flat = flattened(squares, self.shape)
            return sum(rows.squares_transposed @ flat[span] for rows, span in self.blocks).reshape(self.x.shape)  # type: ignore[union-attr]
        row_blocks = self.inside.row_blocks(self.x, squares)
        if row_blocks is None:
            return mean_squares(self.here.pull, self.shape, scale)
        return np.einsum("...ii->...i", row_blocks)

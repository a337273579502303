"""The few passes over arrays that NumPy cannot fuse, and formulas on small matrices that cost it many calls.

The build compiles this module with Pythran, for the types that its comments export. With any other arguments, or with
no compiler, it runs as it is. So it may hold only array expressions, and may import only NumPy.
Multiply by masks: `where` and `sign` branch on each entry, which is far slower on a sparse point.
"""

import numpy as np


# pythran export shrink(float32[:, :], float32[:, :])
# pythran export shrink(float64[:, :], float64[:, :])
def shrink(v: np.ndarray, threshold: np.ndarray) -> np.ndarray:
    """The prox of the l1 norm."""
    return v - np.minimum(np.maximum(v, -threshold), threshold)


# pythran export prox_argument(float32[:, :], float32[:, :], float32[:, :], float32[:, :])
# pythran export prox_argument(float64[:, :], float64[:, :], float64[:, :], float64[:, :])
def prox_argument(x: np.ndarray, gradient: np.ndarray, normal: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """A step against the Lagrangian's gradient."""
    return x - steps * (gradient - normal)


# pythran export scaled(float32[:, :], float32[:, :])
# pythran export scaled(float64[:, :], float64[:, :])
def scaled(a: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """`a * factors`. NumPy takes twice as long where it must broadcast them."""
    return a * factors


# pythran export difference_in_support(float32[:, :], float32[:, :], float32[:, :])
# pythran export difference_in_support(float64[:, :], float64[:, :], float64[:, :])
def difference_in_support(a: np.ndarray, b: np.ndarray, support: np.ndarray) -> np.ndarray:
    """`a - b`, and zero where `support` is."""
    return (a - b) * (support != 0)


# pythran export sum_stopped_at_zero(float32[:, :], float32[:, :])
# pythran export sum_stopped_at_zero(float64[:, :], float64[:, :])
def sum_stopped_at_zero(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """`a + b`, and zero where that would not have the sign of `a`, or is too small to square."""
    total = a + b
    return total * (total * a > a.dtype.type(0))


# pythran export mean_of(float32[:, :], float32[:, :] order(F))
# pythran export mean_of(float64[:, :], float64[:, :] order(F))
def mean_of(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a + b) * a.dtype.type(0.5)


# pythran export dominating_diagonal(float32[:, :], float32[:, :], float)
# pythran export dominating_diagonal(float64[:, :], float64[:, :], float)
def dominating_diagonal(matrix: np.ndarray, diagonal: np.ndarray, floor: float) -> np.ndarray:
    """A row of at least `floor` that dominates minus a symmetric `matrix`, whose own `diagonal` is given as a row.

    It is Gershgorin's bound, for the matrix with its diagonal scaled to one.
    """
    least = np.maximum(-diagonal, diagonal.dtype.type(floor))
    roots = np.sqrt(least)
    sums = np.sum(np.abs(matrix) / roots, axis=-1)
    return np.maximum(roots * sums.reshape(least.shape), least)


# pythran export replace_in_inverse(float32[:, :], float32[:], int, float)
# pythran export replace_in_inverse(float64[:, :], float64[:], int, float)
def replace_in_inverse(inverse: np.ndarray, column: np.ndarray, slot: int, corner: float) -> None:
    """Updates the inverse of L-BFGS's triangle, `R[i, j] = <s_i, y_j>` for pairs i no newer than j, kept as a ring.

    The newest pair replaces the oldest at `slot`. `column` has each `<s_i, y>` for its y, and `corner` its `<s, y>`.
    """
    inverse[slot] = 0
    inverse[:, slot] = 0
    inverse[:, slot] = np.sum(inverse * column, axis=1) / -corner
    inverse[slot, slot] = 1 / corner

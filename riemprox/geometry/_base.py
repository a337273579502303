"""The general geometry, built on a manifold's own projection and retraction."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pymanopt.manifolds import SpecialOrthogonalGroup, UnitaryGroup

from .. import checks
from .._base.arrays import Array, Operator, Steps, inner, norm, times
from .._base.claims import is_defined_below
from .._base.errors import InputError
from .._base.seeding import seeded_point
from .._linalg.iterative import conjugate_gradient
from ._chart import Chart
from ._orbits import rotation
from ._restoring import restored

#: An inverse this accurate is used many times, so it is cheaper to form its matrix than to iterate.
_FORMED_BELOW = 1e-9
#: That holds up to this order.
_LARGEST_FORMED = 130


class Geometry:
    """An embedded manifold with the Euclidean metric. Points and vectors are real arrays of `shape`.

    The tangent space at `x` is the null space of `constraint(x, .)`. Its adjoint `normal(x, .)` maps
    multipliers to normal vectors, and the two compose to the projection onto the normal space.

    `broadcasts` and `factored` rest on all the other members. A subclass that overrides any of those inherits neither,
    and may state them again.
    """

    #: Points are equivalence classes under rotation of the columns.
    quotient = False
    #: The retraction of `x + eta` has the signs and zeros of `x + eta`.
    keeps_signs = False
    #: `transport`, `inverse_transport` and `inverse_transport_adjoint` exist.
    differentiable = False
    #: The manifold fixes the size of its points, so their entries have no units.
    bounded = False
    #: Points are complex. Packed, they have a last axis for the real and imaginary parts.
    is_complex = False
    #: The manifold is an open set, whose boundary steps must not cross. See `contains`.
    is_open = False
    #: `nearest` is the nearest point, also to a point far from the manifold.
    projects = True
    #: How many arrays a cost takes.
    arity = 1
    #: `unpack` is linear, so a cost's second derivatives are those with respect to the packed point.
    traceable = True
    #: Its methods work on the last axes of an array, whatever comes before, so they can serve a whole `Power`.
    broadcasts = False
    #: It was made by `stacked`.
    is_power = False
    #: The pymanopt manifold.
    manifold: Any
    #: That of a packed point.
    shape: tuple[int, ...]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        members = {name for base in cls.__bases__ for name in dir(base) if not name.startswith("__")}
        for claim in ("broadcasts", "factored"):
            if any(is_defined_below(cls, name, claim, Geometry) for name in members):
                setattr(cls, claim, vars(Geometry)[claim])

    def __init__(self, manifold: Any, shape: tuple[int, ...] | None = None) -> None:
        self.manifold = manifold
        self.shape = shape or np.shape(seeded_point(manifold, np.random.default_rng(0)))

    def stacked(self, power: Any) -> "Geometry | None":
        """The geometry of a `Power` of this manifold, on all its points at once. None takes them one at a time."""
        if not self.broadcasts:
            return None
        other = copy.copy(self)
        other.manifold = power
        other.is_power = True
        other.shape = (*power.point_shape, 2) if self.is_complex else power.point_shape
        return other

    def factored(self) -> "Geometry":
        """The same manifold with its points packed as thin factors, for a problem that needs no whole matrix."""
        return self

    def loosened(self) -> "Geometry":
        """For thin factors: the same, with `arguments` that multiply to the same matrix but need no SVD."""
        return self

    def pack(self, point: Any, name: str = "x") -> Array:
        """A checked copy of a user's point or vector, as the one array that solvers work on."""
        x = checks.array(name, point)
        if x.shape != self.shape:
            raise InputError(f"{name} has shape {x.shape}, but points of this manifold have shape {self.shape}.")
        return np.array(x, order="F")

    def unpack(self, x: Array) -> Any:
        """The user's form of a packed point."""
        return x

    def arguments(self, x: Array) -> list[Any]:
        """The arrays that a function of the point takes, one after another."""
        return [self.unpack(x)]

    def unpack_vector(self, vector: Array) -> Any:
        """The user's form of a packed direction or gradient."""
        return self.unpack(vector)

    def pack_gradient(self, x: Array, parts: Sequence[Any]) -> Array:
        """The packed gradient at `x`, from those with respect to each of the `arguments`. It is a copy."""
        return np.array(parts[0], dtype=float)

    def unpack_tangent(self, x: Array, point: Any, vector: Array) -> Any:
        """A packed tangent vector in pymanopt's own form, for a preconditioner. `point` is `unpack(x)`."""
        ambient = self.unpack_vector(vector)
        base = self.manifold.base if self.is_power else self.manifold
        if isinstance(base, SpecialOrthogonalGroup | UnitaryGroup):
            return point.conj().mT @ ambient  # in the Lie algebra
        return ambient

    def pack_tangent(self, x: Array, point: Any, tangent: Any) -> Array:
        """The inverse of `unpack_tangent`."""
        return self.pack(self.manifold.embedding(point, tangent), "its result")

    def contains(self, x: Array) -> bool:
        """For an open set, whether `x` is inside."""
        return True

    def kept_inside(self, z: Array, x: Array) -> Array:
        """For an open set, the point nearest to `z` that is not much nearer to the boundary than `x`."""
        return z

    def boundary_stiffness(self, x: Array, gradient: Array) -> Operator | None:
        """For an open set, a curvature with which Newton's step against `gradient` just stays inside."""
        return None

    def along_boundary(self, x: Array, force: Array, terms: Array) -> float:
        """The part of a gradient that is tangent to a curved boundary at `x`, as a share of the terms summed in it."""
        return 0.0

    def rotated(self, x: Array, rng: np.random.Generator) -> Array:
        """For a quotient, another representative of the same point. It is a linear function of `x`."""
        return x @ rotation(x.shape[-1], rng)

    def horizontal(self, x: Array) -> Operator | None:
        """What takes from a vector its part along the orbit of `rotated`; None if that is no orbit on the manifold."""
        return None

    def chart(self, x: Array) -> Chart:
        """Coordinates at `x` for the manifold's own metric."""
        return Chart(self, x)

    def inner(self, a: Array, b: Array) -> float:
        """The Euclidean inner product of packed arrays."""
        return inner(a, b)

    def norm(self, a: Array) -> float:
        """The Euclidean norm of a packed array."""
        return norm(a)

    def random_point(self, rng: np.random.Generator) -> Array:
        """A packed point, drawn without NumPy's global generator."""
        return np.asarray(seeded_point(self.manifold, rng), dtype=float)

    def constraint(self, x: Array, vector: Array) -> Array:
        """The coordinates of a vector's normal part. They are zero for a tangent vector."""
        return vector - self.manifold.projection(x, vector)

    def normal(self, x: Array, multiplier: Array) -> Array:
        """The normal vector with these coordinates."""
        return multiplier - self.manifold.projection(x, multiplier)

    def project(self, x: Array, vector: Array) -> Array:
        """The tangent part of `vector`."""
        return vector - self.normal(x, self.constraint(x, vector))

    def frames(self, x: Array) -> Array | None:
        """For an array of points, an orthonormal basis of each one's tangent space: points x entries x dimensions."""
        return None

    def retract(self, x: Array, direction: Array) -> Array:
        """The point that a tangent step leads to."""
        return np.asarray(self.manifold.retraction(x, self.project(x, direction)))

    def inverse_retract(self, x: Array, y: Array) -> Array:
        """The tangent vector at `x` that retracts to `y`. In general, its first-order approximation."""
        return self.project(x, y - x)

    def nearest(self, v: Array, near: Array) -> Array:
        """The point of the manifold nearest to `v`, searched for from the point `near`."""
        for _ in range(50):
            direction = self.project(near, v - near)
            if norm(direction) <= 1e-15 * norm(near):
                break
            near = self.retract(near, direction)
        return near

    def within(self, v: Array, near: Array, lower: Array, upper: Array) -> Array | None:
        """`nearest` among the points within these bounds; None where that is unknown. `v` may be infinite."""
        if np.isfinite(lower).any() or np.isfinite(upper).any():
            return None
        return self.nearest(v, near)

    def fewest_nonzeros(self, rows: bool) -> int | None:
        """The least that a point can have in its fullest column, or of nonzero rows. None refuses counts."""
        return None

    def degeneracy(self, x: Array, start: Array) -> str | None:
        """For a run that ended at `x` unconverged: what to tell the user, if it was about to leave the manifold."""
        return None

    def collapsed(self, x: Array, start: Array) -> Array:
        """The degenerate point that `x` is very near to; or else `x` itself."""
        return x

    def distance(self, x: Array) -> float:
        """How far `x` is from the manifold. In general, how far a null retraction moves it."""
        return norm(np.asarray(self.manifold.retraction(x, np.zeros_like(x))) - x)

    def curvature(self, x: Array, multiplier: Array, direction: Array) -> Array:
        """The derivative of `normal(x, multiplier)` as `x` moves along `direction`. Only its tangent part counts."""
        length = norm(direction)
        if length == 0:
            return direction
        step = 1e-5 * (norm(x) or 1.0) / length
        ahead = self.normal(self.retract(x, step * direction), multiplier)
        behind = self.normal(self.retract(x, -step * direction), multiplier)
        return (ahead - behind) / (2 * step)

    def curvature_diagonal(self, x: Array, multiplier: Array) -> Steps:
        """The diagonal of `curvature(x, multiplier, .)`. In general, its value in one fixed direction."""
        probe = self.project(x, np.random.default_rng(0).standard_normal(self.shape))
        return inner(probe, self.curvature(x, multiplier, probe)) / (inner(probe, probe) or 1.0)

    def curvature_bound(self, x: Array, multiplier: Array, floor: float) -> Steps:
        """A diagonal of at least `floor` that dominates `-curvature(x, multiplier, .)`."""
        return np.maximum(-self.curvature_diagonal(x, multiplier), floor)

    def normal_solver(self, x: Array, scaling: Array | Operator, shift: float, accuracy: float) -> Operator:
        """The inverse of `m -> constraint(x, scaling * normal(x, m)) + shift * m`, to a relative accuracy."""
        diagonal = 1.0 if callable(scaling) else self.normal_diagonal(x, scaling) + shift

        def operator(multiplier: Array) -> Array:
            return self.constraint(x, times(scaling, self.normal(x, multiplier))) + shift * multiplier

        if accuracy < _FORMED_BELOW and (formed := self._formed_inverse(x, operator)):
            return formed
        return lambda rhs: conjugate_gradient(operator, rhs, accuracy, min(2 * rhs.size + 2, 200), diagonal)

    def stack_size(self) -> int:
        """The number of independent manifolds along the first axis of a multiplier."""
        return 1

    def _formed_inverse(self, x: Array, operator: Operator) -> Operator | None:
        """The inverse of an operator on multipliers from its matrix, or from each of a stack's; None if large."""
        shape = self.constraint(x, x).shape
        count = self.stack_size()
        size = math.prod(shape) // count
        if not 0 < size <= _LARGEST_FORMED:
            return None
        # Not every array of this shape is a multiplier, so the others are projected away first.
        kept = [self.constraint(x, self.normal(x, np.tile(unit, count).reshape(shape))) for unit in np.eye(size)]
        projectors = np.reshape(kept, (size, count, size)).swapaxes(0, 1)
        matrices = np.reshape([*map(operator, kept)], (size, count, size)).swapaxes(0, 1)
        root = np.sqrt(np.abs(np.einsum("kii->ki", matrices)))
        root = np.where(np.einsum("kii->ki", projectors) > 1e-12, root, 1.0)
        outer = root[:, :, None] * root[:, None, :]
        inverses = np.linalg.pinv(matrices / outer, rcond=1e-14, hermitian=True) / outer
        return lambda rhs: (inverses @ rhs.reshape(count, size, 1)).reshape(shape)

    def normal_diagonal(self, x: Array, scaling: Array) -> Steps:
        """About the diagonal of `m -> constraint(x, scaling * normal(x, m))`, to precondition it."""
        return float(np.mean(scaling)) or 1.0

    def restore(self, z: Array, near: Array, free: Array | None = None) -> Array | None:
        """A point of the manifold close to `z` that keeps its zeros, or None if none is found.

        A retraction would fill in the zeros, so this takes Gauss-Newton steps within the support.
        Where the support is too small for the constraints, it admits the few zeros that they pull at most.
        Given `free`, it moves those entries and no others.
        """
        return restored(self, z, near, free)

    def transport(self, x: Array, direction: Array, vector: Array) -> Array:
        """The differentiated retraction: the derivative of `retract(x, .)` at `direction`, times `vector`."""
        raise NotImplementedError

    def inverse_transport(self, x: Array, direction: Array, vector: Array) -> Array:
        """The inverse of `transport`."""
        raise NotImplementedError

    def inverse_transport_adjoint(self, x: Array, direction: Array, vector: Array) -> Array:
        """The adjoint of `inverse_transport`."""
        raise NotImplementedError


class ProjectedGeometry(Geometry):
    """A manifold with a closed form for `nearest`, which is then its retraction."""

    differentiable = True

    def retract(self, x: Array, direction: Array) -> Array:
        return self.nearest(x + direction, x)

    def random_point(self, rng: np.random.Generator) -> Array:
        v = np.asfortranarray(rng.standard_normal(self.shape))
        return self.nearest(v, v)

    def distance(self, x: Array) -> float:
        return self.norm(self.nearest(x, x) - x)

    def curvature(self, x: Array, multiplier: Array, direction: Array) -> Array:
        # The constraints are quadratic, so the normal vectors are linear in the point.
        return self.normal(direction, multiplier)

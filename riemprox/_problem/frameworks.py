"""A function in PyTorch or JAX, and its derivatives, on NumPy arrays. Neither is imported unless the user has.

Each takes the `count` arrays of a point and then any constants. Its image is real: a complex one comes as pairs.
A gradient with respect to a complex array is that of its real part, plus i times that of its imaginary part.

`Torch` and `Jax` have the same methods:

    raw(arrays)             what the function itself returns, with nothing compiled
    image(arrays)           its value
    linearized(arrays)      its value, and the pullback
    with_gradient(arrays)   for an image of one number: that, and a function that gives the gradient
    push(arrays)            the derivative
    second(arrays, u)       the Hessian of `<u, image>`
"""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import AnyFunction, Array

Arrays = Sequence[Any]


def framework_of(value: Any) -> str | None:
    """The name of that of an array, or of the first in a list."""
    if isinstance(value, list | tuple):
        return framework_of(value[0]) if value else None
    for cls in type(value).__mro__:
        package = str(cls.__module__).partition(".")[0].removesuffix("lib")
        if package in FRAMEWORKS:
            return FRAMEWORKS[package].name
    return None


def as_numpy(value: Any) -> Any:
    """Arrays of a framework, also within lists, as NumPy's. Anything else stays as it is."""
    if isinstance(value, np.ndarray | float):
        return value
    name = framework_of(value)
    if not name:
        return value
    if isinstance(value, list | tuple):
        return [as_numpy(each) for each in value]
    if name == Torch.name:
        value = value.numpy(force=True)
    return np.array(value)


@contextmanager
def numpy_errors() -> Iterator[None]:
    """A factorization that fails marks the end of the domain, in any framework."""
    try:
        yield
    except RuntimeError as error:
        if type(error).__name__.endswith("LinAlgError"):
            raise np.linalg.LinAlgError(str(error)) from error
        raise


def _tensor(array: Any) -> Any:
    """A contiguous copy, which the function may view or overwrite."""
    import torch

    if isinstance(array, np.ndarray | np.generic):
        return torch.from_numpy(np.array(array, order="C"))
    return array


def _backward(outputs: Arrays, inputs: Arrays, vectors: Arrays, *, create_graph: bool = False) -> Arrays:
    """None for an input that nothing depends on. No parameter's `grad` is touched."""
    import torch

    ends = []
    seeds = []
    with torch.enable_grad(), numpy_errors():
        for output, vector in zip(outputs, vectors, strict=True):
            if output is not None and output.requires_grad:
                ends.append(output)
                seeds.append(_tensor(vector).reshape(output.shape).to(output.device, output.dtype))
        if not ends:
            return [None] * len(inputs)
        return torch.autograd.grad(ends, inputs, seeds, retain_graph=True, create_graph=create_graph, allow_unused=True)


def _pulled(outputs: Arrays, inputs: Arrays, vectors: Arrays) -> Arrays:
    """`_backward` in NumPy's arrays, with zeros for None."""
    pairs = zip(_backward(outputs, inputs, vectors), inputs, strict=True)
    return [as_numpy(like.new_zeros(like.shape) if found is None else found) for found, like in pairs]


@dataclass(eq=False)
class Torch:
    function: AnyFunction
    count: int
    name = "PyTorch"

    def _graph(self, arrays: Arrays) -> tuple[Arrays, Any]:
        import torch

        tensors = [_tensor(array) for array in arrays]
        inputs = [tensor.requires_grad_() for tensor in tensors[: self.count]]
        with torch.enable_grad(), numpy_errors():
            value = self.function(*tensors)
            if not torch.is_tensor(value):
                value = torch.as_tensor(value, dtype=torch.float64)
            elif value.is_complex():
                value = torch.stack([value.real, value.imag], -1)
        return inputs, value

    def raw(self, arrays: Arrays) -> Any:
        with numpy_errors():
            return self.function(*map(_tensor, arrays))

    def image(self, arrays: Arrays) -> Array:
        return as_numpy(self._graph(arrays)[1])

    def linearized(self, arrays: Arrays) -> tuple[Array, AnyFunction]:
        inputs, value = self._graph(arrays)
        return as_numpy(value), lambda u: _pulled([value], inputs, [u])

    def with_gradient(self, arrays: Arrays) -> tuple[Array, AnyFunction]:
        value, pull = self.linearized(arrays)
        return value, lambda: pull(np.ones(value.shape))

    def push(self, arrays: Arrays) -> AnyFunction:
        """The pullback is linear, so its own pullback is the derivative."""
        inputs, value = self._graph(arrays)
        seed = value.new_zeros(value.shape).requires_grad_()
        pulled = _backward([value], inputs, [seed], create_graph=True)
        return lambda vectors: _pulled(pulled, [seed], vectors)[0]

    def second(self, arrays: Arrays, u: Array) -> AnyFunction:
        inputs, value = self._graph(arrays)
        pulled = _backward([value], inputs, [u], create_graph=True)
        return lambda vectors: _pulled(pulled, inputs, vectors)


#: What has been compiled in the present scope, for each function and rule; and whether that scope is shared.
_scope = ContextVar[tuple[Any, bool]]("compiling", default=(None, False))


@contextmanager
def compiling(*, shared: bool = False) -> Iterator[None]:
    """JAX functions are compiled only within this, and afresh each time: they may read variables that have changed.

    What is compiled in a `shared` scope also serves the scopes inside it.
    """
    compiled, is_shared = _scope.get()
    token = _scope.set((compiled if is_shared else {}, shared))
    try:
        yield
    finally:
        _scope.reset(token)


def has_compiled() -> bool:
    """Whether anything has been, in the present scope."""
    return bool(_scope.get()[0])


@dataclass(eq=False)
class Jax:
    function: AnyFunction
    count: int
    name = "JAX"

    def _call(self, rule: AnyFunction, arrays: Arrays, *more: Any) -> Any:
        """Compiled once for each shape. A function that branches on values cannot be, and runs as it is."""
        import jax

        arguments = (tuple(arrays[: self.count]), tuple(arrays[self.count :]), *more)
        compiled, _ = _scope.get()
        if compiled is None:
            return as_numpy(rule(*arguments))
        if rule not in compiled:
            compiled[rule] = jax.jit(lambda *given: rule(*given))  # a new function, which JAX has no cache for
        try:
            return as_numpy(compiled[rule](*arguments))
        except Exception:
            if compiled[rule] == rule:
                raise
            found = as_numpy(rule(*arguments))
            compiled[rule] = rule
            return found

    def _image(self, point: Arrays, constants: Arrays) -> Any:
        import jax.numpy as jnp

        value = jnp.asarray(self.function(*map(jnp.asarray, (*point, *constants))))
        if jnp.iscomplexobj(value):
            return jnp.stack([value.real, value.imag], -1)
        return value * 1.0  # an integer has no derivative

    def _pull(self, point: Arrays, constants: Arrays, u: Any) -> Any:
        return self._both(point, constants, u)[1:]

    def _both(self, point: Arrays, constants: Arrays, u: Any = 1.0) -> Any:
        import jax

        value, pull = jax.vjp(lambda z: self._image(z, constants), point)
        (parts,) = pull(jax.numpy.asarray(u, value.dtype).reshape(value.shape))
        return value, *(part.conj() for part in parts)

    def _push(self, point: Arrays, constants: Arrays, vectors: Arrays) -> Any:
        import jax

        return jax.jvp(lambda z: self._image(z, constants), (point,), (vectors,))[1]

    def _second(self, point: Arrays, constants: Arrays, u: Any, vectors: Arrays) -> Any:
        import jax

        return jax.jvp(lambda z: self._pull(z, constants, u), (point,), (vectors,))[1]

    def raw(self, arrays: Arrays) -> Any:
        import jax.numpy as jnp

        return self.function(*map(jnp.asarray, arrays))

    def image(self, arrays: Arrays) -> Array:
        return self._call(self._image, arrays)

    def linearized(self, arrays: Arrays) -> tuple[Array, AnyFunction]:
        return self.image(arrays), lambda u: self._call(self._pull, arrays, u)

    def with_gradient(self, arrays: Arrays) -> tuple[Array, AnyFunction]:
        value, *parts = self._call(self._both, arrays)
        return value, lambda: parts

    def push(self, arrays: Arrays) -> AnyFunction:
        return lambda vectors: self._call(self._push, arrays, tuple(vectors))

    def second(self, arrays: Arrays, u: Array) -> AnyFunction:
        return lambda vectors: self._call(self._second, arrays, u, tuple(vectors))


Framework = Torch | Jax
#: By the name of the package.
FRAMEWORKS: dict[str, type[Framework]] = {"torch": Torch, "jax": Jax}


def in_use() -> list[type[Framework]]:
    return [kind for package, kind in FRAMEWORKS.items() if sys.modules.get(package)]

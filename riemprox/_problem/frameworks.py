"""A function in PyTorch or JAX, and its derivatives, on NumPy arrays. Neither is imported unless the user has.

Each takes the `count` arrays of a point and then any constants. Its image is real: a complex one comes as pairs.
A gradient with respect to a complex array is that of its real part, plus i times that of its imaginary part.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from .._base.arrays import Array

Arrays = Sequence[Any]
Pull = Callable[[Array], Arrays]


def framework_of(value: Any) -> str | None:
    """That of an array, or of the first in a list."""
    if isinstance(value, list | tuple):
        return framework_of(value[0]) if value else None
    packages = (str(cls.__module__).partition(".")[0].removesuffix("lib") for cls in type(value).__mro__)
    return next((package for package in packages if package in FRAMEWORKS), None)


def as_numpy(value: Any) -> Any:
    """Arrays of a framework, also within lists, as NumPy's. Anything else stays as it is."""
    if isinstance(value, list | tuple):
        return [as_numpy(each) for each in value] if framework_of(value) else value
    if isinstance(value, np.ndarray | float) or not (name := framework_of(value)):
        return value
    return np.array(value.numpy(force=True) if name == "torch" else value)


@contextmanager
def numpy_errors() -> Iterator[None]:
    """A factorization that fails marks the end of the domain, in any framework."""
    try:
        yield
    except RuntimeError as error:
        if type(error).__name__.endswith("LinAlgError"):
            raise np.linalg.LinAlgError(str(error)) from error
        raise


class Framework:
    def __init__(self, function: Callable[..., Any], count: int) -> None:
        self.function, self.count = function, count

    def raw(self, arrays: Arrays) -> Any:
        """What the function itself returns, with nothing compiled."""
        raise NotImplementedError

    def image(self, arrays: Arrays) -> Array:
        raise NotImplementedError

    def linearized(self, arrays: Arrays) -> tuple[Array, Pull]:
        raise NotImplementedError

    def with_gradient(self, arrays: Arrays) -> tuple[Array, Callable[[], Arrays]]:
        """For an image of one number."""
        value, pull = self.linearized(arrays)
        return value, lambda: pull(np.ones(value.shape))

    def differentiate(self, arrays: Arrays, value: Any) -> None:
        """Fail if that cannot be done. `value` tells which of the two ways is the one worth compiling."""
        if np.size(value) == 1 and not np.iscomplexobj(value):
            self.with_gradient(arrays)[1]()
        else:
            image, pull = self.linearized(arrays)
            pull(np.ones(image.shape))

    def push(self, arrays: Arrays) -> Callable[[Arrays], Array]:
        raise NotImplementedError

    def second(self, arrays: Arrays, u: Array) -> Callable[[Arrays], Arrays]:
        """The Hessian of `<u, image>`."""
        raise NotImplementedError


class Torch(Framework):
    @staticmethod
    def _tensor(array: Any) -> Any:
        """A contiguous copy, which the function may view or overwrite."""
        import torch

        return torch.from_numpy(np.array(array, order="C")) if isinstance(array, np.ndarray | np.generic) else array

    def _graph(self, arrays: Arrays) -> tuple[list[Any], Any]:
        import torch

        tensors = [self._tensor(array) for array in arrays]
        inputs = [tensor.requires_grad_() for tensor in tensors[: self.count]]
        with torch.enable_grad(), numpy_errors():
            value = self.function(*tensors)
            if not torch.is_tensor(value):
                return inputs, torch.as_tensor(value, dtype=torch.float64)
            return inputs, torch.stack([value.real, value.imag], -1) if value.is_complex() else value

    @staticmethod
    def _back(outputs: Arrays, inputs: Arrays, vectors: Arrays, *, again: bool = False) -> list[Any]:
        """None for an input that nothing depends on. No parameter's `grad` is touched."""
        import torch

        live = [(a, b) for a, b in zip(outputs, vectors, strict=True) if a is not None and a.requires_grad]
        if not live:
            return [None] * len(inputs)
        with torch.enable_grad(), numpy_errors():
            ends, seeds = [a for a, _ in live], [b.reshape(a.shape).to(a.device, a.dtype) for a, b in live]
            return list(torch.autograd.grad(ends, inputs, seeds, True, again, allow_unused=True))

    @staticmethod
    def _filled(found: Arrays, inputs: Arrays) -> list[Array]:
        return [
            as_numpy(like.new_zeros(like.shape) if each is None else each)
            for each, like in zip(found, inputs, strict=True)
        ]

    def raw(self, arrays: Arrays) -> Any:
        with numpy_errors():
            return self.function(*map(self._tensor, arrays))

    def image(self, arrays: Arrays) -> Array:
        return as_numpy(self._graph(arrays)[1])

    def linearized(self, arrays: Arrays) -> tuple[Array, Pull]:
        inputs, value = self._graph(arrays)
        return as_numpy(value), lambda u: self._filled(self._back([value], inputs, [self._tensor(u)]), inputs)

    def push(self, arrays: Arrays) -> Callable[[Arrays], Array]:
        """The pullback is linear, so its own pullback is the derivative."""
        inputs, value = self._graph(arrays)
        seed = value.new_zeros(value.shape).requires_grad_()
        pulled = self._back([value], inputs, [seed], again=True)
        return lambda vectors: self._filled(self._back(pulled, [seed], list(map(self._tensor, vectors))), [seed])[0]

    def second(self, arrays: Arrays, u: Array) -> Callable[[Arrays], Arrays]:
        inputs, value = self._graph(arrays)
        pulled = self._back([value], inputs, [self._tensor(u)], again=True)
        return lambda vectors: self._filled(self._back(pulled, inputs, list(map(self._tensor, vectors))), inputs)


#: What has been compiled in the present call, for each function and rule.
_compiled = ContextVar[dict[Callable[..., Any], Callable[..., Any]] | None]("compiled", default=None)
_is_shared = ContextVar("is_shared", default=False)


@contextmanager
def compiling(*, shared: bool = False) -> Iterator[None]:
    """JAX functions are compiled only within this, and afresh each time: they may read variables that have changed.

    What is compiled in a `shared` scope also serves the scopes inside it.
    """
    cache = _compiled.set(_compiled.get() if _is_shared.get() else {})
    sharing = _is_shared.set(shared)
    try:
        yield
    finally:
        _is_shared.reset(sharing)
        _compiled.reset(cache)


def has_compiled() -> bool:
    """Whether anything has been, in the present scope."""
    return bool(_compiled.get())


class Jax(Framework):
    def _call(self, rule: Callable[..., Any], arrays: Arrays, *more: Any) -> Any:
        """Compiled once for each shape. A function that branches on values cannot be, and runs as it is."""
        import jax

        arguments = (tuple(arrays[: self.count]), tuple(arrays[self.count :]), *more)
        if (compiled := _compiled.get()) is None:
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
        return jnp.stack([value.real, value.imag], -1) if jnp.iscomplexobj(value) else value * 1.0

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

    def linearized(self, arrays: Arrays) -> tuple[Array, Pull]:
        return self.image(arrays), lambda u: self._call(self._pull, arrays, u)

    def with_gradient(self, arrays: Arrays) -> tuple[Array, Callable[[], Arrays]]:
        value, *parts = self._call(self._both, arrays)
        return value, lambda: parts

    def push(self, arrays: Arrays) -> Callable[[Arrays], Array]:
        return lambda vectors: self._call(self._push, arrays, tuple(vectors))

    def second(self, arrays: Arrays, u: Array) -> Callable[[Arrays], Arrays]:
        return lambda vectors: self._call(self._second, arrays, u, tuple(vectors))


FRAMEWORKS: dict[str, type[Framework]] = {"torch": Torch, "jax": Jax}


def in_use() -> list[str]:
    return [name for name in FRAMEWORKS if sys.modules.get(name)]

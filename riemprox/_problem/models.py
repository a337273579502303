"""Models: functions that build a problem, and are found by name."""

from collections.abc import Callable, Sequence
from functools import partial, update_wrapper
from typing import Any

from .._base import options
from .._base.errors import PluginError, explaining_memory
from .._base.registry import registry
from .origin import Recorder, declared_by, heights
from .problem import Problem

Model = Callable[..., Problem]


def _names(names: Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def data_arguments(
    *matrices: str,
    vectors: Sequence[str] = (),
    arrays: Sequence[str] = (),
    entries: Sequence[str] = (),
    paths: Sequence[str] = (),
    paired: bool = False,
) -> Callable[[Model], Model]:
    """Decorates a model, to say which arguments are matrices and vectors. In a config, a string for one is a file.

    `arrays` may have any shape and type, and come as they are from `.npy` and `.npz` files. `entries` are matrices
    that are known only in part: a file's table of rows, columns and values comes as a sparse matrix. `paths` are
    files that the model reads itself, and come as a `Path`. With `paired`, the rows of the matrices and vectors are the
    same samples, which a config then matches by name.
    """

    def declare(factory: Model) -> Model:
        declared = update_wrapper(partial(factory), factory)  # a copy, since one function may serve two models
        vars(declared).update(matrices=matrices, vectors=_names(vectors), arrays=_names(arrays), paired=paired)
        vars(declared).update(entries=_names(entries), paths=_names(paths))
        return declared

    return declare


def model(name: str, /, **arguments: Any) -> Problem:
    """Build a ready-made problem by name."""
    entry = registry().find("model", str(name))
    for key, value in arguments.items():
        options.require_shallow(key, value)
    with explaining_memory():
        problem = options.build(f"model {name!r}", entry.factory, arguments)
    if not isinstance(problem, Problem):
        raise PluginError(f"The model {name!r} of plugin {entry.plugin!r} returned {problem!r}, not a Problem.")
    declared = declared_by(entry.factory)
    recorder = Recorder(declared, samples=heights(arguments, declared))
    problem.origin = {"name": name} | {key: recorder.argument(key, value) for key, value in arguments.items()}
    return problem

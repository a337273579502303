"""The API reference, from the docstrings of the public names."""

import dataclasses
import importlib
import inspect
import re

MODULES = ("", ".penalties", ".manifolds", ".io", ".costs", ".geometry", ".needs", ".checks", ".testing")


def arguments(thing):
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:
        return ""
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name not in ("self", "cls")]
    return re.sub(r"<[^<>]*>", "...", str(inspect.Signature(bare)))


def own_doc(thing):
    """Not the signature that a dataclass or a named tuple gets in place of one."""
    text = inspect.cleandoc(thing.__doc__ or "")
    return "" if text.startswith(f"{getattr(thing, '__name__', '')}(") else text


def members(cls):
    inherited = {name for base in cls.__mro__[1:] if base.__module__.startswith("riemprox") for name in vars(base)}
    for name, member in sorted(vars(cls).items()):
        function = getattr(member, "fget", None) or getattr(member, "func", None) or getattr(member, "__func__", member)
        if name.startswith("_") or not inspect.isfunction(function) or (name in inherited and not function.__doc__):
            continue
        called = arguments(function) if callable(getattr(cls, name)) else ""
        yield f"- `{name}{called}` {' '.join(own_doc(function).split())}".rstrip()
    for field in dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ():
        if doc := field.metadata.get("doc"):
            yield f"- `{field.name}` {doc}"


def reference():
    for suffix in MODULES:
        module, constants = importlib.import_module(f"riemprox{suffix}"), []
        yield f"## {module.__name__}\n\n{own_doc(module)}\n"
        for name in module.__all__:
            thing = getattr(module, name)
            if not (inspect.isclass(thing) or inspect.isfunction(thing)) or not thing.__module__.startswith("riemprox"):
                constants += [] if inspect.ismodule(thing) else [f"`{name}`"]
                continue
            plain = inspect.isclass(thing) and hasattr(thing, "__members__")
            yield f"### {name}\n\n`{name}{'' if plain else arguments(thing)}`\n"
            for part in (own_doc(thing), "\n".join(members(thing)) if inspect.isclass(thing) else ""):
                yield from [part + "\n"] * bool(part)
        yield from [f"Also: {', '.join(constants)}.\n"] * bool(constants)

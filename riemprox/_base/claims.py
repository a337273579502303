"""Keeps a subclass from inheriting a shortcut that its own methods have made false.

A subclass of `L1` that overrides `prox` would inherit `prox_jacobian`, which describes the old prox. So a shortcut
lapses unless it is stated again, in the overriding class or below it.
"""

from collections.abc import Sequence


def _depths(cls: type, name: str, root: type) -> list[int]:
    """How far above `cls` each definition is, nearest first. The `root`'s default does not count."""
    return [depth for depth, each in enumerate(cls.__mro__) if name in vars(each) and each is not root]


def is_defined_below(cls: type, name: str, other: str, root: type) -> bool:
    """Whether `name` comes from a subclass of the class that `other` comes from."""
    depths = _depths(cls, name, root)
    others = _depths(cls, other, root)
    return bool(depths and others) and depths[0] < others[0]


def drop_lapsed(cls: type, root: type, methods: Sequence[str], shortcuts: Sequence[str]) -> None:
    """Resets to the `root`'s default each of the `shortcuts` that was stated above an override of the `methods`."""
    # A method's first definition overrides nothing.
    overridden = [method for method in methods if len(_depths(cls, method, root)) > 1]
    for shortcut in shortcuts:
        if any(is_defined_below(cls, method, shortcut, root) for method in overridden):
            setattr(cls, shortcut, vars(root)[shortcut])

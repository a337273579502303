"""What a class claims of its methods holds for those methods only, and not for a subclass's in their place."""

from collections.abc import Sequence


def _definers(cls: type, name: str, root: type) -> list[int]:
    """Where in the method resolution order it is defined, leaving out the default."""
    return [place for place, each in enumerate(cls.__mro__) if name in vars(each) and each is not root]


def drop_lapsed(cls: type, root: type, methods: Sequence[str], shortcuts: Sequence[str]) -> None:
    """Gives `cls` the `root`'s default for each of its `shortcuts` that is older than an override of the `methods`."""
    overrides = [places[0] for method in methods if len(places := _definers(cls, method, root)) > 1]
    if not overrides:
        return
    for shortcut in shortcuts:
        places = _definers(cls, shortcut, root)
        if places and places[0] > min(overrides):
            setattr(cls, shortcut, vars(root)[shortcut])

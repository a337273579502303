"""The base of everything that is chosen by name."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

from . import options


class Component:
    """Base of every component. Subclasses are frozen dataclasses whose fields are their options."""

    #: What it asks of a problem: items of `riemprox.needs`.
    needs: ClassVar[Sequence[Any]] = ()

    def __post_init__(self) -> None:
        if dataclasses.is_dataclass(self):
            options.validate(self)

    def refusal(self, problem: Any) -> str | None:
        """Why this component cannot work on `problem`, or None where it can."""
        missing = [need.description for need in self.needs if not need.holds(problem)]
        return "it needs " + " and ".join(missing) if missing else None

"""Which arguments of a model and of a penalty are settings, which a result records, and which are data."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from .._base import records

#: Options of a penalty that are settings at any length, where a config gives them.
_WEIGHTS_AND_GROUPS = ("alpha", "groups")
_FORMS = {"matrices": "matrix", "vectors": "vector", "arrays": "array", "entries": "entries", "paths": "path"}


def declared_by(model: Any) -> dict[str, str]:
    """A model's data, each with the form that it takes: `data`, and what `data_arguments` names."""
    declared = {"data": "matrix"}
    for attribute, form in _FORMS.items():
        declared |= dict.fromkeys(getattr(model, attribute, ()), form)
    return declared


def heights(arguments: Mapping[str, Any], declared: Collection[str]) -> set[int]:
    """The numbers of rows in a model's tables and declared data."""
    found = set()
    for name in arguments.keys() - {"alpha"}:
        value = arguments[name]
        shape = getattr(value, "shape", None)
        if isinstance(shape, tuple) and len(shape) > 1:
            found.add(shape[0])
        elif isinstance(value, list | tuple) and name in declared:
            found.add(len(value))
    return found - {1}


@dataclass(frozen=True)
class Recorder:
    """Gives the arguments of one model, and a penalty, as a result's config holds them."""

    #: The arguments that the model says are data.
    declared: Collection[str] = ()
    #: Whether the values come from a config, whose run must be repeatable.
    in_config: bool = False
    #: Whether the data is known to come from somewhere else, so that a short list is a setting.
    data_elsewhere: bool = False
    #: A model's argument of one of these lengths has a value for each sample.
    samples: Collection[int] = ()

    def argument(self, name: str, value: Any) -> Any:
        """One of the model's arguments."""
        if name == "alpha":
            return self._weight(value)
        if name in self.declared:
            return records.digest(value)
        if name == "penalty":
            return self.penalty(value)
        if isinstance(value, Mapping) and isinstance(value.get("name"), str) and len(value) <= records.SHORT:
            return {str(key): self.argument(key, item) for key, item in value.items()}
        if isinstance(value, list | tuple) and len(value) in self.samples:
            return records.digest(value)
        return self._undeclared(value)

    def penalty(self, spec: Any) -> Any:
        """An instance, a name, a dict with a name and options, or a list with one for each factor."""
        if isinstance(spec, Mapping):
            return {str(key): self.penalty_option(key, value) for key, value in spec.items()}
        if isinstance(spec, list | tuple) and not any(isinstance(each, int | float) for each in spec):
            return [self.penalty(each) for each in spec]
        return records.of_object(spec)

    def penalty_option(self, name: str, value: Any) -> Any:
        """One of a penalty's options."""
        return self._weight(value) if name in _WEIGHTS_AND_GROUPS else self._undeclared(value)

    def _weight(self, value: Any) -> Any:
        """In Python, a long one is apt to be computed from the data."""
        return records.whole(value) if self.in_config or records.is_short(value) else records.digest(value)

    def _undeclared(self, value: Any) -> Any:
        if not isinstance(value, list | tuple | range | Mapping):
            return records.of_object(value)
        if records.is_shape(value) or (self.data_elsewhere and records.is_short(value)):
            return records.whole(value)
        return records.digest(value)

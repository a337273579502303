"""What the analyst asks of a sparse PCA, checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from riemprox import InputError, checks
from riemprox.support import unknown

#: Unless the data allows only fewer.
DEFAULT_COMPONENTS = 4
#: The share of loadings that are zero, if no alpha, sparsity or count is given.
_DEFAULT_SPARSITY = 0.9
#: A component then still has so many features.
_FEWEST_BY_DEFAULT = 3


@dataclass(frozen=True)
class Wish:
    """What the analyst asks for. `method` holds arguments of `solve`."""

    #: A number, or "auto".
    n_components: Any = None
    alpha: float | None = None
    sparsity: float | None = None
    #: A count, one for each component, or "auto".
    n_nonzero: Any = None
    scale: bool = False
    penalty: str = "l1"
    n_features: int | None = None
    method: Mapping[str, Any] = field(default_factory=dict)
    missing: str = "error"
    robust: bool = False

    def __post_init__(self) -> None:
        given = [name for name in ("alpha", "sparsity", "n_nonzero") if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(f"Give at most one of alpha, sparsity and n_nonzero, not {' and '.join(given)}.")
        if self.n_components == "auto" and self.listed:
            raise InputError('A list of counts fixes the number of components, so n_components cannot be "auto".')
        if self.n_components not in (None, "auto"):
            checks.count("n_components", self.n_components)
        if self.n_features is not None:
            checks.count("n_features", self.n_features)
        if self.listed:
            counts = [checks.count("n_nonzero", count) for count in self.n_nonzero]
            if len(counts) != (self.n_components or len(counts) or 1):
                raise InputError(f"n_nonzero lists {len(counts)} counts for {self.n_components or 'the'} components.")
            vars(self).update(n_nonzero=counts, n_components=len(counts))
        elif self.n_nonzero not in (None, "auto"):
            checks.count("n_nonzero", self.n_nonzero)
        if self.penalty == "l21" and (self.n_nonzero == "auto" or (self.listed and len(set(self.n_nonzero)) > 1)):
            raise InputError("With the l21 penalty all components share their features, so give one number.")
        if self.alpha is not None:
            checks.number("alpha", self.alpha)
        if self.sparsity is not None and checks.number("sparsity", self.sparsity) >= 1:
            raise InputError(f"sparsity is the share of zeros, so it must be below 1, not {self.sparsity!r}.")
        for name in ("scale", "robust"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}.")
        if self.penalty not in ("l1", "l21"):
            raise unknown("penalty", self.penalty, ("l1", "l21"))
        if self.missing not in ("error", "fit"):
            raise unknown("value of missing:", self.missing, ("error", "fit"))

    @property
    def listed(self) -> bool:
        return isinstance(self.n_nonzero, list | tuple | np.ndarray)

    @property
    def has_auto(self) -> bool:
        return "auto" in (self.n_components, self.n_nonzero)

    @property
    def seed(self) -> int:
        return self.method.get("seed", 0)

    def with_method(self, **changes: Any) -> "Wish":
        return replace(self, method={**self.method, **changes})

    def counts(self, n: int, p: int, available: int) -> list[int]:
        """The number of nonzeros to aim for in each of `p` components, of `n` features."""
        if self.listed:
            fewest = p if self.penalty == "l21" else 1
            return [min(max(count, fewest), available) for count in self.n_nonzero]
        if self.n_nonzero not in (None, "auto"):
            total = p * self.n_nonzero
        elif self.sparsity is not None:
            total = round((1 - self.sparsity) * n * p)
        else:
            total = p * max(round((1 - _DEFAULT_SPARSITY) * n), _FEWEST_BY_DEFAULT)
        if self.penalty == "l21":
            total = p * max(round(total / p), p)
        return [min(max(total // p + (j < total % p), 1), available) for j in range(p)]

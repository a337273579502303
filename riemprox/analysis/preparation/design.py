"""What is known of the samples besides their measurements: the groups that belong together, and covariates."""

from typing import Any, NamedTuple

from riemprox import Array

from .covariates import Covariates

#: For each covariate, its name and its categories: None for a number, and [] for a time. Being plain, it can be stored.
Coding = list[tuple[str, list[str] | None]]


class Design(NamedTuple):
    #: The number of each sample's group.
    groups: Array | None = None
    covariates: Covariates | None = None

    def of_rows(self, rows: Any) -> "Design":
        return Design(rows_of(self.groups, rows), rows_of(self.covariates, rows))


def rows_of(given: Any, rows: Any) -> Any:
    """These rows of something that may be None."""
    return None if given is None else given[rows]

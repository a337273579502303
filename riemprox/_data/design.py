"""What is known of the samples besides their measurements: the groups that belong together, and covariates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.errors import InputError, listed

#: For each covariate, its name and its categories; None for one that is a number. Being plain, it can be stored.
Coding = list[tuple[str, list[str] | None]]


class Design(NamedTuple):
    #: The number of each sample's group.
    groups: Array | None = None
    #: Samples x columns, with one column for each number and each category.
    covariates: Array | None = None

    def of_rows(self, rows: Any) -> "Design":
        return Design(*(None if each is None else each[rows] for each in self))


def _frame(name: str, given: Any, table: Any, samples: int) -> pd.DataFrame:
    """With a row for each of the table's. Two pandas objects with the same labels are matched by them."""
    if hasattr(given, "iloc") and hasattr(table, "iloc") and not given.index.equals(table.index):
        own = given.index
        is_numbering = own.equals(pd.RangeIndex(samples))
        given = given.loc[table.index] if own.is_unique and not is_numbering and table.index.isin(own).all() else given
    try:
        frame = pd.DataFrame(given).infer_objects()
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must have a row for each sample: {error}") from error
    if len(frame) != samples or not frame.shape[1]:
        raise InputError(f"{name} has shape {frame.shape}, but there are {samples} samples.")
    if len(gaps := np.argwhere(frame.isin([np.inf, -np.inf, ""]).to_numpy() | frame.isna().to_numpy())):
        row, column = gaps[0]
        where = f"sample {frame.index[row]!s}" + f", column {frame.columns[column]!s}" * (frame.shape[1] > 1)
        raise InputError(f"{name} has {len(gaps)} missing or infinite value(s), the first at {where}.")
    return frame


def group_numbers(groups: Any, table: Any, samples: int) -> Array | None:
    if groups is None:
        return None
    if (frame := _frame("groups", groups, table, samples)).shape[1] > 1:
        raise InputError(f"groups is one label for each sample, but it has {frame.shape[1]} columns.")
    numbers = pd.factorize(frame.iloc[:, 0])[0]
    if not numbers.any():
        raise InputError("All samples are in one group, so none could be held out or exchanged.")
    return numbers


def _labels(column: pd.Series) -> Array:
    return column.astype(str).to_numpy(str)


def _is_number(column: pd.Series) -> bool:
    return column.dtype.kind in "iufmM"


def coded(covariates: Any, table: Any, samples: int, coding: Coding | None = None) -> tuple[Array | None, Coding]:
    """The covariates as columns of numbers, and their coding. New samples are given the `coding` of their fit."""
    if covariates is None:
        if coding:
            raise InputError(f"The fit had the covariates {listed([name for name, _ in coding])}. Give them here too.")
        return None, []
    frame = _frame("covariates", covariates, table, samples)
    columns = [frame.iloc[:, j] for j in range(frame.shape[1])]
    if coding is None:
        coding = [
            (str(each.name), None if _is_number(each) else sorted(set(_labels(each).tolist()))) for each in columns
        ]
    names, given = [name for name, _ in coding], [str(each.name) for each in columns]
    if given != names and names and set(names) <= set(given):
        columns = [columns[given.index(name)] for name in names]
    elif len(columns) != len(coding) or (given != names and not (_are_numbered(given) or _are_numbered(names))):
        raise InputError(f"The covariates are {listed(given)}, but the fit had {listed(names) or 'none'}.")
    return np.column_stack([_columns(each, *code) for each, code in zip(columns, coding, strict=True)]), coding


def _are_numbered(names: Sequence[str]) -> bool:
    return list(names) == list(map(str, range(len(names))))


def _columns(column: pd.Series, name: str, categories: list[str] | None) -> Array:
    if categories is None:
        if column.dtype.kind in "mM":
            return column.dt.as_unit("s").astype("int64").to_numpy(float)
        if not _is_number(column):
            raise InputError(f"The covariate {name!r} was a number in the fit, but here it is not.")
        return column.to_numpy(float)
    if new := sorted(set(_labels(column).tolist()) - set(categories)):
        raise InputError(f"The fit saw no {name!r} of {listed(new)}, so it has no estimate of that effect to remove.")
    return 1.0 * (_labels(column)[:, None] == np.array(categories))

"""What is known of the samples besides their measurements: the groups that belong together, and covariates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.errors import InputError, listed
from .pairing import loosely

#: For each covariate, its name and its categories: None for a number, and [] for a time. Being plain, it can be stored.
Coding = list[tuple[str, list[str] | None]]


class Design(NamedTuple):
    #: The number of each sample's group.
    groups: Array | None = None
    #: Samples x columns, with one column for each number and each category.
    covariates: Array | None = None

    def of_rows(self, rows: Any) -> "Design":
        return Design(*(None if each is None else each[rows] for each in self))


def _in_order(name: str, given: Any, table: Any) -> Any:
    """Two pandas objects are matched by their labels, unless one is only numbered or they have none in common."""
    own, wanted = given.index, table.index
    if own.equals(wanted) or own.equals(pd.RangeIndex(len(wanted))):
        return given
    if own.is_unique and wanted.isin(own).all():
        return given.loc[wanted]
    keys, asked = (pd.Index([loosely(str(label)) for label in each]) for each in (own, wanted))
    if keys.equals(asked) or wanted.equals(pd.RangeIndex(len(wanted))) or not asked.isin(keys).any():
        return given
    if not keys.is_unique:
        raise InputError(f"{name} cannot be matched to the samples, since it repeats {own[keys.duplicated()][0]!s}.")
    if len(lacking := wanted[~asked.isin(keys)]):
        raise InputError(f"{name} has no row for {listed(list(map(str, lacking)))}. To go by position, give an array.")
    return given.iloc[keys.get_indexer(asked)]


def _frame(name: str, given: Any, table: Any, samples: int) -> pd.DataFrame:
    """With a row for each of the table's."""
    if isinstance(given, str):
        raise InputError(f"{name} must have a row for each sample. Give the column itself, and not its name.")
    if hasattr(given, "iloc") and hasattr(table, "iloc"):
        given = _in_order(name, given, table)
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
    return column.dtype.kind in "iuf"


def _is_time(column: pd.Series) -> bool:
    return column.dtype.kind in "mM" or pd.api.types.infer_dtype(column) == "date"


def _categories(column: pd.Series) -> list[str] | None:
    if _is_number(column) or _is_time(column):
        return None if _is_number(column) else []
    categories, counts = np.unique(_labels(column), return_counts=True)
    if 2 * (alone := np.count_nonzero(counts == 1)) > len(column):
        raise InputError(
            f"The covariate {column.name!r} has a category of its own for {alone} of the {len(column)} samples, which "
            "would leave nothing of them to analyse. If it is a number or a date that is written as text, give it as a "
            "number."
        )
    return categories.tolist()


def coded(covariates: Any, table: Any, samples: int, coding: Coding | None = None) -> tuple[Array | None, Coding]:
    """The covariates as columns of numbers, and their coding. New samples are given the `coding` of their fit."""
    if covariates is None:
        if coding:
            raise InputError(
                f"The fit had the covariates {listed([name for name, _ in coding])}. Give them here too. In a "
                "Pipeline, that takes scikit-learn's metadata routing."
            )
        return None, []
    frame = _frame("covariates", covariates, table, samples)
    columns = [frame.iloc[:, j] for j in range(frame.shape[1])]
    if coding is None:
        coding = [(str(each.name), _categories(each)) for each in columns]
    names, given = [name for name, _ in coding], [str(each.name) for each in columns]
    if given != names and names and set(names) <= set(given):
        columns = [columns[given.index(name)] for name in names]
    elif len(columns) != len(coding) or (given != names and not (_are_numbered(given) or _are_numbered(names))):
        raise InputError(f"The covariates are {listed(given)}, but the fit had {listed(names) or 'none'}.")
    return np.column_stack([_columns(each, *code) for each, code in zip(columns, coding, strict=True)]), coding


def _are_numbered(names: Sequence[str]) -> bool:
    return list(names) == list(map(str, range(len(names))))


def _columns(column: pd.Series, name: str, categories: list[str] | None) -> Array:
    if categories is None and _is_number(column):
        return column.to_numpy(float)
    if categories == [] and _is_time(column):
        times = pd.to_datetime(column) if column.dtype == object else column
        return times.dt.as_unit("s").astype("int64").to_numpy(float)
    if not categories:
        kind = "number" if categories is None else "time"
        raise InputError(f"The covariate {name!r} was a {kind} in the fit, but here it is not.")
    if new := sorted(set(_labels(column).tolist()) - set(categories)):
        raise InputError(f"The fit saw no {name!r} of {listed(new)}, so it has no estimate of that effect to remove.")
    return 1.0 * (_labels(column)[:, None] == np.array(categories))

"""From the groups and covariates that users give, in any form that pandas takes, to those of a `Design`."""

from typing import Any

import numpy as np
import pandas as pd

from riemprox import Array, InputError
from riemprox.support import listed

from .covariates import Covariates
from .design import Coding
from .names import are_numbered, sample_names
from .pairing import loosely


def _in_memory(given: Any) -> Any:
    """The `obs` of a lazy AnnData and its columns are xarray's, and become pandas's."""
    if hasattr(given, "to_memory"):
        return given.to_memory()
    if type(given).__module__.startswith("xarray"):
        return given.to_pandas()
    return given


def in_order(name: str, given: Any, table: Any) -> Any:
    """What is `given` for each sample, in the order of a DataFrame's or an AnnData's rows.

    They are matched by their labels, unless one is only numbered, or they have none in common and one has no text.
    """
    given = _in_memory(given)
    own = sample_names(given)
    wanted = sample_names(table)
    if own is None or wanted is None or own.equals(wanted) or own.equals(pd.RangeIndex(len(wanted))):
        return given
    keys = pd.Index(map(str, own))
    asked = pd.Index(map(str, wanted))
    if keys.is_unique and asked.isin(keys).all():
        return given.iloc[keys.get_indexer(asked)]
    is_numbered = are_numbered(asked)
    keys = keys.map(loosely)
    asked = asked.map(loosely)
    are_text = not (keys.str.isdigit().all() or asked.str.isdigit().all())
    if keys.equals(asked) or is_numbered or not (are_text or asked.isin(keys).any()):
        return given
    if not keys.is_unique:
        raise InputError(f"{name} cannot be matched to the samples, since it repeats {own[keys.duplicated()][0]!s}.")
    lacking = [str(label) for label in wanted[~asked.isin(keys)]]
    if lacking:
        raise InputError(f"{name} has no row for {listed(lacking)}. To go by position, give an array.")
    return given.iloc[keys.get_indexer(asked)]


def _frame(name: str, given: Any, table: Any, samples: int) -> pd.DataFrame:
    """With a row for each of the table's."""
    if isinstance(given, str):
        raise InputError(f"{name} must have a row for each sample. Give the column itself, and not its name.")
    try:
        # A dict of Series has labels too, once it is a frame.
        frame = pd.DataFrame(_in_memory(given)).infer_objects()
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must have a row for each sample: {error}") from error
    frame = in_order(name, frame, table)
    if len(frame) != samples or not frame.shape[1]:
        raise InputError(f"{name} has shape {frame.shape}, but there are {samples} samples.")
    gaps = np.argwhere(frame.isin([np.inf, -np.inf, ""]).to_numpy() | frame.isna().to_numpy())
    if len(gaps):
        row, column = gaps[0]
        where = f"sample {frame.index[row]!s}"
        if frame.shape[1] > 1:
            where += f", column {frame.columns[column]!s}"
        raise InputError(f"{name} has {len(gaps)} missing or infinite value(s), the first at {where}.")
    return frame


def group_numbers(groups: Any, table: Any, samples: int) -> Array | None:
    if groups is None:
        return None
    frame = _frame("groups", groups, table, samples)
    if frame.shape[1] > 1:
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
    if _is_number(column):
        return None
    if _is_time(column):
        return []
    categories, counts = np.unique(_labels(column), return_counts=True)
    alone = np.count_nonzero(counts == 1)
    if 2 * alone > len(column):
        raise InputError(
            f"The covariate {column.name!r} has a category of its own for {alone} of the {len(column)} samples, which "
            "would leave nothing of them to analyse. If it is a number or a date that is written as text, give it as a "
            "number."
        )
    return categories.tolist()


def coded(covariates: Any, table: Any, samples: int, coding: Coding | None = None) -> tuple[Covariates | None, Coding]:
    """The covariates as numbers, and their coding. New samples are given the `coding` of their fit."""
    if covariates is None:
        if coding:
            raise InputError(
                f"The fit had the covariates {listed([name for name, _ in coding])}. Give them here too. In a "
                "Pipeline, that takes scikit-learn's metadata routing."
            )
        return None, []
    frame = _frame("covariates", covariates, table, samples)
    columns = [column for _, column in frame.items()]
    if coding is None:
        coding = [(str(each.name), _categories(each)) for each in columns]
    names = [name for name, _ in coding]
    given = [str(each.name) for each in columns]
    if given != names and names and set(names) <= set(given):
        columns = [columns[given.index(name)] for name in names]
    elif len(columns) != len(coding) or (given != names and not (are_numbered(given) or are_numbered(names))):
        raise InputError(f"The covariates are {listed(given)}, but the fit had {listed(names) or 'none'}.")
    values = np.column_stack([_numbers(each, *code) for each, code in zip(columns, coding, strict=True)])
    return Covariates(values, np.array([len(categories or ()) for _, categories in coding])), coding


def _numbers(column: pd.Series, name: str, categories: list[str] | None) -> Array:
    if categories is None and _is_number(column):
        return column.to_numpy(float)
    if categories == [] and _is_time(column):
        if column.dtype == object:
            column = pd.to_datetime(column)
        return column.dt.as_unit("s").astype("int64").to_numpy(float)
    if not categories:
        kind = "number" if categories is None else "time"
        raise InputError(f"The covariate {name!r} was a {kind} in the fit, but here it is not.")
    new = sorted(set(_labels(column).tolist()) - set(categories))
    if new:
        raise InputError(f"The fit saw no {name!r} of {listed(new)}, so it has no estimate of that effect to remove.")
    return pd.Index(categories).get_indexer(_labels(column)).astype(float)

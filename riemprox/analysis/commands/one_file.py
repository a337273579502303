"""Reads the file of `spca`, or new samples for its fit: in blocks where that can be done, and otherwise whole."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import InputError, Team
from riemprox.commands import Output
from riemprox.io import Table, read
from riemprox.io._read import read_in_blocks, read_unfilled
from riemprox.io._row_blocks import finite
from riemprox.io._sites import own_file

from ..pca.refits import has_gaps
from ..pca.streamed import is_smaller_than_its_covariance, needs_whole_table
from ..pca.wish import Wish
from .source import Source


def _not_for_blocks(source: Source) -> dict[str, Any]:
    """The flags that blocks cannot be read with, and their values."""
    return {f"--{name.replace('_', '-')}": source.reading[name] for name in ("features_in_rows", "na", "names")}


def _checked_as_read(data: Table, **checking: Any) -> Table:
    return replace(data, values=data.values.then(partial(finite, names=(data.samples, data.features), **checking)))


@contextmanager
def _reading_whole(flag: str, output: Output) -> Iterator[None]:
    """Says why a table that could have been read in blocks is not."""
    reason = f"{flag} needs the whole table in memory."
    output.notice(reason)
    try:
        yield
    except InputError as error:
        raise InputError(f"{error} {reason}") from error


def fills_jointly(source: Source, sites: Team) -> bool:
    return sites.comm is not None and source.missing == "mean"


def _read_whole(source: Source, sites: Team) -> Table:
    options = source.options
    if fills_jointly(source, sites):
        options["missing"] = "fit"  # the gaps stay until the means of all sites are known
    data = sites.together(lambda: read(own_file(sites, source.file), **options))
    if source.missing == "fit" and has_gaps(data.values):
        if sparse.issparse(data.values):
            data.values = data.values.toarray()
        gaps = np.isnan(data.values)
        data.notes.append(f"{gaps.sum()} missing value(s), {gaps.mean():.1%} of all, are estimated with the fit.")
    return data


def read_samples(source: Source, wish: Wish, resamples: int, output: Output) -> Table:
    data = output.sites.comm is None and read_in_blocks(source.file, source.options)
    if not data:
        return _read_whole(source, output.sites)
    asked = {
        "--adjust": source.adjust,
        "--stability": resamples,
        f"--missing {source.missing}": source.missing != "error",
    }
    flag = needs_whole_table(wish, data.shape, asked | _not_for_blocks(source))
    if flag:
        with _reading_whole(flag, output):
            return _read_whole(source, output.sites)
    if is_smaller_than_its_covariance(data.shape):
        return _read_whole(source, output.sites)
    return _checked_as_read(data, advice=" Leave that out with --drop, or read the table whole with --missing.")


def read_covariance(source: Source) -> Table:
    data = read_unfilled(source.file, (), source.options | {"features_in_rows": False})
    data.notes[0] = f"Read {source.name}: a covariance of {data.shape[1]} features."
    return replace(data, warnings=[])


def read_new_samples(source: Source, features: list[str], output: Output) -> Table:
    data = read_in_blocks(source.file, source.options)
    if data is None:
        return read_unfilled(source.file, features, source.options)
    for flag, value in _not_for_blocks(source).items():
        if value:
            with _reading_whole(flag, output):
                return read_unfilled(source.file, features, source.options)
    return _checked_as_read(data, advice="", allow_nan=True)

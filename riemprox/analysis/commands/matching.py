"""Puts the samples of two files in one order."""

from dataclasses import replace

from riemprox import InputError
from riemprox.io import Table
from riemprox.io._read import of_samples

from ..preparation.pairing import Pairing, paired
from .source import Source


def matched(
    tables: list[Table], sources: list[Source], names: list[str], by_position: bool
) -> tuple[list[Table], Table, Pairing]:
    """The tables with the samples that both have; and the first, with the labels of both and the names of either."""
    unnamed = [name for name, table in zip(names, tables, strict=True) if not table.named]
    # A table with no names still has its rows' numbers, which pair them after some were dropped.
    has_dropped = any(source.reading["drop"] or source.missing == "drop-samples" for source in sources)
    is_numbered = len(unnamed) == 2 and has_dropped
    in_order = unnamed
    if by_position:
        in_order = ["--by-position"]
    elif is_numbered:
        in_order = []
    try:
        pairing = paired({name: table.samples for name, table in zip(names, tables, strict=True)}, in_order)
    except InputError as error:
        if by_position or unnamed:
            raise
        raise InputError(f"{error} If the rows are in the same order, pass --by-position.") from None
    if by_position or is_numbered:
        pairing = pairing._replace(notes=["Samples were paired by position."])
    if unnamed and not by_position:
        pairing.notes.append("If a column names the samples, pass it to --names.")
    x, y = map(of_samples, tables, pairing.rows)
    named = y if y.named and not x.named else x
    return [x, y], replace(x, labels=y.labels | x.labels, samples=named.samples), pairing

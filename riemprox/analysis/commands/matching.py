"""Puts the samples of two files in one order."""

from dataclasses import replace
from typing import NamedTuple

from riemprox import InputError
from riemprox.io import Table
from riemprox.io._read import of_samples

from ..preparation.pairing import Pairing, paired
from .source import Source


class Matched(NamedTuple):
    #: With the samples that both have.
    tables: list[Table]
    #: The first, with the labels of both, and the names of whichever has some.
    labelled: Table
    pairing: Pairing


def matched(tables: list[Table], sources: list[Source], names: list[str], by_position: bool) -> Matched:
    unnamed = [name for name, table in zip(names, tables, strict=True) if not table.named]
    # A table with no names still has its rows' numbers, which pair them after some were dropped.
    has_dropped = any(source.reading["drop"] or source.reading["missing"] == "drop-samples" for source in sources)
    is_numbered = len(unnamed) == 2 and has_dropped
    in_order = [] if is_numbered else unnamed
    try:
        samples = {name: table.samples for name, table in zip(names, tables, strict=True)}
        pairing = paired(samples, ["--by-position"] if by_position else in_order)
    except InputError as error:
        advice = "" if by_position or unnamed else " If the rows are in the same order, pass --by-position."
        raise InputError(f"{error}{advice}") from None
    if by_position or is_numbered:
        pairing = pairing._replace(notes=["Samples were paired by position."])
    if unnamed and not by_position:
        pairing.notes.append("If a column names the samples, pass it to --names.")
    x, y = (of_samples(table, rows) for table, rows in zip(tables, pairing.rows, strict=True))
    named = y if y.named and not x.named else x
    return Matched([x, y], replace(x, labels=y.labels | x.labels, samples=named.samples), pairing)

"""Columns of numbers whose heading says that they are no measurement, if their numbers agree: ids, dates, labels."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from riemprox import Array

from .._arrays import is_whole, is_within, present
from .._names import MASS, RETENTION, SUMMARY_ROW, THINGS, YEAR, words

ID = "ids"
ANNOTATIONS = "annotations of the features"
_SUMMARIES = "summaries of a counting tool"
_PEAK = f"{MASS}|{RETENTION}|npeaks|row (ion mobility|ccs|number of detected peaks)"
_PLACES = "area|country|region|state|county|district|province|site|station|item"


class Column(NamedTuple):
    """What a rule may look at."""

    numbers: Array
    first: bool
    #: Something else has shown that the rows are features.
    of_features: bool
    #: The `words` of the table's first headings.
    beside: frozenset[str] = frozenset()

    @property
    def values(self) -> Array:
        """Without missing cells. Few headings match a rule, so most columns are never read."""
        return present(self.numbers)


def _whole(column: Column) -> bool:
    return is_whole(column.values)


def _rising(column: Column) -> Any:
    return (np.diff(column.values) > 0).all()


def _counting(column: Column) -> Any:
    return _whole(column) and len(column.values) > 2 and (np.diff(column.values) == 1).all()


def _serial(column: Column) -> bool:
    return _whole(column) and (column.first or (len(column.values) > 3 and _rising(column)))


def _within(column: Column, low: float, high: float) -> bool:
    """Whether it describes samples, by whole numbers in this range."""
    values = column.values
    return not column.of_features and len(values) > 0 and low <= values.min() <= values.max() <= high and _whole(column)


def _calendar(column: Column) -> bool:
    """Written as 20240131 or 202401. Chance would not make every month and day valid."""
    if column.numbers[0] < 190001:  # any heading will do, so this spares reading every column
        return False
    months = column.values
    if len(months) < 4 or not _within(column, 190001, 21001231):
        return False
    if months.min() > 1e7:
        months, days = np.divmod(months, 100)
        if not is_within(days, 1, 31):
            return False
    return is_within(months, 190001, 210012) and is_within(months % 100, 1, 12)


def _epoch(column: Column) -> bool:
    """Unix times from 1979 to 2096, in seconds or a finer unit."""
    return any(is_within(column.values, 3e8 * unit, 4e9 * unit) for unit in (1, 1e3, 1e6, 1e9))


def _is_calendar_part(column: Column) -> bool:
    """Whether it stands beside a larger part of a date. Alone, it may be a duration."""
    is_beside = len(column.beside & {"year", "yr", "yy", "yyyy", "month", "mnth", "mo", "day", "date"}) > 1
    return is_beside and _within(column, 0, 366) and np.mean(column.values == 0) < 0.3


def _rule(what: str, heading: str, holds: Callable[[Column], Any] = lambda column: True) -> tuple[Any, ...]:
    """`heading` is matched against all of a heading's `words`."""
    return what, re.compile(heading), holds


#: The first that applies says what a column is.
_RULES = (
    _rule(
        ID,
        rf"(.* )?(id|ids|identifier|uuid|uid|pid|mrn|barcode)( (no|nr|num|number|code))?|id (of )?[a-z]+|({THINGS})id",
        _whole,
    ),
    _rule(ID, r"unnamed \d+( \d+)?|index level \d+|level \d+|index|idx|#|", lambda c: _serial(c) or _counting(c)),
    _rule(ID, rf"({THINGS}|serial|s|sr|sl|gene|probe|feature) ?(code )?(no|nr|num|number|name|code|key|#)", _whole),
    _rule(ID, rf"{THINGS}|name|gene|probe|feature|id ref", _serial),
    _rule(ID, r"rownames|row names|", lambda c: c.first and _rising(c)),
    _rule(
        ID, r"(account|acct|serial|ticket|invoice|phone|ssn|seqn)( no| nr| number)?", lambda c: _within(c, 1e3, 1e19)
    ),
    _rule(ID, r"no|nr|num|number|n|x|1|key", _counting),
    _rule(
        "dates",
        r"(.* )?(date|datetime|timestamp|time stamp|dob|yyyymmdd)|date .*",
        lambda c: (c.values > 1e4).all(),
    ),
    _rule("dates", r"(.* )?(time|epoch|ts|at)( .*)?", _epoch),
    _rule("dates", r".*", _calendar),
    _rule("dates", YEAR, lambda c: _within(c, 1500, 2200)),
    _rule("dates", r"month|mnth|mo|mm|quarter|qtr", lambda c: _within(c, 1, 12) and _is_calendar_part(c)),
    _rule("dates", r"(week ?)?day|dd|week|day of (week|month|year)|doy|hour|hh", _is_calendar_part),
    _rule(
        ID,
        rf"(zip|post|postal) ?code|zip|(.* )?(fips|geoid|m49)|({_PLACES}|element|year) code( .*)?",
        lambda c: _within(c, 1, 1e15),
    ),
    _rule("the pedigree", r"fid|iid|sid|pat|mat|sex|phenotype|pheno ?\d*", lambda c: "iid" in c.beside),
    _rule("the count of features", r"num (otus|asvs)"),
    _rule("labels", r"labels?|class|target|gweight|gorder"),
    _rule(
        ANNOTATIONS,
        r"chr|chrom|chromosome|seqnames|(chrom |gene |tx )?(start|end|stop)|strand|width|gc( content| percent)?"
        r"|base mean|ave expr|log ?2? ?(fold change|fc|cpm)|lfc se|(adj )?[pq] ?val(ue)?|padj|fdr"
        r"|(gene|transcript|exon|eff|effective|sequence)? ?length|entrez( gene)? ?(id)?|mol weight.*|" + _PEAK,
        lambda c: c.of_features,
    ),
    _rule(
        _SUMMARIES,
        r"no feature|too low a qual|not aligned|alignment not unique|n (unmapped|multimapping|no feature|ambiguous)",
    ),
)


def what_it_is(heading: str, column: Column) -> str | None:
    """Why a column with this heading is not a measurement; None if it is one."""
    if heading.startswith("__") and SUMMARY_ROW.fullmatch(heading) and not heading.startswith("__index"):
        return _SUMMARIES
    text = words(heading)
    return next((what for what, pattern, holds in _RULES if pattern.fullmatch(text) and holds(column)), None)

"""What in a table is not a measurement, and what says that its rows are features. Every such rule is here."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array


class Column(NamedTuple):
    """What a rule may look at."""

    #: The numbers in it, without missing cells.
    values: Array
    first: bool
    #: Something else has shown that the rows are features.
    of_features: bool
    #: The `words` of the table's first headings.
    beside: frozenset[str] = frozenset()


def words(heading: str) -> str:
    """A heading in lower case, with one space between its words, however they were joined."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=ID)(?=[A-Z][a-z])", " ", heading[:200])
    return " ".join(re.findall(r"[^\W_]+|#", spaced.lower()))


def _whole(column: Column) -> bool:
    return bool((column.values == np.round(column.values)).all())


def _counting(column: Column) -> bool:
    return _whole(column) and len(column.values) > 2 and bool((np.diff(column.values) == 1).all())


def _serial(column: Column) -> bool:
    return _whole(column) and (column.first or (len(column.values) > 3 and bool((np.diff(column.values) > 0).all())))


def _calendar(column: Column) -> bool:
    """Written as 20240131 or 202401. Chance would not make every month and day valid."""
    values = column.values
    if len(values) < 4 or column.of_features or not _whole(column):
        return False
    if values.min() > 1e7:
        values, days = np.divmod(values, 100)
        if not ((days >= 1) & (days <= 31)).all():
            return False
    return 190001 <= values.min() <= values.max() <= 210012 and bool(((values % 100 >= 1) & (values % 100 <= 12)).all())


def _of_plink(column: Column) -> bool:
    return "iid" in column.beside


def _epoch(column: Column) -> bool:
    return any(((column.values > 3e8 * unit) & (column.values < 4e9 * unit)).all() for unit in (1, 1e3, 1e6, 1e9))


def _always(column: Column) -> bool:
    return True


class Rule(NamedTuple):
    what: str
    #: Matched against the whole of the heading's `words`.
    heading: str
    holds: Callable[[Column], bool]


_THINGS = "sample|subject|patient|participant|customer|client|user|person|record|case|row|obs|observation|cell|animal|order|item|product|passenger|employee|student|respondent"  # noqa: E501
_FEATURES = "(ens|ensembl|entrez|hugo|hgnc|ncbi|refseq|uniprot|majority)? ?(gene|probe|probe ?set|transcript|tx|feature|protein|peptide|metabolite|mirna|mi rna|otu|asv|clade|taxon|compound)s?"  # noqa: E501
_MASS, _RETENTION = (
    r"(row |average )?(m ?z|mzmed|mzmin|mzmax)",
    r"(row |average )?(retention time|rt|rtmed|rtmin|rtmax)( min)?",
)
_PEAK = f"{_MASS}|{_RETENTION}|npeaks|row (ion mobility|ccs|number of detected peaks)"
ID = "ids"
ANNOTATIONS = "annotations of the features"
SAMPLE_HEADING = re.compile(rf"({_THINGS}) ?(ids?|names?|no|number)?|iid|barcode")

COLUMN_RULES = (
    Rule(
        ID,
        rf"(.* )?(id|ids|identifier|uuid|uid|pid|mrn|barcode)( (no|nr|num|number|code))?|id (of )?[a-z]+|({_THINGS})id",
        _whole,
    ),
    Rule(ID, r"unnamed \d+( \d+)?|index level \d+|level \d+|index|idx|#|", lambda c: _serial(c) or _counting(c)),
    Rule(ID, rf"({_THINGS}|serial|s|sr|sl|gene|probe|feature) ?(code )?(no|nr|num|number|name|code|key|#)", _whole),
    Rule(ID, rf"{_THINGS}|name|gene|probe|feature|id ref", _serial),
    Rule(ID, r"no|nr|num|number|n|x|1|key", _counting),
    Rule(
        "dates",
        r"(.* )?(date|datetime|timestamp|time stamp|dob|yyyymmdd)|date .*",
        lambda c: bool((c.values > 1e4).all()),
    ),
    Rule("dates", r"(.* )?(time|epoch|ts|at)( .*)?", _epoch),
    Rule("dates", r".*", _calendar),
    Rule("the pedigree", r"fid|iid|sid|pat|mat|sex|phenotype|pheno ?\d*", _of_plink),
    Rule("the count of features", r"num (otus|asvs)", _always),
    Rule("labels", r"labels?|class|target|gweight|gorder", _always),
    Rule(
        ANNOTATIONS,
        r"chr|chrom|chromosome|seqnames|(chrom |gene |tx )?(start|end|stop)|strand|width|gc( content| percent)?"
        r"|(gene|transcript|exon|eff|effective|sequence)? ?length|entrez( gene)? ?(id)?|mol weight.*|" + _PEAK,
        lambda c: c.of_features,
    ),
    Rule(
        "summaries of a counting tool",
        r"no feature|too low a qual|not aligned|alignment not unique|n (unmapped|multimapping|no feature|ambiguous)",
        _always,
    ),
)

#: Row names that count what was not assigned to any feature: HTSeq's, with or without underscores, and STAR's.
SUMMARY_ROW = re.compile(
    r"__\w+|no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique|N_(unmapped|multimapping|noFeature|ambiguous)"
)
#: The first cell of a row that labels the columns, which are then samples.
LABEL_ROW = re.compile(r"(sample )?(labels?|class(es)?|groups?|conditions?|phenotype|treatment|batch|tissue)")
FEATURE_HEADING = re.compile(
    rf"{_FEATURES} ?(ids?|names?|symbols?|accession|stable id)?|id ref|gid|y?orf|(hugo|hgnc) symbol|ensembl( id)?"
    r"|entrez( id)?|target id|tracking id|# otu id|m z|mz|taxonomy|lineage"
)
#: Of those, the ones that can head numbers. A column of numbers headed "protein" is a measurement.
NUMBERED_HEADING = re.compile(r".*ids?|id ref|entrez|gene|probe.*|feature|m ?z")
_FEATURE_ID = re.compile(
    r"ENS[A-Z]*[GTP]\d{6,}.*|\w+_(at|st)|AFFX-.+|ILMN_\d+|A_\d+_P\d+|cg\d{8}|[NX][MRP]_\d+(\.\d+)?|FB(gn|tr)\d+"
    r"|WBGene\d+|AT[1-5CM]G\d{5}.*|Y[A-P][LR]\d{3}[WC](-[A-Z])?|[a-z]{3}-(miR|mir|let)-.+|rs\d{3,}|(sp|tr)\|.+|ERCC-\d+"
    r"|rs\d{3,}_[ACGT]+|[dkpcofgst]__.*|(?i:z?otu|asv)_?\d+"
)
#: Headings of the features' symbols, and then of their ids, the best first.
_ALIASES = (
    r"((gene|hugo|hgnc|mgi|feature) ?)?symbols?",
    r"(external )?(gene|feature) ?(short )?names?",
    r"identifier|genes?|name",
    r"(ensembl )?(gene|feature) ?ids?|ensembl( id)?",
)
_UNIPROT = re.compile(r"([OPQ]\d[A-Z\d]{3}\d|[A-NR-Z]\d([A-Z][A-Z\d]{2}\d){1,2})(-\d+)?(;.*)?")
#: A cell that stands for a number which was too small or too large to measure.
CENSORED = re.compile(r"[<>\u2264\u2265].*|n\.?d\.?|b\.?[dq]\.?l\.?|l+o[dq]|trace", re.IGNORECASE)

_COMPILED = [(re.compile(rule.heading), rule) for rule in COLUMN_RULES]


def what_it_is(heading: str, column: Column) -> str | None:
    """Why a column with this heading is not a measurement; None if it is one."""
    if heading.startswith("__") and SUMMARY_ROW.fullmatch(heading) and not heading.startswith("__index"):
        return COLUMN_RULES[-1].what
    text = words(heading)
    return next((rule.what for pattern, rule in _COMPILED if pattern.fullmatch(text) and rule.holds(column)), None)


def are_feature_ids(names: Sequence[str]) -> bool:
    """Whether most of these are ids of genes, transcripts, probes or proteins."""
    sample = [name[:100] for name in names[:: len(names) // 500 + 1] if not SUMMARY_ROW.fullmatch(name)]
    known = sum(_FEATURE_ID.fullmatch(name) is not None for name in sample)
    # Patients are numbered P00001 too, but then all with one letter.
    proteins = [name for name in sample if _UNIPROT.fullmatch(name)]
    known += len(proteins) if len({re.sub(r"\d", "", name) for name in proteins}) > 1 else 0
    return known > 0.7 * len(sample)


def alias_headings(headings: Sequence[str]) -> list[str]:
    """Those under which features have another name, the best first."""
    return [heading for pattern in _ALIASES for heading in headings if re.fullmatch(pattern, words(heading))]


def has_coordinates(header: Sequence[str]) -> bool:
    """Whether each row has a place on a genome, or in a mass spectrum."""
    found = {words(heading) for heading in header[:20]}
    if all(any(re.fullmatch(pattern, heading) for heading in found) for pattern in (_MASS, _RETENTION)):
        return True
    return {"start", "end"} <= found and bool(found & {"chr", "chrom", "chromosome", "seqnames"})

"""What in a table is not a measurement, and what says that its rows are features. Every such rule is here."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from riemprox import Array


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
    if len(values) < 4 or not 190001 <= values.min() <= values.max() < 3e7 or column.of_features or not _whole(column):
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


def _within(column: Column, low: float, high: float) -> bool:
    inside = (column.values >= low) & (column.values <= high)
    return not column.of_features and bool(inside.size and inside.all()) and _whole(column)


def _is_calendar_part(column: Column) -> bool:
    """Whether it stands beside a larger part of a date. Alone, it may be a duration."""
    is_beside = len(column.beside & {"year", "yr", "yy", "yyyy", "month", "mnth", "mo", "day", "date"}) > 1
    return is_beside and _within(column, 0, 366) and np.mean(column.values == 0) < 0.3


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
_YEAR = r"(calendar |fiscal |survey |census )?(year|yr|yyyy)|jahr|année|año|ano|anno|time period"
_PLACES = "area|country|region|state|county|district|province|site|station|item"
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
    Rule(ID, r"rownames|row names|", lambda c: c.first and bool((np.diff(c.values) > 0).all())),
    Rule(ID, r"(account|acct|serial|ticket|invoice|phone|ssn|seqn)( no| nr| number)?", lambda c: _within(c, 1e3, 1e19)),
    Rule(ID, r"no|nr|num|number|n|x|1|key", _counting),
    Rule(
        "dates",
        r"(.* )?(date|datetime|timestamp|time stamp|dob|yyyymmdd)|date .*",
        lambda c: bool((c.values > 1e4).all()),
    ),
    Rule("dates", r"(.* )?(time|epoch|ts|at)( .*)?", _epoch),
    Rule("dates", r".*", _calendar),
    Rule("dates", _YEAR, lambda c: _within(c, 1500, 2200)),
    Rule("dates", r"month|mnth|mo|mm|quarter|qtr", lambda c: _within(c, 1, 12) and _is_calendar_part(c)),
    Rule("dates", r"(week ?)?day|dd|week|day of (week|month|year)|doy|hour|hh", _is_calendar_part),
    Rule(
        ID,
        rf"(zip|post|postal) ?code|zip|(.* )?(fips|geoid|m49)|({_PLACES}|element|year) code( .*)?",
        lambda c: _within(c, 1, 1e15),
    ),
    Rule("the pedigree", r"fid|iid|sid|pat|mat|sex|phenotype|pheno ?\d*", _of_plink),
    Rule("the count of features", r"num (otus|asvs)", _always),
    Rule("labels", r"labels?|class|target|gweight|gorder", _always),
    Rule(
        ANNOTATIONS,
        r"chr|chrom|chromosome|seqnames|(chrom |gene |tx )?(start|end|stop)|strand|width|gc( content| percent)?"
        r"|base mean|ave expr|log ?2? ?(fold change|fc|cpm)|lfc se|(adj )?[pq] ?val(ue)?|padj|fdr"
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
_RANK = re.compile(r"\b(rank|ranks|ranking|rnk|standing|placing)\d*\b")
_LABEL = re.compile(
    r"\b(cluster|clusters|clust|k ?means|leiden|louvain|dbscan|label|labels|category|batch|cultivar|subtype)\d*\b"
    r"|\b(class|target|fold|split)$|^(class|target) [a-z]+$"
)
_OUTCOME = re.compile(r"outcome|diagnosis|response|y|group|grp|condition|cohort|arm|prediction|predicted|species")
#: These are labels only if they have few values.
_FEW_KINDS = re.compile(
    r"origin|channel|soil|status|diet|section|ward|topic|community|module|mode|method|activity|digit|party|city|town"
    r"|farm|field|machine|assay|lab"
)
_KIND = re.compile(
    r"\b(group|grp|type|kind|code|site|region|state|country|county|district|zone|station|location|plot|block|plate|lot"
    r"|rep|replicate|treatment|trt|segment|variety|breed|strain|genotype|species|race|ethnicity|religion|brand"
    r"|occupation|center|centre|clinic|store|team|firm|subject|patient|family|litter|cage|stratum"
    r"|sector|department|league|tissue|genre|village|operator)$"
    r"|^(type|kind|group|region|site|segment) (of .*|no|nr|\d+)$"
)
_SEQUENCE = re.compile(
    r"(time ?)?(step|stamp|point)|t|time|elapsed|cycle|iter|iteration|epoch|frame|trial|order|seq|day|week"
)
_QUANTITY = re.compile(
    r"\b(n|num|number|no of|count|counts|size|per|pct|percent|share|rate|ratio|mean|avg|total|score|scores|rating|level"
    r"|grade|stars|scale|index|age|years|months|weeks|days|hours|times|length|width|height|weight|mass|area|distance"
    r"|children|kids|siblings|rooms|bedrooms|bathrooms|floors|doors|cylinders|visits|goals|cars|persons|people|pain"
    r"|sex|gender|male|female|satisfaction|severity|quality|education|dose|frequency|concentration"
    r"|item \d+|item\d+|q ?\d+[a-z]?)\b"
)
_TOTAL = re.compile(r"\b((sub|grand)?totals?|tot|sum|all|overall|cnt|mean|average|avg)\b|^total|total$")
#: What a row of this name would hold, if it summarized the others.
STATISTICS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("min", "minimum"), np.nanmin),
    **dict.fromkeys(("max", "maximum"), np.nanmax),
    **dict.fromkeys(("sd", "std", "stdev", "std dev", "st dev", "standard deviation"), partial(np.nanstd, ddof=1)),
    **dict.fromkeys(("var", "variance"), partial(np.nanvar, ddof=1)),
    **dict.fromkeys(("n", "count"), lambda values, axis: np.isfinite(values).sum(axis)),
    **dict.fromkeys(("mean", "average", "avg"), np.nanmean),
    **dict.fromkeys(("median", "50%"), np.nanmedian),
    "25%": partial(np.nanpercentile, q=25),
    "75%": partial(np.nanpercentile, q=75),
}
_SUMMARY = re.compile(
    r"\n((?:(?:grand|sub)[- ]?)?totals?\b[^\n]*|[^\n ]+ (?:sub)?total|sum|overall|world|rank|ranks"
    rf"|all (?:countries|states|regions|samples|sites)|std\. ?dev\.?|{'|'.join(STATISTICS)})(?=\n)"
)
#: What the World Bank, the FAO and Our World in Data list among the countries, as they do the world.
_REGIONS = re.compile(
    r"\n((?:(?:north|south|east|west|central|middle|latin|sub-saharan)[a-z-]* (?=[aemo]))?(?<!south )"
    r"(?:africa|asia|europe|americas?|oceania)(?: [&(ae][^\n]*)?|south (?:asia|america)[^\n]*|middle east[^\n]*"
    r"|[^\n]*(?:income|dividend|small states|countries|european union|euro area|oecd|arab world|ibrd|conflict)[^\n]*"
    r"|ida [^\n]*|central europe[^\n]*)(?=\n)"
)
#: Headings of the features' symbols, and then of their ids, the best first.
_ALIASES = (
    r"((gene|hugo|hgnc|mgi|feature) ?)?symbols?",
    r"(external )?(gene|feature) ?(short )?names?",
    r"identifier|genes?|name",
    r"(ensembl )?(gene|feature) ?ids?|ensembl( id)?",
)
#: Symbols have no common form, but about a seventh of them are of these families.
_GENE_FAMILY = re.compile(
    r"(?i)(ZNF\d+|Zfp\d+)|(SLC\d+A\d+)|(M?RP[LS]\d+[A-Z]?)|(TMEM\d+[A-Z]?)|(C\d+orf\d+)|(FAM\d+[A-Z]\d?)|(CCDC\d+[A-Z]?)"
    r"|(COL\d+A\d)|(KRT\d+)|(CYP\d+[A-Z]\d+)|(LINC\d{5})|(OR\d+[A-Z]\d+|Olfr\d+)|(NDUF[ABSV]\d+)|(\d{7}[A-Z]\d\dRik)"
    r"|(ACTB|GAPDH|TP53|BRCA[12]|EGFR)|(CX?CL\d+)"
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
    families = Counter(match.lastindex for name in sample if (match := _GENE_FAMILY.fullmatch(name)))
    return known > 0.7 * len(sample) or (len(families) >= 4 and families.total() > 0.02 * len(sample))


def is_quantity(heading: str) -> bool:
    """Whether a word in it says that it counts, rates or measures something."""
    return _QUANTITY.search(words(heading)) is not None


def is_count(heading: str) -> bool:
    """A plural says what is counted."""
    return is_quantity(heading) or re.search(r"[^sui]s$", words(heading)) is not None


def is_generic(heading: str) -> bool:
    """Such as 3, V3 or x3, which say nothing."""
    return re.fullmatch(r"(v|x|a|f|col|column|var|att|attr|attribute)? ?\d{0,3}", words(heading)) is not None


def is_sequence(heading: str) -> bool:
    return _SEQUENCE.fullmatch(words(heading)) is not None


def is_rank(heading: str) -> bool:
    return _RANK.search(words(heading)) is not None


def is_label(heading: str) -> bool:
    return _LABEL.search(words(heading)) is not None and not is_quantity(heading)


def may_be_label(heading: str, levels: int) -> bool:
    """Two kinds of anything make a fair indicator, unless they are the outcome. More kinds have no order."""
    text = words(heading)
    is_outcome = levels <= 10 and (_OUTCOME.fullmatch(text) or (levels > 2 and _FEW_KINDS.fullmatch(text)))
    return bool(is_outcome or (levels > 2 and _KIND.search(text))) and not is_quantity(heading)


def is_suspect(heading: str) -> bool:
    text = words(heading)
    whole = any(pattern.fullmatch(text) for pattern in (_OUTCOME, _FEW_KINDS))
    return whole or any(pattern.search(text) for pattern in (_RANK, _LABEL, _KIND))


def is_time(heading: str) -> bool:
    return re.fullmatch(rf"{_YEAR}|month|week|day|date|time|period|quarter|wave|visit", words(heading)) is not None


def is_total(heading: str) -> bool:
    return _TOTAL.search(words(heading)) is not None


def summary_rows(names: Sequence[str]) -> list[int]:
    """The positions of the names that totals and other statistics have."""
    text = "\n" + "\n".join(names).lower() + "\n"
    found = {match[1] for match in _SUMMARY.finditer(text)}
    if "world" in found:
        found |= {match[1] for match in _REGIONS.finditer(text)}
    return [i for i, name in enumerate(names) if name.lower() in found] if found else []


def alias_headings(headings: Sequence[str]) -> list[str]:
    """Those under which features have another name, the best first."""
    return [heading for pattern in _ALIASES for heading in headings if re.fullmatch(pattern, words(heading))]


def has_coordinates(header: Sequence[str]) -> bool:
    """Whether each row has a place on a genome, or in a mass spectrum."""
    found = {words(heading) for heading in header[:20]}
    if all(any(re.fullmatch(pattern, heading) for heading in found) for pattern in (_MASS, _RETENTION)):
        return True
    return {"start", "end"} <= found and bool(found & {"chr", "chrom", "chromosome", "seqnames"})

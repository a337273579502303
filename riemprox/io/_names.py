"""What a heading or a row's name says, whatever numbers go with it."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache

from ._arrays import spaced


@lru_cache
def words(heading: str) -> str:
    """A heading in lower case, with one space between its words, however they were joined."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=ID)(?=[A-Z][a-z])", " ", heading[:200])
    return " ".join(re.findall(r"[^\W_]+|#", spaced.lower()))


def heading_that_is(pattern: str) -> Callable[[str], bool]:
    """A test of whether the pattern matches all of a heading's `words`."""
    return heading_that_has(f"^(?:{pattern})$")


def heading_that_has(pattern: str) -> Callable[[str], bool]:
    """A test of whether the pattern is among a heading's `words`."""
    compiled = re.compile(pattern)
    return lambda heading: bool(compiled.search(words(heading)))


THINGS = "sample|subject|patient|participant|customer|client|user|person|record|case|row|obs|observation|cell|animal|order|item|product|passenger|employee|student|respondent"  # noqa: E501
_FEATURES = "(ens|ensembl|entrez|hugo|hgnc|ncbi|refseq|uniprot|majority)? ?(gene|probe|probe ?set|transcript|tx|feature|protein|peptide|metabolite|mirna|mi rna|otu|asv|clade|taxon|compound)s?"  # noqa: E501
_LABELS = r"(sample )?(labels?|class(es)?|groups?|conditions?|phenotype|treatment|batch|tissue)"
MASS = r"(row |average )?(m ?z|mzmed|mzmin|mzmax)"
RETENTION = r"(row |average )?(retention time|rt|rtmed|rtmin|rtmax)( min)?"
YEAR = r"(calendar |fiscal |survey |census )?(year|yr|yyyy)|jahr|année|año|ano|anno|time period"

is_sample_heading = heading_that_is(rf"({THINGS}) ?(ids?|names?|no|number)?|iid|barcode")
#: The first cell of a row that labels the columns, which are then samples.
is_label_row = heading_that_is(_LABELS)
#: The same, for a row of words. A row of numbers with one of the further names may be a measurement.
names_kinds = heading_that_is(rf"{_LABELS}|cell ?(type|line)|subtype|cluster|diagnosis|disease|genotype|sex|gender")
is_feature_heading = heading_that_is(
    rf"{_FEATURES} ?(ids?|names?|symbols?|accession|stable id)?|id ref|gid|y?orf|(hugo|hgnc) symbol|ensembl( id)?"
    r"|entrez( id)?|target id|tracking id|# otu id|m z|mz|taxonomy|lineage"
)
#: Of those, the ones that can head numbers. A column of numbers headed "protein" is a measurement.
may_head_numbered_features = heading_that_is(r".*ids?|id ref|entrez|gene|probe.*|feature|m ?z")
is_rank = heading_that_has(r"\b(rank|ranks|ranking|rnk|standing|placing)\d*\b")
_is_label = heading_that_has(
    r"\b(cluster|clusters|clust|k ?means|leiden|louvain|dbscan|label|labels|category|batch|cultivar|subtype)\d*\b"
    r"|\b(class|target|fold|split)$|^(class|target) [a-z]+$"
)
_is_outcome = heading_that_is(
    r"outcome|diagnosis|response|y|group|grp|condition|cohort|arm|prediction|predicted|species"
)
#: These are labels only if they have few values.
_has_few_kinds = heading_that_is(
    r"origin|channel|soil|status|diet|section|ward|topic|community|module|mode|method|activity|digit|party|city|town"
    r"|farm|field|machine|assay|lab"
)
_is_kind = heading_that_has(
    r"\b(group|grp|type|kind|code|site|region|state|country|county|district|zone|station|location|plot|block|plate|lot"
    r"|rep|replicate|treatment|trt|segment|variety|breed|strain|genotype|species|race|ethnicity|religion|brand"
    r"|occupation|center|centre|clinic|store|team|firm|subject|patient|family|litter|cage|stratum"
    r"|sector|department|league|tissue|genre|village|operator)$"
    r"|^(type|kind|group|region|site|segment) (of .*|no|nr|\d+)$"
)
is_sequence = heading_that_is(
    r"(time ?)?(step|stamp|point)|t|time|elapsed|cycle|iter|iteration|epoch|frame|trial|order|seq|day|week"
)
#: A word in it says that it counts, rates or measures something.
is_quantity = heading_that_has(
    r"\b(n|num|number|no of|count|counts|size|per|pct|percent|share|rate|ratio|mean|avg|total|score|scores|rating|level"
    r"|grade|stars|scale|index|age|years|months|weeks|days|hours|times|length|width|height|weight|mass|area|distance"
    r"|children|kids|siblings|rooms|bedrooms|bathrooms|floors|doors|cylinders|visits|goals|cars|persons|people|pain"
    r"|sex|gender|male|female|satisfaction|severity|quality|education|dose|frequency|concentration"
    r"|item \d+|item\d+|q ?\d+[a-z]?)\b"
)
is_total = heading_that_has(r"\b((sub|grand)?totals?|tot|sum|all|overall|cnt|mean|average|avg)\b|^total|total$")
is_time = heading_that_is(rf"{YEAR}|month|week|day|date|time|period|quarter|wave|visit")
is_plural = heading_that_has(r"[^sui]s$")
#: Such as 3, V3 or x3, which say nothing.
is_generic = heading_that_is(r"(v|x|a|f|col|column|var|att|attr|attribute)? ?\d{0,3}")
#: The columns that place a row in a mass spectrum, and those that place it on a genome.
_COORDINATES = ((MASS, RETENTION), ("start", "end", "chr|chrom|chromosome|seqnames"))
#: Headings of the features' symbols, and then of their ids, the best first.
_ALIASES = (
    r"((gene|hugo|hgnc|mgi|feature) ?)?symbols?",
    r"(external )?(gene|feature) ?(short )?names?",
    r"identifier|genes?|name",
    r"(ensembl )?(gene|feature) ?ids?|ensembl( id)?",
)

#: Row names that count what was not assigned to any feature: HTSeq's, with or without underscores, and STAR's.
SUMMARY_ROW = re.compile(
    r"__\w+|no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique|N_(unmapped|multimapping|noFeature|ambiguous)"
)
_FEATURE_ID = re.compile(
    r"ENS[A-Z]*[GTP]\d{6,}.*|\w+_(at|st)|AFFX-.+|ILMN_\d+|A_\d+_P\d+|cg\d{8}|[NX][MRP]_\d+(\.\d+)?|FB(gn|tr)\d+"
    r"|WBGene\d+|AT[1-5CM]G\d{5}.*|Y[A-P][LR]\d{3}[WC](-[A-Z])?|[a-z]{3}-(miR|mir|let)-.+|rs\d{3,}|(sp|tr)\|.+|ERCC-\d+"
    r"|rs\d{3,}_[ACGT]+|[dkpcofgst]__.*|(?i:z?otu|asv)_?\d+"
)
#: Symbols have no common form, but about a seventh of them are of these families.
_GENE_FAMILY = re.compile(
    r"(?i)(ZNF\d+|Zfp\d+)|(SLC\d+A\d+)|(M?RP[LS]\d+[A-Z]?)|(TMEM\d+[A-Z]?)|(C\d+orf\d+)|(FAM\d+[A-Z]\d?)|(CCDC\d+[A-Z]?)"
    r"|(COL\d+A\d)|(KRT\d+)|(CYP\d+[A-Z]\d+)|(LINC\d{5})|(OR\d+[A-Z]\d+|Olfr\d+)|(NDUF[ABSV]\d+)|(\d{7}[A-Z]\d\dRik)"
    r"|(ACTB|GAPDH|TP53|BRCA[12]|EGFR)|(CX?CL\d+)"
)
_UNIPROT = re.compile(r"([OPQ]\d[A-Z\d]{3}\d|[A-NR-Z]\d([A-Z][A-Z\d]{2}\d){1,2})(-\d+)?(;.*)?")


def is_label(heading: str) -> bool:
    return _is_label(heading) and not is_quantity(heading)


def may_be_label(heading: str, levels: int) -> bool:
    """Two kinds of anything make a fair indicator, unless they are the outcome. More kinds have no order."""
    if is_quantity(heading):
        return False
    is_few = levels <= 10
    if is_few and _is_outcome(heading):
        return True
    return levels > 2 and (_is_kind(heading) or (is_few and _has_few_kinds(heading)))


def is_suspect(heading: str) -> bool:
    """Whether it could head labels or ranks."""
    return any(test(heading) for test in (_is_outcome, _has_few_kinds, is_rank, _is_label, _is_kind))


def alias_headings(headings: Sequence[str]) -> list[str]:
    """Those under which features have another name, the best first."""
    return [heading for pattern in _ALIASES for heading in filter(heading_that_is(pattern), headings)]


def has_coordinates(header: Sequence[str]) -> bool:
    """Whether each row has a place on a genome, or in a mass spectrum."""
    return any(all(any(map(heading_that_is(part), header[:20])) for part in parts) for parts in _COORDINATES)


def are_feature_ids(names: Sequence[str]) -> bool:
    """Whether most of these are ids of genes, transcripts, probes or proteins."""
    sample = [name[:100] for name in spaced(names, 500) if not SUMMARY_ROW.fullmatch(name)]
    known = list(filter(_FEATURE_ID.fullmatch, sample))
    # Patients are numbered P00001 too, but then all with one letter.
    proteins = list(filter(_UNIPROT.fullmatch, sample))
    if len({re.sub(r"\d", "", name) for name in proteins}) > 1:
        known += proteins
    families = Counter(match.lastindex for match in map(_GENE_FAMILY.fullmatch, sample) if match)
    return len(known) > 0.7 * len(sample) or (len(families) >= 4 and families.total() > 0.02 * len(sample))


def rows_are_features(rows: Sequence[str], columns: Sequence[str]) -> bool:
    """By the names of both."""
    return are_feature_ids(rows) and not are_feature_ids(columns)

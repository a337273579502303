"""Scores new samples on a fit of `cca`, from one file or from two."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from riemprox import Array, InputError
from riemprox.commands import Output
from riemprox.io import Table
from riemprox.io._read import read_unfilled
from riemprox.support import unknown

from ..cca.correlation import correlations
from ..pca.projection import Projection
from ..preparation.covariates import Covariates
from .components import pair_scores
from .matching import matched
from .sample_columns import SampleColumns
from .source import Source
from .stored_pairs import StoredPairs
from .two_files import read_both, read_known

#: In fewer samples, any two scores correlate perfectly.
_FEWEST_CORRELATED = 3


def _as_in_the_fit(source: Source, known: StoredPairs, side: int) -> Source:
    suffix, key = known.keys[side]
    if source.reading["key"] is None and Path(source.file).suffix == suffix:
        source = source.read_with(key=key)
    return source.as_in(known.projections[side]).read_with(missing="fit")


def _read(source: Source, fit: Projection) -> Table:
    """A column of labels need only be in one of two files."""
    table, _ = read_known(lambda options: read_unfilled(source.file, fit.features, options), source.options)
    return fit.oriented(table)


def _has_features(table: Table, fit: Projection) -> bool:
    return set(fit.features) <= set(table.features)


def _read_alone(source: Source, known: StoredPairs) -> tuple[int, Table]:
    """It is X, unless it lacks features of X and has those of Y, or has exactly those of Y."""
    fitting = []
    for side, fit in enumerate(known.projections):
        with suppress(InputError):  # the file need not be readable in the other table's way
            table = _read(_as_in_the_fit(source, known, side), fit)
            if not _has_features(table, fit):
                continue
            if len(table.features) == len(fit.features):
                return side, table
            fitting.append((side, table))
    if fitting:
        return fitting[0]
    return 0, _read(_as_in_the_fit(source, known, 0), known.projections[0])


def _read_two(sources: list[Source], known: StoredPairs, by_position: bool) -> list[Table]:
    sources = [_as_in_the_fit(source, known, side) for side, source in enumerate(sources)]
    x, y = map(_read, sources, known.projections)
    if by_position or (x.named and y.named and set(x.samples) & set(y.samples)):
        return [x, y]
    # As for the fit, one file may tell which column names the samples of the other.
    with suppress(InputError):
        others = read_both(sources, by_position)
        if all(map(_has_features, others, known.projections)):
            return others
    return [x, y]


def _scores(fit: Projection, table: Table, source: Source, covariates: Covariates | None) -> Array:
    try:
        return fit.scores(table, "centre" if source.missing == "mean" else "error", covariates)
    except InputError as error:
        message = str(error).replace("--missing fit to score the observed cells, or ", "")
        raise InputError(f"{source.file}: {message}") from error


def project_pairs(known: StoredPairs, sources: list[Source], by_position: bool, output: Output) -> None:
    allowed = ("error", "mean")
    for source in sources:
        if source.preparation:
            raise InputError("New samples are prepared as in the fit, so project takes no --normalize or --log.")
        if source.missing not in allowed:
            raise unknown("value of --missing for a fit of cca:", source.missing, allowed)
    output.reserve(["scores.csv"])
    if len(sources) == 1:
        side, labelled = _read_alone(sources[0], known)
        tables = {side: labelled}
        notes = [*labelled.notes, f"It has the features of {'XY'[side]}."]
        warnings = []
    else:
        names = [f"{sources[0].name} (X)", f"{sources[1].name} (Y)"]
        (x, y), labelled, pairing = matched(_read_two(sources, known, by_position), sources, names, by_position)
        tables = {0: x, 1: y}
        notes = x.notes + y.notes + pairing.notes
        warnings = pairing.warnings
    columns = SampleColumns(sources[0].as_in(known.projections[0]), labelled, output.sites)
    described = columns.described_as_in(known.projections[0].coding)
    notes += described.notes
    scores = {}
    for side, source in zip(tables, sources, strict=True):
        fit = known.projections[side]
        scores["xy"[side]] = _scores(fit, tables[side], source, described.design.covariates)
        notes += [f"{source.name}: {note}" for note in fit.preparation.notes]
    output.notice(*notes, doubts=warnings)

    table = pair_scores(labelled.samples, scores, columns.groups())
    document: dict[str, Any] = {"samples": labelled.samples}
    document |= {f"{side}_scores": own.tolist() for side, own in scores.items()}
    lines = [f"Scored {len(labelled.samples)} samples."]
    if len(scores) == 2 and len(labelled.samples) >= _FEWEST_CORRELATED:
        found = correlations(*(own - own.mean(axis=0) for own in scores.values()))
        document["correlations"] = found
        lines += [f"CC{j}: correlation {value:.3f} in these samples" for j, value in enumerate(found, 1)]
    output.write(lambda: {"scores.csv": table})
    output.show(document | {"notes": notes, "warnings": warnings}, lines if output.folder else table.lines())

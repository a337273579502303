"""`riemprox project`: scores for new samples, from a fit of `spca` or of `cca`."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from riemprox import Array, InputError
from riemprox.commands import Output, csv_text
from riemprox.io import Table
from riemprox.io._read import read_unfilled
from riemprox.io._table import UnknownName
from riemprox.support import unknown

from ..cca.correlation import correlations
from ..pca.projection import Projection
from ..preparation.covariates import Covariates
from . import spca as _spca
from .matching import matched
from .pairs import pair_names, score_rows
from .sample_columns import SampleColumns
from .source import Source
from .stored_pairs import StoredPairs, holds_pairs
from .two_files import read_both

#: In fewer samples, any two scores correlate perfectly.
_FEWEST_CORRELATED = 3


def project(folder: Path, sources: list[Source], by_position: bool, output: Output) -> bool:
    is_of_spca = (folder / "loadings.csv").exists()
    if holds_pairs(folder) or (len(sources) > 1 and not is_of_spca):
        return _project_pairs(StoredPairs.load(folder), sources, by_position, output)
    if len(sources) > 1:
        raise InputError(f"{folder} holds a fit of spca, which scores one file. Two are for a fit of cca.")
    return _spca.project(folder, sources[0], output)


def _as_in_the_fit(source: Source, known: StoredPairs, side: int) -> Source:
    own, (suffix, key) = known.projections[side], known.keys[side]
    reading = source.reading | {"na": [*own.na, *source.reading["na"]], "missing": "fit"}
    if reading["zero_based"] is None:
        reading["zero_based"] = own.zero_based
    if reading["key"] is None and Path(source.file).suffix == suffix:
        reading["key"] = key
    return replace(source.with_covariates(own.coding), reading=reading)


def _read(source: Source, known: Projection) -> Table:
    """A column of labels need only be in one of two files."""
    options = source.options
    while True:
        try:
            return known.oriented(read_unfilled(source.file, known.features, options))
        except UnknownName as error:
            if error.name not in options["groups"]:
                raise
            options["groups"] = tuple(name for name in options["groups"] if name != error.name)


def _read_alone(source: Source, known: StoredPairs) -> tuple[int, Table]:
    """It is X, unless it lacks features of X and has those of Y, or has exactly those of Y."""
    tables, extras = {}, {}
    for side, own in enumerate(known.projections):
        with suppress(InputError):  # the file need not be readable in the other table's way
            tables[side] = _read(_as_in_the_fit(source, known, side), own)
            if set(own.features) <= set(tables[side].features):
                extras[side] = len(tables[side].features) - len(own.features)
        if extras.get(side) == 0:
            break
    if not extras:
        return 0, _read(_as_in_the_fit(source, known, 0), known.projections[0])
    side = 1 if 0 not in extras or extras.get(1) == 0 else 0
    return side, tables[side]


def _read_two(sources: list[Source], known: StoredPairs, by_position: bool) -> list[Table]:
    sources = [_as_in_the_fit(source, known, side) for side, source in enumerate(sources)]
    tables = list(map(_read, sources, known.projections))
    if by_position or (tables[0].named and tables[1].named and set(tables[0].samples) & set(tables[1].samples)):
        return tables
    # As for the fit, one file may tell which column names the samples of the other.
    with suppress(InputError):
        others = read_both(sources, by_position)
        if all(set(own.features) <= set(each.features) for own, each in zip(known.projections, others, strict=True)):
            return others
    return tables


def _scores(known: Projection, table: Table, source: Source, covariates: Covariates | None) -> Array:
    missing = "centre" if source.reading["missing"] == "mean" else "error"
    try:
        return known.scores(table, missing, covariates)
    except InputError as error:
        message = str(error).replace("--missing fit to score the observed cells, or ", "")
        raise InputError(f"{source.file}: {message}") from error


def _project_pairs(known: StoredPairs, sources: list[Source], by_position: bool, output: Output) -> bool:
    for source in sources:
        if source.preparation:
            raise InputError("New samples are prepared as in the fit, so project takes no --normalize or --log.")
        if source.reading["missing"] not in ("error", "mean"):
            raise unknown("value of --missing for a fit of cca:", source.reading["missing"], ("error", "mean"))
    output.reserve(["scores.csv"])
    if len(sources) == 1:
        side, labelled = _read_alone(sources[0], known)
        sides, tables, notes, warnings = [side], [labelled], [f"It has the features of {'XY'[side]}."], []
    else:
        names = [f"{Path(source.file).name} ({side})" for source, side in zip(sources, "XY", strict=True)]
        tables, labelled, pairing = matched(_read_two(sources, known, by_position), sources, names, by_position)
        sides, notes, warnings = [0, 1], pairing.notes, pairing.warnings
    coding = known.projections[0].coding
    columns = SampleColumns(sources[0].with_covariates(coding), labelled, output.sites)
    try:
        described = columns.described(coding)
    except InputError as error:
        raise InputError(f"{error} The fit was adjusted for covariates, so the new samples need theirs.") from error
    notes = [note for table in tables for note in table.notes] + notes + described.notes
    scores = {}
    for side, table, source in zip(sides, tables, sources, strict=True):
        scores["xy"[side]] = _scores(known.projections[side], table, source, described.design.covariates)
        notes += [f"{Path(source.file).name}: {note}" for note in known.projections[side].preparation.notes]
    output.notice(*notes, doubts=warnings)

    text = csv_text(score_rows(labelled.samples, scores, columns.groups()))
    document: dict[str, Any] = {"samples": labelled.samples}
    document |= {f"{side}_scores": own.tolist() for side, own in scores.items()}
    lines = [f"Scored {len(labelled.samples)} samples."]
    if len(scores) == 2 and len(labelled.samples) >= _FEWEST_CORRELATED:
        found = correlations(*(own - np.mean(own, axis=0) for own in scores.values()))
        document["correlations"] = found
        named = zip(pair_names(len(found)), found, strict=True)
        lines += [f"{name}: correlation {value:.3f} in these samples" for name, value in named]
    output.write(lambda: {"scores.csv": text})
    output.show(document | {"notes": notes, "warnings": warnings}, lines if output.folder else text.splitlines())
    return True

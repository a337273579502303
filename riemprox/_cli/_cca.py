"""`riemprox cca`: from two data files to pairs of named features, with their correlations in held-out samples."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._cca.choice import analysed
from .._cca.evidence import doubt_of_independence, p_values, validated
from .._cca.fit import Samples, Wish, remarks
from .._data.counts import Preparation
from .._data.pairing import paired
from ..io._read import of_samples
from . import _advice
from ._cca_report import FIGURE_FILES, report
from ._output import Output, csv_text
from ._pairs import Pairs
from ._source import Source
from ._two_files import alone, read_both

_FILES = ("correlations.csv", "features.csv", "x_weights.csv", "y_weights.csv", "scores.csv", "report.html")
_TOO_FEW = "There are too few samples to cross-validate, and correlations in the fitted samples mean little."


def cca(
    sources: list[Source], wish: Wish, by_position: bool, permutations: int, top: int, command: str, output: Output
) -> bool:
    if any(source.reading["missing"] == "fit" for source in sources):
        raise InputError("cca does not fit missing values. Set --missing to mean, drop-features or drop-samples.")
    output.reserve([*_FILES, *FIGURE_FILES])
    tables, names = read_both(sources, by_position), [Path(source.file).name for source in sources]
    names = names if names[0] != names[1] else [f"{name} ({side})" for name, side in zip(names, "XY", strict=True)]
    notes, warnings = [], []
    for source, table, name, side in zip(sources, tables, names, "xy", strict=True):
        doubts = [*table.warnings, *_advice.about_data(table, prepared=any(source.steps.values()), square=False)]
        notes += [alone(note, side) for note in table.notes]
        warnings += [f"{name}: {alone(doubt, side)}" for doubt in doubts]
    output.notice(*notes)
    said, unnamed = len(notes), [name for name, table in zip(names, tables, strict=True) if not table.named]
    # A table with no names still has its rows' numbers, which pair them after some were dropped.
    numbered = len(unnamed) == 2 and any(
        source.reading["drop"] or source.reading["missing"] == "drop-samples" for source in sources
    )
    try:
        samples = {name: table.samples for name, table in zip(names, tables, strict=True)}
        pairing = paired(samples, ["--by-position"] if by_position else [] if numbered else unnamed)
    except InputError as error:
        advice = "" if by_position or unnamed else " If the rows are in the same order, pass --by-position."
        raise InputError(f"{error}{advice}") from None
    notes += ["Samples were paired by position."] if by_position or numbered else pairing.notes
    notes += ["If a column names the samples, pass it to --names."] * bool(unnamed and not by_position)
    tables, values = [of_samples(table, rows) for table, rows in zip(tables, pairing.rows, strict=True)], []
    for source, table, name in zip(sources, tables, names, strict=True):
        preparation = Preparation.of(table.values, output.sites, **source.steps)
        notes += [f"{name}: {note}" for note in preparation.notes]
        values.append(
            preparation.apply(table.values, table.samples).astype(
                np.float32 if table.single and not preparation.notes else float, copy=False
            )
        )
    labelled = replace(
        tables[0],
        labels=tables[1].labels | tables[0].labels,
        samples=next((t for t in tables if t.named), tables[0]).samples,
    )
    groups, described = sources[0].groups(labelled, output.sites), sources[0].described(labelled, output.sites)
    found = analysed(paired_samples := Samples(values, described.design, names), wish)
    try:
        validation = validated(paired_samples, found, wish)
    except InputError:  # a fold has too few directions, or samples
        validation = None
    chances = p_values(paired_samples, wish, permutations) if permutations else None
    left_out, ridge = remarks(found, wish)
    notes += (
        described.notes
        + left_out
        + ridge
        + [f"By cross-validation, auto chose {max(found.counts)} features."] * (wish.n_nonzero == "auto")
    )
    features, scores = [table.features for table in tables], found.scores(paired_samples)
    pairs = Pairs(names, features, found, validation, chances, permutations, labelled.samples, scores, groups)
    warnings += [*pairing.warnings, *described.warnings, *doubt_of_independence(paired_samples, found.views)]
    warnings += [_TOO_FEW] if validation is None else pairs.doubts()
    output.notice(*notes[said:], doubts=warnings)

    def files() -> dict[str, Any]:
        html, figures = report(pairs, sources, notes, warnings, command)
        rows = (pairs.correlations(), pairs.selected(), pairs.weights(0), pairs.weights(1), pairs.score_rows())
        return dict(zip(_FILES, [*map(csv_text, rows), html], strict=True)) | dict.fromkeys(FIGURE_FILES) | figures

    document = {"shapes": [table.shape for table in tables], "correlations": found.correlations, "ridge": found.ridge}
    document |= {"cross_validated_correlations": validation and validation.correlations, "p_values": chances}
    document |= {
        "intervals": validation and validation.intervals.tolist(),
        "pairs": pairs.document(top),
        "notes": notes,
    }
    output.write(files)
    output.show(document | {"warnings": warnings}, pairs.lines(top))
    return True

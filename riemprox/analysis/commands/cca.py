"""`riemprox cca`: from two data files to pairs of named features, with their correlations in held-out samples."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from riemprox import Array, InputError
from riemprox.commands import Output, csv_text
from riemprox.io import Table

from ..cca.fit import Fit, analysed, remarks
from ..cca.permutation import tested
from ..cca.samples import Samples
from ..cca.stability import stability
from ..cca.validation import REPEATS, Validation, validated
from ..cca.wish import Wish
from ..clock import LATE, late, time_limit
from ..preparation.counts import Preparation
from . import advice as _advice
from . import associations as _associations
from .components import Features
from .matching import matched
from .pairs import Pairs
from .reports.cca import FIGURE_FILES, Report
from .sample_columns import SampleColumns
from .source import Source
from .stored_pairs import FILE, StoredPairs
from .two_files import alone, read_both

_TABLES = ("correlations.csv", "features.csv", "x_weights.csv", "y_weights.csv", "scores.csv", "stability.csv")
_TOO_FEW = "There are too few samples to cross-validate, and correlations in the fitted samples mean little."


class Evidence(NamedTuple):
    validation: Validation | None
    p_values: Array | None
    permutations: int
    stability: list[Array] | None
    #: What the time limit cut short.
    cut: list[str]


def _evidence(samples: Samples, found: Fit, wish: Wish, permutations: int, resamples: int) -> Evidence:
    validation, p_values, done, shares, cut = None, None, 0, None, []
    if late():
        cut.append("These are the best features that had been found by then, and nothing has been checked.")
        return Evidence(validation, p_values, done, shares, cut)
    try:
        validation = validated(samples, found, wish)
    except InputError:  # a fold has too few directions, or samples
        validation = None
    if validation and late():
        cut.append(f"Cross-validation made {validation.repeats} of {REPEATS} repeats, the last perhaps in haste.")
    if resamples:
        halves = stability(samples, wish.as_fitted(len(found.correlations), found.counts, found.ridge), resamples)
        shares = halves.shares if halves.resamples else None
        if halves.resamples < resamples:
            cut.append(f"Stability had {halves.resamples} of {resamples} resamples.")
    if permutations:
        test = tested(samples, found, wish, permutations)
        done = test.permutations[0]
        p_values = test.p_values if done else None
        if late():
            counts = ", ".join(map(str, test.permutations))
            cut.append(f"The pairs had {counts} of {permutations} permutations. A p-value from none is one.")
    return Evidence(validation, p_values, done, shares, cut)


def _prepared(table: Table, preparation: Preparation) -> Array:
    values = preparation.apply(table.values, table.samples)
    return values.astype(np.float32 if table.single and not preparation.notes else float, copy=False)


def cca(
    sources: list[Source],
    wish: Wish,
    by_position: bool,
    permutations: int,
    resamples: int,
    max_time: float | None,
    top: int,
    command: str,
    output: Output,
) -> bool:
    if any(source.reading["missing"] == "fit" for source in sources):
        raise InputError("cca does not fit missing values. Set --missing to mean, drop-features or drop-samples.")
    output.reserve([*_TABLES, _associations.FILE, FILE, "report.html", *FIGURE_FILES])
    as_read, names = read_both(sources, by_position), [Path(source.file).name for source in sources]
    if names[0] == names[1]:
        names = [f"{names[0]} (X)", f"{names[1]} (Y)"]
    notes, warnings = [], []
    for source, table, name, side in zip(sources, as_read, names, "xy", strict=True):
        doubts = [*table.warnings, *_advice.about_data(table, prepared=any(source.steps.values()), square=False)]
        notes += [alone(note, side) for note in table.notes]
        warnings += [f"{name}: {alone(doubt, side)}" for doubt in doubts]
    output.notice(*notes)
    said = len(notes)

    with time_limit(max_time):  # reading does not count, as for spca
        tables, labelled, pairing = matched(as_read, sources, names, by_position)
        preparations = [Preparation.of(t.values, output.sites, **s.steps) for t, s in zip(tables, sources, strict=True)]
        columns = SampleColumns(sources[0], labelled, output.sites)
        groups = columns.groups()
        described = columns.described()
        values = list(map(_prepared, tables, preparations))
        samples, copies = Samples(values, described.design, names).with_copies_together()
        found = analysed(samples, wish)
        validation, p_values, done, shares, cut = _evidence(samples, found, wish, permutations, resamples)
        fit_notes, fit_warnings = remarks(found, wish, samples.design.groups, labelled.samples)

    features = [Features(table.features, table.aliases) for table in tables]
    scores = found.scores(samples)
    pairs = Pairs(names, features, found, validation, p_values, done, labelled.samples, scores, groups, shares)
    notes += pairing.notes
    notes += [f"{name}: {note}" for name, each in zip(names, preparations, strict=True) for note in each.notes]
    for name, table in zip(names, tables, strict=True):
        if gaps := np.count_nonzero(np.isnan(table.values)):
            notes.append(f"{name}: {gaps} missing value(s) get their feature's mean, once the values are prepared.")
    notes += described.notes + fit_notes
    if wish.n_nonzero == "auto":
        notes.append(f"auto chose {found.counts[0]} feature(s) of {names[0]}, and {found.counts[1]} of {names[1]}.")
    warnings += [*pairing.warnings, *described.warnings, *copies, *fit_warnings]
    if validation:
        warnings += pairs.doubts()
    if cut:
        warnings.append(" ".join([f"{LATE}.", *cut]))
    elif not validation:
        warnings.append(_TOO_FEW)
    output.notice(*notes[said:], doubts=warnings)
    headings = [f"{side}_{name}" for side in "xy" for name in pairs.names]
    associations = columns.associations(headings, np.hstack(scores), [sources[1].file])

    def files() -> dict[str, Any]:
        report = Report(pairs, samples, associations, sources, notes, warnings, command)
        rows = [pairs.correlations(), pairs.selected(), pairs.weights(0), pairs.weights(1), pairs.score_rows()]
        texts = [each and csv_text(each) for each in (*rows, pairs.frequencies())]
        stored = StoredPairs.of(found, as_read, sources, preparations, described.coding)
        contents = dict(zip(_TABLES, texts, strict=True)) | {FILE: stored, _associations.FILE: associations.table()}
        return contents | report.files()

    document = {
        "converged": not cut,
        "shapes": [table.shape for table in tables],
        "correlations": found.correlations,
        "nonzeros": found.counts,
        "ridge": found.ridge,
        "cross_validated_correlations": validation and validation.correlations,
        "p_values": p_values,
        "intervals": validation and validation.intervals.tolist(),
        "pairs": pairs.document(top),
        "associations": associations.document(),
        "set_aside": [labelled.samples[i] for i in np.flatnonzero(found.set_aside)],
        "notes": notes,
        "warnings": warnings,
    }
    if shares:
        document["stability"] = pairs.stability_of_selected()
    output.write(files)
    output.show(document, pairs.lines(top))
    return not cut

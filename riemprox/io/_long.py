"""Long tables, which have a row for each cell: keys that name its sample and its feature, and its value."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from riemprox import Array, InputError
from riemprox.support import listed

from . import _rules
from ._cells import is_number
from ._table import Options, Table, flag, unknown_name

#: Columns with no telling names are a table's keys if their combinations fill this share of all possible ones.
_FILLED = 0.5
#: With fewer rows for a sample than this, its keys just name the rows.
_REPEATS = 1.5
#: A table with more columns of numbers than this is long only if two columns of text say so.
FEW_VALUES = 10
_MOST_KEYS = 20
_ENDING = r"s?( (name|code|id|label))?"
#: Headings of a column that can only name features; of one that usually does; and of one that may describe samples.
_VARIABLE = re.compile(rf"(variable|var|measure|metric|analyte|marker|indicator|parameter|serie){_ENDING}")
_ITEM = re.compile(rf"(key|item|taxon|specie){_ENDING}")
_THING = re.compile(
    rf"(element|measurement|characteristic|pollutant|commodity|crop|trait|question|attribute|nutrient|test){_ENDING}"
)
_VALUE = re.compile(
    r"(obs |observation |data |result |result measure |numeric )?(value|val|valeur|wert|valor)|result|measurement|obs"
)


def _is_variable(heading: str) -> bool:
    words = _rules.words(heading)
    return bool(_rules.FEATURE_HEADING.fullmatch(words) or _VARIABLE.fullmatch(words))


def _names_features(heading: str) -> bool:
    words = _rules.words(heading)
    return _is_variable(heading) or bool(_ITEM.fullmatch(words) or _THING.fullmatch(words))


class _Keys:
    """The columns whose cells repeat, each with a number for every different cell."""

    def __init__(self, cells: dict[str, list[str]]) -> None:
        self.cells = cells
        self.codes = {name: pd.factorize(np.array(column, object))[0] for name, column in cells.items()}
        self.height = len(next(iter(cells.values())))

    def joint(self, names: Sequence[str]) -> Array:
        """Numbers the combinations, in the order in which they first come."""
        codes = np.zeros(self.height, int)
        for name in names:
            codes = pd.factorize(codes * (self.codes[name].max() + 1) + self.codes[name])[0]
        return codes

    def count(self, names: Sequence[str]) -> int:
        return int(self.joint(names).max()) + 1

    def follows(self, name: str, names: Sequence[str]) -> bool:
        return self.count([*names, name]) == self.count(names)

    def is_text(self, name: str) -> bool:
        return not all(is_number(cell) for cell in self.cells[name][:20] if cell)

    def fewest(self, names: Sequence[str], beside: Sequence[str] = ()) -> list[str]:
        """As few as tell the same rows apart. Numbers go before text, and flags and remarks, which come last."""
        kept, distinct = list(names), self.count([*names, *beside])

        def worth(name: str) -> tuple[bool, bool]:
            words = _rules.words(name)
            is_coded = bool(re.search(r"\b(code|id|flag|note|unit|status)s?\b", words))
            return not is_coded and (self.is_text(name) or _rules.is_time(name)), self.is_text(name)

        for name in sorted(names, key=lambda name: (worth(name), -names.index(name))):
            fewer = [each for each in kept if each != name]
            if self.count([*fewer, *beside]) == distinct:
                kept = fewer
        return kept

    def named(self, names: Sequence[str]) -> tuple[Array, list[str]]:
        """Each row's combination, and the combinations' names."""
        codes = self.joint(names)
        firsts = np.unique(codes, return_index=True)[1]
        return codes, [" ".join(self.cells[name][i] for name in names) for i in firsts]


def _numbered_keys(found: Table, options: Options, *, needed: bool) -> dict[str, list[str]]:
    """Columns of repeated whole numbers, if they leave one column for the values, or their names say what they are.

    `needed` says that the other keys do not tell the rows apart.
    """
    m, width = found.shape
    if width > FEW_VALUES or options.columns:
        return {}
    repeated = [
        j
        for j, column in enumerate(found.values.T)
        if (column == column.round()).all() and len(np.unique(column)) <= m / 2
    ]
    repeated = [j for j in repeated if not _VALUE.fullmatch(_rules.words(found.features[j]))]
    repeated = [j for j in repeated if found.features[j] not in options.keep]
    rest = [name for j, name in enumerate(found.features) if j not in repeated]
    is_told = options.pivot or any(_VALUE.fullmatch(_rules.words(name)) for name in rest)
    if not is_told and not (needed and 1 <= len(rest) <= (3 if any(map(_is_variable, found.labels)) else 1)):
        repeated = [j for j in repeated if _rules.is_suspect(found.features[j]) or _rules.is_time(found.features[j])]
    if len(repeated) == width:
        repeated = repeated[:-1]
    return {found.features[j]: [f"{cell:.0f}" for cell in found.values[:, j].tolist()] for j in repeated}


def _feature_keys(keys: _Keys, options: Options) -> list[str]:
    if options.pivot is None:
        named = [name for name in keys.cells if _names_features(name) and name != options.names]
        return keys.fewest(named) if any(keys.is_text(name) for name in named) else []
    given = [options.pivot] if options.pivot in keys.cells else [part.strip() for part in options.pivot.split(",")]
    for name in given:
        if name not in keys.cells:
            raise unknown_name("column of repeated names", name, keys.cells)
    return given


def _is_crossed(keys: _Keys, samples: Sequence[str], features: Sequence[str], filled: float) -> bool:
    """Whether each sample comes with several features, and with this share of them."""
    count = keys.count(samples)
    return count > 1 and keys.height >= max(_REPEATS, filled * keys.count(features)) * count


def widened(found: Table, options: Options) -> Table | None:
    """`found` as samples x features, if it is a long table. Its `labels` hold the columns that were set aside."""
    m = found.shape[0]
    described = list(found.labels.items())[:_MOST_KEYS]
    cells = {name: column for name, column in described if 1 < len(set(column)) <= m / _REPEATS}
    has_value = any(_VALUE.fullmatch(_rules.words(name)) for name in found.features[:FEW_VALUES])
    if not cells and options.pivot is None and not has_value:
        return None
    numbered = _numbered_keys(found, options, needed=not cells or _Keys(cells).count(list(cells)) < m)
    measured = [name for name in found.features if name not in numbered]
    keys = _Keys(cells | numbered or {"": [""] * m})
    features = _feature_keys(keys, options)
    called_value = [name for name in measured if _VALUE.fullmatch(_rules.words(name))]
    is_told = bool(options.pivot or (features and called_value))
    if len(measured) > 1 and not features:
        return None
    if not features:
        # With no name to go by, the last of the keys stands for the features.
        if keys.count(list(keys.cells)) < m or len(needed := keys.fewest(list(keys.cells))) < 2:
            return None
        if not (called_value or any(map(keys.is_text, needed))):
            return None
        if m < _FILLED * np.prod([keys.count([name]) for name in needed]):
            return None
        if any(not any(keys.follows(name, [key]) for key in needed) for name in numbered):
            return None  # those numbers are measurements too
        if len(needed) > 2 or (len(found.features) > 1 and not called_value):
            raise InputError(
                f"it is a long table, with one {measured[0]!r} for each {listed(needed)}. Say which of those names the "
                f"features with {flag('pivot')}. If they are measurements, list them in {flag('keep')}."
            )
        features = needed[1:]
    others = [name for name in keys.cells if name not in features and not keys.follows(name, features)]
    samples = keys.fewest(others, features)
    if options.names in others and keys.count([options.names, *features]) == m:
        samples = [str(options.names)]
    is_unique = keys.count([*samples, *features]) == m
    if not is_told and not (is_unique and _is_crossed(keys, samples, features, _FILLED)):
        return None
    what = f"it is a long table, with a row for each {listed([*samples, *features])}"
    if not is_unique or not _is_crossed(keys, samples, features, 0):
        if not options.pivot and len(measured) > 2:
            return None
        raise InputError(
            f"it is a long table, but no columns name a sample that has one value for each {listed(features)}. "
            "Average the rows that repeat, or add a column that tells them apart."
        )
    if len(measured) > 1 and len(called_value) != 1:
        if options.columns and not options.pivot:
            return None
        is_plain = len(samples) == 1 and keys.is_text(samples[0]) and _ITEM.fullmatch(_rules.words(features[0]))
        if not (options.pivot or is_plain or _is_variable(features[0])):
            return None  # as where each species was measured in several ways at each site and time
        raise InputError(f"{what}, and several values ({listed(measured)}). Choose one with {flag('columns')}.")
    return _wide(found, keys, samples, features, (called_value or measured)[0], options)


def _wide(found: Table, keys: _Keys, samples: list[str], features: list[str], value: str, options: Options) -> Table:
    rows, sample_names = keys.named(samples)
    columns, feature_names = keys.named(features)
    options.allow(8 * len(sample_names) * len(feature_names), "as a wide table, it")
    values = np.full((len(sample_names), len(feature_names)), np.nan)
    values[rows, columns] = found.values[:, found.features.index(value)]
    note = (
        f"It is a long table, and was widened: {listed(samples)} names the rows, {listed(features)} the columns, "
        f"and {value!r} fills them; {flag('pivot')} chooses other columns."
    )
    notes = [each for each in found.notes if not each.startswith(("Names taken", "Columns set aside"))]
    oriented = options.pivot is not None or _names_features(features[0])
    wide = Table(values, feature_names, sample_names, [*notes, note], named=True, oriented=oriented)
    firsts = np.unique(rows, return_index=True)[1]
    for name, column in (found.labels | keys.cells).items():
        if len(set(zip(rows.tolist(), column, strict=True))) == len(sample_names):
            wide.labels[name] = [column[i] for i in firsts]
    for name in _rules.alias_headings([name for name in keys.cells if name not in features]):
        if not wide.aliases and keys.follows(name, features):
            wide.aliases = [keys.cells[name][i] for i in np.unique(columns, return_index=True)[1]]
    return wide

"""Long tables, which have a row for each cell: keys that name its sample and its feature, and its value."""

import operator
from collections.abc import Iterable

import numpy as np

from riemprox import Array, InputError
from riemprox.support import listed

from .._arrays import factorized, is_whole
from .._cells import is_number
from .._names import alias_headings, heading_that_has, heading_that_is, is_feature_heading, is_suspect, is_time
from .._table import Options, Table, flag, require_name

#: Columns with no telling names are a table's keys if their combinations fill this share of all possible ones.
_FILLED = 0.5
#: With fewer rows for a sample than this, its keys just name the rows.
_REPEATS = 1.5
#: A table with more columns of numbers than this is long only if two columns of text say so.
FEW_VALUES = 10
_MOST_KEYS = 20

_ENDING = r"s?( (name|code|id|label))?"
#: The heading of a column that can only name features.
_is_variable = heading_that_is(rf"(variable|var|measure|metric|analyte|marker|indicator|parameter|serie){_ENDING}")
#: Of one that usually does.
_is_item = heading_that_is(rf"(key|item|taxon|specie){_ENDING}")
#: Of one that may also describe samples.
_is_thing = heading_that_is(
    rf"(element|measurement|characteristic|pollutant|commodity|crop|trait|question|attribute|nutrient|test){_ENDING}"
)
_is_value = heading_that_is(
    r"(obs |observation |data |result |result measure |numeric )?(value|val|valeur|wert|valor)|result|measurement|obs"
)
_is_coded = heading_that_has(r"\b(code|id|flag|note|unit|status)s?\b")


def _must_name_features(heading: str) -> bool:
    return is_feature_heading(heading) or _is_variable(heading)


def _may_name_features(heading: str) -> bool:
    return _must_name_features(heading) or _is_item(heading) or _is_thing(heading)


class _Keys:
    """The columns whose cells repeat, each with a number for every different cell."""

    def __init__(self, cells: dict[str, list[str]], height: int) -> None:
        self.height = height
        self.cells: dict[str, list[str]] = {}
        self.codes: dict[str, Array] = {}
        self._counts: dict[frozenset[str], int] = {}
        self.add(cells)

    def add(self, cells: dict[str, list[str]]) -> None:
        self.cells |= cells
        self.codes |= {name: factorized(np.array(column, object))[0] for name, column in cells.items()}
        self._counts.clear()

    def joint(self, names: Iterable[str]) -> Array:
        """Numbers the combinations, in the order in which they first come."""
        codes = np.zeros(self.height, int)
        for name in names:
            codes = factorized(codes * (self.codes[name].max() + 1) + self.codes[name])[0]
        return codes

    def count(self, *names: str) -> int:
        together = frozenset(names)
        if together not in self._counts:
            self._counts[together] = self.joint(together).max() + 1
        return self._counts[together]

    def tell_rows_apart(self, *names: str) -> bool:
        return self.count(*names) == self.height

    def follows(self, name: str, *names: str) -> bool:
        return self.count(*names, name) == self.count(*names)

    def are_crossed(self, samples: list[str], features: list[str], filled: float) -> bool:
        """Whether each sample comes with several features, with each only once, and with this share of them."""
        count = self.count(*samples)
        is_filled = self.height >= max(_REPEATS, filled * self.count(*features)) * count
        return count > 1 and is_filled and self.tell_rows_apart(*samples, *features)

    def is_text(self, name: str) -> bool:
        return not all(is_number(cell) for cell in self.cells[name][:20] if cell)

    def _worth(self, name: str) -> tuple[bool, bool]:
        is_text = self.is_text(name)
        return not _is_coded(name) and (is_text or is_time(name)), is_text

    def fewest(self, names: list[str], *beside: str) -> list[str]:
        """As few as tell the same rows apart. Numbers go before text, and flags and remarks, which come last."""
        distinct = self.count(*names, *beside)
        last_first = names[::-1]
        for name in sorted(last_first, key=self._worth):
            fewer = [each for each in names if each != name]
            if self.count(*fewer, *beside) == distinct:
                names = fewer
        return names

    def combinations(self, names: list[str]) -> tuple[Array, Array, list[str]]:
        """Each row's combination, each combination's first row, and its name."""
        codes = self.joint(names)
        firsts = np.unique(codes, return_index=True)[1]
        return codes, firsts, [" ".join(self.cells[name][i] for name in names) for i in firsts]


def _numbered_keys(found: Table, options: Options, *, needed: bool) -> dict[str, list[str]]:
    """Columns of repeated whole numbers, if they leave one column for the values, or their names say what they are.

    `needed` says that the other keys do not tell the rows apart.
    """
    m, width = found.shape
    if width > FEW_VALUES or options.columns:
        return {}
    repeated = []
    rest = []
    for name, column in zip(found.features, found.values.T, strict=True):
        if is_whole(column) and len(np.unique(column)) <= m / 2 and not _is_value(name) and name not in options.keep:
            repeated.append((name, column))
        else:
            rest.append(name)
    most_values = 3 if any(map(_must_name_features, found.labels)) else 1
    if not (options.pivot or any(map(_is_value, rest)) or (needed and 1 <= len(rest) <= most_values)):
        repeated = [(name, column) for name, column in repeated if is_suspect(name) or is_time(name)]
    return {name: [f"{cell:.0f}" for cell in column.tolist()] for name, column in repeated[: width - 1]}


def _named_feature_keys(keys: _Keys, options: Options) -> list[str]:
    """The keys that name the features, by `pivot` or by their headings."""
    if options.pivot is None:
        names = [name for name in keys.cells if _may_name_features(name) and name != options.names]
        return keys.fewest(names) if any(map(keys.is_text, names)) else []
    if options.pivot in keys.cells:
        return [options.pivot]
    names = list(map(str.strip, options.pivot.split(",")))
    for name in names:
        require_name("column of repeated names", name, keys.cells)
    return names


def _unnamed_feature_keys(keys: _Keys, numbered: Iterable[str], value: str, width: int) -> list[str]:
    """With no heading to go by, the second of two keys stands for the features, if their combinations fill a table."""
    if not keys.tell_rows_apart(*keys.cells):
        return []
    needed = keys.fewest(list(keys.cells))
    if len(needed) < 2 or not (_is_value(value) or any(map(keys.is_text, needed))):
        return []
    if keys.height < _FILLED * np.prod(list(map(keys.count, needed))):
        return []
    if not all(any(keys.follows(name, key) for key in needed) for name in numbered):
        return []  # those numbers are measurements too
    if len(needed) > 2 or (width > 1 and not _is_value(value)):
        raise InputError(
            f"it is a long table, with one {value!r} for each {listed(needed)}. Say which of those names the "
            f"features with {flag('pivot')}. If they are measurements, list them in {flag('keep')}."
        )
    return needed[1:]


def widened(found: Table, options: Options) -> Table | None:
    """`found` as samples x features, if it is a long table. Its `labels` hold the columns that were set aside."""
    m, width = found.shape
    # Labels from above the columns are no keys of the rows.
    described = [(name, column) for name, column in found.labels.items() if len(column) == m][:_MOST_KEYS]
    texts = {name: column for name, column in described if 1 < len(set(column)) <= m / _REPEATS}
    if not texts and options.pivot is None and not any(map(_is_value, found.features[:FEW_VALUES])):
        return None
    keys = _Keys(texts, m)
    numbered = _numbered_keys(found, options, needed=not texts or not keys.tell_rows_apart(*texts))
    keys.add(numbered)
    measured = [name for name in found.features if name not in numbered]
    called_value = list(filter(_is_value, measured))

    features = _named_feature_keys(keys, options)
    is_told = options.pivot or (features and called_value)
    if not features and len(measured) == 1:
        features = _unnamed_feature_keys(keys, numbered, measured[0], width)
    if not features:
        return None

    others = [name for name in keys.cells if not keys.follows(name, *features)]
    samples = keys.fewest(others, *features)
    if options.names in others and keys.tell_rows_apart(options.names, *features):
        samples = [options.names]
    if not keys.are_crossed(samples, features, 0 if is_told else _FILLED):
        if not is_told or (not options.pivot and len(measured) > 2):
            return None
        raise InputError(
            f"it is a long table, but no columns name a sample that has one value for each {listed(features)}. "
            "Average the rows that repeat, or add a column that tells them apart."
        )

    if len(measured) <= 1 or len(called_value) == 1:
        return _wide(found, keys, samples, features, (called_value or measured)[0], options)
    is_plain = len(samples) == 1 and keys.is_text(samples[0]) and _is_item(features[0])
    if options.pivot or (not options.columns and (is_plain or _must_name_features(features[0]))):
        raise InputError(
            f"it is a long table, with a row for each {listed(samples + features)}, and several values "
            f"({listed(measured)}). Choose one with {flag('columns')}."
        )
    return None  # as where each species was measured in several ways at each site and time


def _wide(found: Table, keys: _Keys, samples: list[str], features: list[str], value: str, options: Options) -> Table:
    rows, sample_firsts, sample_names = keys.combinations(samples)
    columns, feature_firsts, feature_names = keys.combinations(features)
    options.allow(8 * len(sample_names) * len(feature_names), "as a wide table, it")
    values = np.full((len(sample_names), len(feature_names)), np.nan)
    values[rows, columns] = found.values[:, found.features.index(value)]
    notes = [each for each in found.notes if not each.startswith(("Names taken", "Columns set aside"))]
    notes.append(
        f"It is a long table, and was widened: {listed(samples)} names the rows, {listed(features)} the columns, "
        f"and {value!r} fills them; {flag('pivot')} chooses other columns."
    )
    wide = Table(values, feature_names, sample_names, notes, named=True)
    wide.oriented = options.pivot is not None or _may_name_features(features[0])
    each_row = rows.tolist()
    for name, column in (found.labels | keys.cells).items():
        labels = [column[i] for i in sample_firsts]
        if all(map(operator.eq, map(labels.__getitem__, each_row), column)):
            wide.labels[name] = labels
    for name in alias_headings(list(keys.cells)):
        if name not in features and keys.follows(name, *features):
            wide.aliases = [keys.cells[name][i] for i in feature_firsts]
            break
    return wide

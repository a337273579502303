"""The report of `riemprox cca`."""

from html import escape

from .._base.arrays import Array
from .._cca.validation import REPEATS
from .._data.folds import FOLDS
from ._figures import Palette, as_file, bars, scatter
from ._page import FIGURES, TOP, bar, numbers, page, weights
from ._pairs import Pairs
from ._source import Source

FIGURE_FILES = _SCORES, _HELD_OUT, _CORRELATIONS, _WEIGHTS = [
    f"{FIGURES}/{name}.svg" for name in ("scores", "held_out_scores", "correlations", "weights")
]
_MOST_PLOTS = 6


def _table(pairs: Pairs) -> str:
    headings = ["Cross-validated", "95% interval", "p-value", "Fitted samples", "Features of X", "Features of Y"]
    rows = [f"<tr><th>Pair</th>{numbers(*headings, tag='th')}<th></th></tr>"]
    for j, name in enumerate(pairs.names):
        held, low, high, p_value = pairs.evidence(j)
        cells = ["-", "-"] if held is None else [f"<b>{held:.2f}</b>", f"{low:.2f} to {high:.2f}"]
        cells += ["-" if p_value is None else f"{p_value:.3g}", f"{pairs.fit.correlations[j]:.2f}"]
        cells += [str(pairs.count(side, j)) for side in (0, 1)]
        rows.append(f"<tr><td>{name}</td>{numbers(*cells)}{bar(abs(held or 0), (held or 0) < 0)}</tr>")
    return f'<div class="scrolls"><table>{"".join(rows)}</table></div>'


def _scatters(pairs: Pairs, palette: Palette, x: Array, y: Array, kind: str = "") -> list[str]:
    return [
        scatter(pairs.samples, palette, x[:, j], y[:, j], (f"{name} of X{kind}", f"{name} of Y{kind}"))
        for j, name in enumerate(pairs.names[:_MOST_PLOTS])
    ]


def _held_out(pairs: Pairs, palette: Palette, figures: dict[str, str]) -> str:
    if not (found := pairs.validation):
        return ""
    plots = _scatters(pairs, palette, found.scores[0], found.scores[1], ", held out")
    named = list(zip(pairs.names, found.correlations.tolist(), strict=True))
    figures[_HELD_OUT] = as_file(plots, palette)
    figures[_CORRELATIONS] = as_file(
        [bars("cross-validated correlation, with its 95% interval", named, found.intervals)]
    )
    return f"""<h2>Held-out scores</h2><p class="quiet">Each point is a sample, scored by a fit that did not see it.
Point at it for its name.</p>{palette.legend()}<div class="grid">{"".join(plots)}</div>"""


def _method(pairs: Pairs, sources: list[Source]) -> str:
    steps = " ".join(
        f"The values of {side} were {source.preparation}centred and scaled to unit variance."
        for side, source in zip("XY", sources, strict=True)
    )
    group_by, adjusted = sources[0].group_by, bool(sources[0].adjust)
    units = f"groups of samples with one {escape(group_by)}" if group_by else "samples"
    repeats = pairs.validation.repeats if pairs.validation else REPEATS
    test = (
        f"A p-value compares a pair with those found in {pairs.permutations} permutations of the {units} of Y, after "
        "the earlier pairs are taken out. It is never below an earlier pair's."
        if pairs.permutations
        else "For p-values, run the command again with <code>--permutations 199</code>."
    )
    return f"""<p>{steps}{" The covariates were regressed out of both." * adjusted} A pair is a weighted sum of a few
features from each table. The features and weights are chosen so that the two sums correlate as much as they can. A
later pair is chosen for what the earlier ones leave, though its sums may still correlate a little with theirs. Turning
the signs of both sums changes nothing. A feature that is left out may still matter: it can be nearly a copy of one
that is kept.</p>
<p>For cross-validation the {units} are dealt into {FOLDS} folds. Each fold is scored by a fit to the others, which
makes every choice anew: features, scaling, and any count, ridge or covariates' effects. The correlation is that of all
these scores, as a mean over {repeats} such splits. Its interval comes from a jackknife over the {units},
widened because the folds share their training samples. {test}</p>"""


def report(
    pairs: Pairs, sources: list[Source], notes: list[str], warnings: list[str], command: str
) -> tuple[str, dict[str, str]]:
    """The page, and its figures as files."""
    palette = Palette(pairs.groups, len(pairs.samples))
    plots = _scatters(pairs, palette, pairs.scores[0], pairs.scores[1])
    lists = [
        (f"{name} of {table}", pairs.top(side, j, TOP), pairs.count(side, j))
        for j, name in enumerate(pairs.names)
        for side, table in enumerate(pairs.tables)
    ]
    figures = {_SCORES: as_file(plots, palette), _WEIGHTS: as_file([bars(title, top) for title, top, _ in lists])}
    held, low, high, _ = pairs.evidence(0)
    first = (
        ""
        if held is None
        else f" In held-out samples, the first correlates by <b>{held:.2f}</b> ({low:.2f} to {high:.2f})."
    )
    tables = f"X, {escape(pairs.tables[0])}, and Y, {escape(pairs.tables[1])}"
    lead = f"{len(pairs.names)} pair(s), from the {len(pairs.samples)} samples of {tables}.{first}"
    body = f"""<h2>Correlations</h2><p class="quiet">Trust the cross-validated ones. Weights that are chosen
to correlate do so in the samples that they were chosen on, even for unrelated tables.</p>{_table(pairs)}
{_held_out(pairs, palette, figures)}
<h2>Fitted scores</h2><p class="quiet">The samples as the fit to all of them scores them, which flatters.</p>
{palette.legend()}<div class="grid">{"".join(plots)}</div>
<h2>Weights</h2><p class="quiet">Those of standardized features. Blue is positive and orange is negative.</p>
<div class="grid">{"".join(weights(*each) for each in lists)}</div>
<h2>Method</h2>{_method(pairs, sources)}"""
    return page(f"Sparse CCA of {' and '.join(pairs.tables)}", lead, warnings, body, notes, command, figures), figures

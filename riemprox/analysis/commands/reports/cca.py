"""The report of `riemprox cca`."""

from dataclasses import dataclass
from html import escape

import numpy as np

from riemprox import Array

from ...cca.samples import Samples
from ...cca.validation import REPEATS
from ...preparation.folds import FOLDS
from ..associations import Associations
from ..pairs import Pairs
from ..source import Source
from . import traits
from .canvas import Canvas, as_file
from .page import FIGURES, TOP, bar, grid, numbers, page, stable_counts, weights
from .palette import BLUE, ORANGE, Palette
from .plots import BIPLOT_CAPTION, MOST_ARROWS, arrows, bars, biplot, in_turns, scatter

_OWN_FILES = _SCORES, _HELD_OUT, _BIPLOT, _CORRELATIONS, _WEIGHTS = [
    f"{FIGURES}/{name}.svg" for name in ("scores", "held_out_scores", "biplot", "correlations", "weights")
]
FIGURE_FILES = [*_OWN_FILES, traits.FIGURE]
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


def _scatters(pairs: Pairs, palette: Palette, x: Array, y: Array, kind: str = "") -> list[Canvas]:
    return [
        scatter(pairs.samples, palette, x[:, j], y[:, j], (f"{name} of X{kind}", f"{name} of Y{kind}"))
        for j, name in enumerate(pairs.names[:_MOST_PLOTS])
    ]


def _held_out(pairs: Pairs, palette: Palette, figures: dict[str, str]) -> str:
    if not (found := pairs.validation):
        return ""
    plots = _scatters(pairs, palette, found.scores[0], found.scores[1], ", held out")
    named = list(zip(pairs.names, found.correlations.tolist(), strict=True))
    figures[_HELD_OUT] = as_file(plots, palette.entries())
    figures[_CORRELATIONS] = as_file(
        [bars("cross-validated correlation, with its 95% interval", named, found.intervals)]
    )
    return f"""<h2>Held-out scores</h2><p class="quiet">Each point is a sample, scored by a fit that did not see it.
Point at it for its name.</p>{palette.legend()}{grid(plots)}"""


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


def _biplot(pairs: Pairs, samples: Samples, palette: Palette, figures: dict[str, str]) -> str:
    if len(pairs.names) < 2:
        return ""
    scores = (pairs.scores[0][:, :2] + pairs.scores[1][:, :2]) / 2
    features = []
    for side, colour in enumerate((BLUE, ORANGE)):
        rows = in_turns(pairs.fit.weights[side][:, :2], MOST_ARROWS // 2)
        values = pairs.fit.views[side].standardized(samples.tables[side], samples.design.covariates)[:, rows]
        features += arrows([pairs.features[side].label(i) for i in rows], values, scores, colour)
    plot = biplot(pairs.samples, palette, scores, features, ("CC1, mean of X and Y", "CC2, mean of X and Y"))
    figures[_BIPLOT] = as_file([plot], palette.entries())
    return f"""<h2>Biplot</h2><p class="quiet">{BIPLOT_CAPTION} Features of X are blue, and those of Y orange.</p>
{plot.inline()}"""


def _stability(pairs: Pairs) -> str:
    if not pairs.stability:
        return ""
    shares = np.concatenate([own[pairs.ranked(side)] for side, own in enumerate(pairs.stability)])
    return f"""<p>A feature's <em>stability</em> is the share of refits, each to a random half of the samples, that
select it and whose other half confirms that it goes with the other table's score. {stable_counts(shares)}</p>"""


def _weights(pairs: Pairs, figures: dict[str, str]) -> str:
    lists, plots = [], []
    for j, name in enumerate(pairs.names):
        for side, table in enumerate(pairs.tables):
            title = f"{name} of {table}"
            top = pairs.top(side, j, TOP)
            lists.append(weights(title, top, pairs.count(side, j), pairs.stability_of_top(side, j, TOP), "Weight"))
            plots.append(bars(title, top))
    figures[_WEIGHTS] = as_file(plots)
    return f"""<h2>Weights</h2><p class="quiet">Those of standardized features. Blue is positive and orange is
negative.</p>{_stability(pairs)}<div class="grid">{"".join(lists)}</div>"""


def _lead(pairs: Pairs) -> str:
    tables = f"X, {escape(pairs.tables[0])}, and Y, {escape(pairs.tables[1])}"
    lead = f"{len(pairs.names)} pair(s), from the {len(pairs.samples)} samples of {tables}."
    held, low, high, _ = pairs.evidence(0)
    if held is None:
        return lead
    return f"{lead} In held-out samples, the first correlates by <b>{held:.2f}</b> ({low:.2f} to {high:.2f})."


@dataclass(frozen=True)
class Report:
    pairs: Pairs
    samples: Samples
    associations: Associations
    sources: list[Source]
    notes: list[str]
    warnings: list[str]
    command: str

    def files(self) -> dict[str, str | None]:
        """The page and its figures."""
        pairs = self.pairs
        palette = Palette(pairs.groups, len(pairs.samples))
        plots = _scatters(pairs, palette, pairs.scores[0], pairs.scores[1])
        figures = {_SCORES: as_file(plots, palette.entries())}
        body = f"""<h2>Correlations</h2><p class="quiet">Trust the cross-validated ones. Weights that are chosen
to correlate do so in the samples that they were chosen on, even for unrelated tables.</p>{_table(pairs)}
{_held_out(pairs, palette, figures)}
<h2>Fitted scores</h2><p class="quiet">The samples as the fit to all of them scores them, which flatters.</p>
{palette.legend()}{grid(plots)}
{_biplot(pairs, self.samples, palette, figures)}
{traits.section(self.associations, figures)}
{_weights(pairs, figures)}
<h2>Method</h2>{_method(pairs, self.sources)}"""
        title = f"Sparse CCA of {' and '.join(pairs.tables)}"
        html = page(title, _lead(pairs), self.warnings, body, self.notes, self.command, figures)
        return {"report.html": html, **dict.fromkeys(FIGURE_FILES), **figures}

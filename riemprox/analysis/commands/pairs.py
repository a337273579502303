"""Canonical pairs, described for a reader: in the terminal and in tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from riemprox import Array
from riemprox.commands import csv_text

from ..cca.fit import Fit
from ..clock import LATE
from .components import ByComponent, Features, Groups, Weights, features_text, numbered, pair_scores
from .evidence import Evidence

TABLES = ("correlations.csv", "features.csv", "x_weights.csv", "y_weights.csv", "scores.csv", "stability.csv")
#: The headings in correlations.csv, with their keys in the JSON.
_COLUMNS = {
    "pair": "name",
    "cross_validated": "cross_validated_correlation",
    "training": "correlation",
    "lower": "lower",
    "upper": "upper",
    "p_value": "p_value",
}


@dataclass(frozen=True)
class Pairs:
    #: The files' names.
    tables: list[str]
    features: list[Features]
    fit: Fit
    evidence: Evidence
    samples: list[str]
    scores: list[Array]
    groups: Groups | None

    @property
    def names(self) -> list[str]:
        return numbered("CC", len(self.fit.correlations))

    @cached_property
    def weights(self) -> list[Weights]:
        sides = zip(self.fit.weights, self.features, self.evidence.stability or (None, None), strict=True)
        return [Weights(values, features, self.fit.correlations**2, shares) for values, features, shares in sides]

    @cached_property
    def each(self) -> list[dict[str, Any]]:
        """The pairs' names and correlations, with None for what is unknown."""
        validation = self.evidence.validation
        pairs = []
        for j, name in enumerate(self.names):
            pair = {"name": name, "correlation": float(self.fit.correlations[j])}
            pair |= dict.fromkeys(("cross_validated_correlation", "lower", "upper", "p_value"))
            if validation:
                pair["cross_validated_correlation"] = float(validation.correlations[j])
                pair["lower"], pair["upper"] = validation.intervals[j].tolist()
            if self.evidence.p_values is not None:
                pair["p_value"] = float(self.evidence.p_values[j])
            pairs.append(pair)
        return pairs

    def doubts(self) -> Iterator[str]:
        weak = ", ".join(pair["name"] for pair in self.each if self.evidence.validation and pair["lower"] <= 0)
        if weak:
            yield f"Not confirmed in held-out samples, which correlate no more than chance allows: {weak}."
        if self.evidence.cut:
            yield " ".join([f"{LATE}.", *self.evidence.cut])
        elif not self.evidence.validation:
            yield "There are too few samples to cross-validate, and correlations in the fitted samples mean little."

    def lines(self, top: int) -> Iterator[str]:
        form = "{name}: correlation "
        if self.evidence.validation:
            form += "{cross_validated_correlation:.3f} cross-validated (95% interval {lower:.2f} to {upper:.2f}), "
        form += "{correlation:.3f} in the fitted samples"
        if self.evidence.p_values is not None:
            form += ", p = {p_value:.3g}"
        for j, pair in enumerate(self.each):
            yield form.format_map(pair)
            for table, weights in zip(self.tables, self.weights, strict=True):
                yield f"  {table}, {weights.count(j)} of {len(weights.values)} features"
                yield from weights.lines(j, top, "    ")

    def document(self, top: int) -> list[dict[str, Any]]:
        x, y = self.weights
        return [pair | {"x": _side(x, j, top), "y": _side(y, j, top)} for j, pair in enumerate(self.each)]

    def files(self) -> dict[str, Any]:
        x, y = self.weights
        correlations = [[pair[key] for key in _COLUMNS.values()] for pair in self.each]
        files = dict.fromkeys(TABLES) | {
            "correlations.csv": csv_text([list(_COLUMNS), *correlations]),
            "features.csv": features_text(["table", *x.headings(self.names)], x.selected("x") + y.selected("y")),
            "x_weights.csv": ByComponent("feature", x.features.names, x.values, names=self.names),
            "y_weights.csv": ByComponent("feature", y.features.names, y.values, names=self.names),
            "scores.csv": pair_scores(self.samples, dict(zip("xy", self.scores, strict=True)), self.groups),
        }
        if self.evidence.stability:
            files["stability.csv"] = features_text(["table", "stability"], x.by_stability("x") + y.by_stability("y"))
        return files


def _side(weights: Weights, j: int, top: int) -> dict[str, Any]:
    features = []
    for i in weights.strongest(j, top):
        feature = weights.features.document(i) | {"weight": weights.values[i, j]}
        if weights.stability is not None:
            feature["stability"] = weights.stability[i]
        features.append(feature)
    return {"nonzeros": weights.count(j), "top_features": features}

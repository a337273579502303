"""A study's pictures: convergence, and the performance profile."""

import io
from typing import Any

import numpy as np

from .._study.comparison import Comparison

#: More instances than this would only blacken the convergence plot.
_MOST_INSTANCES = 10


def _style(number: int, label: str | None) -> dict[str, Any]:
    # The colours repeat after ten lines. matplotlib reads $ as mathematics, and hides a label that starts with _.
    text = label and " " + label.replace("$", r"\$")[:50]
    return {"color": f"C{number % 10}", "linestyle": ("-", "--", ":")[number // 10 % 3], "label": text}


def _png(figure: Any, panel: Any) -> bytes:
    if panel.lines:
        figure.legend(*panel.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=130)
    return stream.getvalue()


def convergence(found: Comparison) -> bytes:
    """Stationarity against iterations and against time, with a line for each run on the first instances."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 4.2), layout="constrained")
    panels, methods = figure.subplots(1, 2, sharey=True), dict[str, list[Any]]()
    for row, result in zip((row for row in found.rows if row["F"] is not None), found.values(), strict=True):
        methods.setdefault(row["method"], []).append(result)
    for panel, against in zip(panels, ("iteration", "seconds"), strict=True):
        for number, (label, results) in enumerate(methods.items()):
            for k, result in enumerate(results[:_MOST_INSTANCES]):
                thin = {"linewidth": 1.2} if len(results) == 1 else {"linewidth": 0.8, "alpha": 0.7}
                result.plot(panel, against=against, **_style(number, None if k else label), **thin)
        panel.grid(alpha=0.3)
        panel.label_outer()
    return _png(figure, panels[0])


def profile(found: Comparison) -> bytes:
    """Dolan and More's profile: the share of instances that a method solves within a factor of the quickest."""
    from matplotlib.figure import Figure

    instances: dict[Any, dict[str, float]] = {}
    for row in found.rows:
        seconds = row["seconds"] if row["status"] == "converged" else np.inf
        instances.setdefault(tuple(row[key] for key in found.varied), {})[row["method"]] = seconds
    methods = list(dict.fromkeys(row["method"] for row in found.rows))
    times = np.array([[each.get(method, np.inf) for method in methods] for each in instances.values()], ndmin=2)
    ratios = times / np.minimum(times.min(axis=1, keepdims=True, initial=np.inf), 1e100)
    figure, end = Figure(figsize=(7.5, 4.2), layout="constrained"), 1.3 * ratios[ratios < np.inf].max(initial=1.5)
    panel = figure.subplots()
    for number, method in enumerate(methods):
        factors = np.r_[1.0, np.sort(ratios[ratios[:, number] < np.inf, number]), end]
        shares = np.searchsorted(np.sort(ratios[:, number]), factors, side="right") / len(ratios)
        panel.step(factors, shares, where="post", **_style(number, method))
    panel.set_xscale("log", base=2)
    panel.xaxis.set_major_formatter("{x:g}")
    panel.set(
        xlabel="time, as a multiple of the quickest method's", ylabel="share of instances solved", ylim=(-0.02, 1.02)
    )
    panel.grid(alpha=0.3)
    return _png(figure, panel)

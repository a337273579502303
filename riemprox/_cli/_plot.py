"""The convergence plot of a comparison."""

import io
from collections.abc import Mapping

import numpy as np

from .._problem.result import Result


def convergence(results: Mapping[str, Result]) -> bytes:
    """A PNG of stationarity against iterations and against time."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 4.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for panel, column in zip(panels, ("iteration", "seconds"), strict=True):
        for number, (label, result) in enumerate(results.items()):
            style = ("-", "--", ":")[number // 10 % 3]  # the colours repeat after ten lines
            values = np.maximum(result.history["stationarity"], 1e-16)
            panel.semilogy(result.history[column], values, style, label=label.replace("$", r"\$"), linewidth=1.2)
        panel.set_xlabel(column)
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("stationarity (the solver's running estimate)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=130)
    return stream.getvalue()

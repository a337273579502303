"""The HTML reports of `spca` and `cca`, and their figures.

Its modules import matplotlib, which is slow. So a command imports them only when it writes its files.
"""

PAGE = "report.html"
SPCA_FIGURES = ("scores", "biplot", "heat_map", "curves", "variance", "loadings", "associations")
CCA_FIGURES = ("scores", "held_out_scores", "biplot", "correlations", "weights", "associations")


def figure_file(name: str) -> str:
    return f"figures/{name}.svg"

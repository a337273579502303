"""The table and the figures."""

import pickle
import shutil
import subprocess
import tomllib
import unicodedata

import matplotlib.pyplot as plt
import numpy as np
import pytest

import riemprox as rp
from riemprox.studies.latex import text
from riemprox.studies.plots import quartiles
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::riemprox.ConvergenceWarning")
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


@pytest.fixture(scope="module")
def study():
    config = tomllib.loads((ROOT / "examples/baselines.toml").read_text())
    config["compare"]["method"][0]["latex"] = r"SG, $\eta_k \to 0$"
    return rp.compare(config, seed=[0, 1], max_iter=12, **{"model.data.gaussian": [[10, 20]]})


def typeset(body, folder):
    (folder / "a.tex").write_text(
        rf"\documentclass[twocolumn]{{article}}\begin{{document}}\noindent {body}\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=folder, capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-800:]


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        ("a\N{NOT EQUAL TO}b", r"a$\neq$b"),
        ("10\N{SUPERSCRIPT TWO}", r"10\textsuperscript{2}"),
        ("\N{GREEK CAPITAL LETTER DELTA}", r"$\Delta$"),
        ("Fre\N{COMBINING ACUTE ACCENT}chet", r"Fr\'{e}chet"),
        ("a_b & 50% $x$", r"a\_b \& 50\% \$x\$"),
        ("--x-y", "-{}-x-y"),
        ("\u4e2d", "{[}U+4E2D]"),
        ("\N{DOUBLE-STRUCK CAPITAL R}", "{[}U+211D]"),
        ("a~b", r"a\textasciitilde{}b"),
    ],
)
def test_a_label_keeps_its_meaning(label, expected):
    assert text(label) == expected


def test_no_two_characters_are_written_alike():
    characters = {unicodedata.normalize("NFC", chr(code)) for code in range(0x2400)}
    assert len(set(map(text, characters))) == len(characters)


@needs_latex
def test_the_table_and_any_character_compile(study, tmp_path):
    assigned = [
        chr(code) for code in (*range(0x500), *range(0x1E00, 0x2400)) if unicodedata.category(chr(code)) != "Cn"
    ]
    typeset(study.to_latex() + "\n\n".join(map(text, assigned)), tmp_path)


def test_the_table_groups_by_setting_and_marks_the_best(study):
    blocks = study.to_latex(columns=["gap", "seconds"]).split(r"\multicolumn")[1:]
    assert len(blocks) == 2 and r"$\alpha$ = 0.6" in blocks[1] and r"SG, $\eta_k \to 0$ &" in blocks[0]
    for block, lines in zip(blocks, (study.summary()[:6], study.summary()[6:]), strict=True):
        rows = [row.split(" & ") for row in block.splitlines() if " & " in row]
        gaps = [line["F gap"] for line in lines]
        assert "textbf" in rows[np.argmin(gaps)][1] and "textbf" not in rows[np.argmax(gaps)][1]
        assert all("textbf" not in row[2] for row in rows if row[3].startswith("0/"))
    with pytest.raises(rp.InputError, match="Did you mean 'gradients'"):
        study.to_latex(columns=["gradient"])


def test_the_figure_has_panels_for_each_setting_and_a_line_and_band_for_each_method(study):
    figure = study.plot()
    assert len(figure.axes) == 8 and figure.get_figwidth() < 3.5
    for panel in figure.axes:
        assert len(panel.lines) == len(panel.collections) == 6
        assert len({line.get_color() for line in panel.lines}) == len({line.get_marker() for line in panel.lines}) == 6
    assert len(study.plot(kind="profile").axes[0].lines) == 6
    plt.close("all")


def test_quartiles_hold_a_finished_run_at_its_last_value():
    curves = [(np.array([1.0, end]), np.array([1.0, last])) for end, last in ((2, 1e-2), (10, 1e-4), (100, 1e-9))]
    grid, (low, median, high) = quartiles(curves)
    assert median[0] == 1 and median[-1] == pytest.approx(1e-4) and grid[-1] < 11
    assert (low <= median).all() and (median <= high).all()


def test_a_pickle_without_gaps_and_curves_still_makes_a_table(study):
    old = pickle.loads(pickle.dumps(study))
    added = {"F gap", *old.counts}
    old.__dict__ = {name: vars(old)[name] for name in ("varied", "metrics", "refused")}
    old.rows = [{key: value for key, value in row.items() if key not in added} for row in study.rows]
    assert pickle.loads(pickle.dumps(old)).summary() == study.summary()

"""Rows are named by what identifies them in other files too."""

import pytest

from riemprox.io import read


@pytest.mark.parametrize(
    ("heading", "first"), [("row", "s0"), ("Index", "s0"), ("No.", "s0"), ("row_id", "s0"), ("patient_id", "1")]
)
def test_a_rows_place_does_not_name_it_beside_a_name(tmp_path, heading, first):
    rows = [f"{i + 1},s{i},{i * 7 % 5 + 0.5},{i * 3 % 7 + 0.25}" for i in range(12)]
    (tmp_path / "a.csv").write_text("\n".join([f"{heading},sample,a,b", *rows]))
    table = read(tmp_path / "a.csv")
    assert (table.samples[0], table.features) == (first, ["a", "b"])

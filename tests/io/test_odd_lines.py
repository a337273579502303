"""What is no measurement is never read as one, and ordinary tables are read as they are."""

import itertools
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from sklearn import datasets

import riemprox as rp
from riemprox.io import _stores, read
from riemprox.io._read import read_in_blocks

ELEMENTS = ["sodium", "iron", "zinc", "lead", "tin"]


def measurements(seed=0, rows=40):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.normal(9, 1, (rows, 5)) + rng.normal(size=(rows, 1)), columns=ELEMENTS)


def as_advised(path, **options):
    """The table, after any refusal's first remedies were applied; and after its second."""
    try:
        return read(path, **options), None
    except rp.InputError as error:
        drops, keeps = (re.findall(rf"--{flag} ('[^']*'|[^ ,]+)", str(error)) for flag in ("drop", "keep"))
    names = [[shlex.split(name)[0] for name in each] for each in (drops, keeps)]
    return read(path, drop=names[0], **options), read(path, keep=names[1], **options)


#: A heading, its cells, and whether it is left out unasked.
COLUMNS = [
    ("u", lambda f, rng: np.arange(40) + 1, True),
    ("u", lambda f, rng: 500 * np.arange(40), False),
    ("u", lambda f, rng: (1990 + np.arange(40) / 12).round(3), False),
    ("u", lambda f, rng: np.delete(np.arange(43), [4, 19, 30]) * 7 + 45_000, False),
    ("u", lambda f, rng: rng.permutation(48)[:40] + 1000, False),
    ("u", lambda f, rng: f["iron"].rank(), True),
    ("u", lambda f, rng: f["iron"].round(2).where(f.index > 2, 9).rank(method="min"), True),
    ("u", lambda f, rng: f["iron"].rank(pct=True), False),
    ("World rank", lambda f, rng: rng.permutation(900)[:40] + 1, True),
    ("u", lambda f, rng: f.sum(axis=1).round(2), True),
    ("u", lambda f, rng: f.round(2).sum(axis=1).round(1), True),
    ("Average", lambda f, rng: f.mean(axis=1).round(2), True),
    ("heavy", lambda f, rng: f[["zinc", "lead", "tin"]].sum(axis=1).round(2), False),
    ("u", lambda f, rng: np.arange(40) % 4, False),
    ("u", lambda f, rng: np.arange(40) // 10 * 5, False),
    ("kmeans_cluster", lambda f, rng: rng.integers(4, size=40), True),
    ("Region", lambda f, rng: rng.integers(4, size=40) * 10, False),
    ("Outcome", lambda f, rng: rng.integers(2, size=40), False),
    ("u", lambda f, rng: np.r_[1:15, 1:10, 1:18], False),
    ("Time", lambda f, rng: rng.exponential(9, 40).cumsum().round(1), False),
    ("u", lambda f, rng: f[["sodium", "zinc", "tin"]].sum(axis=1).round(2), False),
    ("Year", lambda f, rng: rng.integers(1990, 2020, 40), True),
]


@pytest.mark.parametrize(("heading", "cells", "unasked"), COLUMNS)
@pytest.mark.parametrize("place", [0, 3, 5])
def test_a_column_that_is_no_measurement(written, heading, cells, unasked, place):
    frame = measurements(place).round(2)
    frame.insert(place, heading, cells(measurements(place), np.random.default_rng(place)))
    table, kept = as_advised(path := written(frame.to_csv(index=False)))
    assert table.features == ELEMENTS and np.array_equal(table.values, frame[ELEMENTS])
    assert (kept is None) == unasked and heading in " ".join(table.notes)
    assert np.allclose(read(path, keep=heading).values, frame)


@pytest.mark.parametrize("turned", [False, True])
def test_labels_at_the_edge_of_a_table_with_no_header(written, turned):
    frame = measurements().round(2).assign(kind=np.random.default_rng(0).integers(1, 4, 40))
    path = written((frame.T if turned else frame).to_csv(index=False, header=False))
    table, kept = as_advised(path, features_in_rows=turned)
    assert np.array_equal(table.values, frame[ELEMENTS]) and kept.shape == (40, 6)


ROWS = {
    "s99": lambda f: f.sum(),
    "All wells": lambda f: f.sum().where(f.columns != "tin", f["tin"].mean()),
    "Mean": lambda f: f.mean(),
    "SD": lambda f: f.std(),
    "75%": lambda f: f.quantile(0.75),
    "Max": lambda f: f.max(),
    "place": lambda f: f.mean().rank(),
}


@pytest.mark.parametrize("name", ROWS)
@pytest.mark.parametrize("place", [0, 17, 40])
@pytest.mark.parametrize("turned", [False, True])
def test_a_row_that_is_no_sample(written, name, place, turned):
    frame = measurements(place).add_prefix("s", axis=0)
    both = pd.concat([frame[:place], ROWS[name](frame).to_frame(name).T, frame[place:]]).round(2)
    table = as_advised(written((both.T if turned else both).to_csv()), features_in_rows=turned)[0]
    assert table.samples == list(frame.index) and np.array_equal(table.values, frame.round(2))


def test_margins_on_both_sides_with_subtotals_and_a_counter(written):
    frame = (100 * measurements(rows=30)).round().add_prefix("s", axis=0)
    parts = [pd.concat([frame[i : i + 10], frame[i : i + 10].sum().to_frame(f"r{i}").T]) for i in (0, 10, 20)]
    both = pd.concat([*parts, frame.sum().to_frame("everywhere").T])
    both = both.assign(everything=both.sum(axis=1), line=np.arange(34) + 1)
    assert np.array_equal(as_advised(written(both.to_csv()))[0].values, frame)


def test_regions_among_countries_go_and_namesakes_stay(written):
    names = ["South Africa", "World", "High income", "Europe & Central Asia", "Central African Republic", "Max"]
    names += ["Total Bran", "American Samoa", "Africa"]
    frame = measurements().round(2).set_axis([*names, *map("c{}".format, range(31))])
    assert read(written(frame.to_csv())).samples[:5] == [names[i] for i in (0, 4, 5, 6, 7)]


def test_a_panel_loses_the_rows_of_the_world(written):
    frame = measurements().round(2).assign(Entity=["Chad", "World", "Peru", "Asia", "Fiji"] * 8)
    assert np.array_equal(read(written(frame.to_csv(index=False))).values, frame[ELEMENTS][frame.index % 5 % 2 == 0])


def test_a_rating_among_ratings_may_have_any_name(written):
    frame = pd.DataFrame(np.random.default_rng(0).integers(1, 6, (60, 4)), columns=["work", "family", "diet", "sleep"])
    assert read(written(frame.to_csv(index=False))).shape == (60, 4)


def ordinary(seed):
    rng = np.random.default_rng(seed)
    m, n = int(rng.choice([8, 12, 30, 100, 400])), int(rng.choice([3, 5, 8, 20, 150]))
    shared = rng.normal(size=(m, 1))
    normal = rng.normal(size=(m, n)) + shared
    kinds = [
        lambda: np.clip(np.round(3 + normal), 1, 5),
        lambda: rng.integers(0, 11, (m, n)),
        lambda: rng.integers(0, 101, (m, n)),
        lambda: rng.poisson(np.exp(rng.normal(0, 2, n) + shared / 2)),
        lambda: rng.negative_binomial(0.1, 0.05, (m, n)),
        lambda: (100 * rng.dirichlet(np.ones(n), m)).round(1),
        lambda: rng.multinomial(100, rng.dirichlet(np.ones(n)), m),
        lambda: np.exp(2 * normal).round(int(rng.integers(3))),
        lambda: np.where(rng.random((m, n)) < 0.02, rng.uniform(100, 900, (m, n)), normal + 9).round(1),
        lambda: np.where(rng.random((m, n)) < 0.6, 0, np.exp(normal)).round(2),
        lambda: (normal * 10 ** rng.uniform(-1, 3, n) + 10 ** rng.uniform(0, 4, n)).round(int(rng.integers(3))),
        lambda: np.c_[rng.integers(18, 80, m), normal.round(2), rng.integers(90, 180, m)],
        lambda: (20 + 6 * normal).round(),
        lambda: normal.cumsum(axis=0).round(2),
        lambda: normal.cumsum(axis=1).cumsum(axis=1).round(2),
        lambda: normal.argsort(axis=0).argsort(axis=0) + 1,
        lambda: normal.argsort(axis=1).argsort(axis=1) + 1,
        lambda: normal > 1,
    ]
    values = kinds[seed % len(kinds)]().astype(float)
    return values[np.argsort(values[:, 0], kind="stable")] if rng.random() < 0.4 else values


def test_ordinary_tables_are_read_as_they_are(written):
    for seed in range(90):
        frame = pd.DataFrame(values := ordinary(seed)).add_prefix("v")
        assert np.array_equal(read(written(frame.to_csv(index=False))).values, values), seed


@pytest.mark.parametrize("name", ["iris", "wine", "breast_cancer", "diabetes", "digits", "linnerud"])
def test_bundled_sets_are_read_as_they_are(written, name):
    bunch = getattr(datasets, f"load_{name}")(as_frame=True, **{"scaled": False} if name == "diabetes" else {})
    for frame in (bunch.data, bunch.data.sort_values(bunch.data.columns[0])):
        for header in (True, False):
            assert np.array_equal(read(written(frame.to_csv(index=False, header=header))).values, frame)


def test_named_counts_and_other_gene_ids_raise_no_alarm(written):
    rng = np.random.default_rng(0)
    frame = measurements().round(2).assign(class_size=rng.integers(20, 30, 40), children=rng.integers(4, size=40))
    assert len(read(written(frame.to_csv(index=False))).notes) == 1
    genes = pd.DataFrame(rng.poisson(50, (62, 6)), [*map("ENSG{:011}".format, range(60)), "LRG_1", "LRG_2"])
    assert "LRG" not in " ".join(read(written(genes.add_prefix("s").to_csv())).notes)


def test_rows_of_gene_symbols_are_features(written):
    symbols = ["ACTB", "Slc2a1", "ZNF43", "RPL13A", "MYC", "FOS", "JUN", "SOX2"]
    frame = measurements(rows=8).round(2).set_axis(symbols)
    assert read(written(frame.to_csv())).features == symbols and read(written(frame.T.to_csv())).features == symbols


def test_seasons_under_the_heading_year_name_the_rows(written):
    frame = measurements(rows=9).round(2).set_axis(pd.Index([f"200{i}/{i + 1}" for i in range(9)], name="year"))
    assert read(written(frame.to_csv())).samples == list(frame.index)


def test_a_header_of_numbers_must_be_decided(written):
    values = np.random.default_rng(0).normal(4, 3, (20, 8))
    path = written("7,2,9,4,1,8,3,5\n" + pd.DataFrame(values).to_csv(index=False, header=False))
    with pytest.raises(rp.InputError, match=r"--header.*--no-header"):
        read(path)
    assert np.array_equal(read(path, header=True).values, values) and read(path, header=False).shape == (21, 8)


#: What is measured, the code, and how many cells of the second column have it.
CODES = [
    (lambda rng: rng.normal(9, 1, (60, 4)).round(2), -999, 1),
    (lambda rng: rng.integers(1, 6, (60, 4)), 99, 4),
    (lambda rng: rng.integers(1, 6, (60, 4)), -9, 4),
    (lambda rng: rng.integers(0, 90_000, (60, 4)), -1, 4),
    (lambda rng: rng.integers(0, 7000, (60, 4)), 9999, 5),
    (lambda rng: rng.normal(120, 9, (60, 4)).round(), 0, 5),
    (lambda rng: rng.normal(72, 12, (60, 4)).round(), 0, 5),
    (lambda rng: rng.integers(1, 6, (60, 4)), -1, 4),
    (lambda rng: rng.normal(0, 1, (60, 4)), -3.4028235e38, 2),
]


@pytest.mark.parametrize(("measured", "code", "count"), CODES)
def test_codes_for_missing_values(written, measured, code, count):
    values = measured(np.random.default_rng(0)).astype(float)
    values[7 : 7 + count, 1] = code
    path = written(pd.DataFrame(values, columns=list("abcd")).to_csv(index=False))
    with pytest.raises(rp.InputError, match="--keep value:") as refusal:
        read(path)
    na = re.search(r"--na=(\S+)\. ", str(refusal.value))[1]
    assert np.array_equal(np.isnan(read(path, na=na, missing="fit").values), values == code)
    assert read(path, drop="b").shape == (60, 3)


def test_a_number_that_many_features_measure_is_no_code_in_the_few_that_end_on_it(tmp_path):
    values = np.random.default_rng(0).normal(0, 150, (40, 3000)).round()
    values[:, :30] = np.abs(values[:, :30])
    values[np.arange(30), np.arange(30)] = -99
    np.save(tmp_path / "a.npy", values)
    assert np.array_equal(read(tmp_path / "a.npy").values, values)


def test_the_only_negative_number_of_a_wide_table_is_a_code(tmp_path):
    rng = np.random.default_rng(0)
    np.save(tmp_path / "a.npy", np.where(rng.random((40, 2000)) < 0.01, -1, rng.lognormal(5, 1, (40, 2000))))
    with pytest.raises(rp.InputError, match="--na=-1"):
        read(tmp_path / "a.npy")


def test_a_code_that_another_feature_measures_is_missing_only_where_it_is_a_code(written):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"mood": rng.integers(1, 6, 60), "pulse": rng.integers(90, 110, 60), "t": rng.random(60)})
    frame.loc[:4, ["mood", "pulse"]] = 99
    with pytest.raises(rp.InputError, match="--na=mood:99"):
        read(path := written(frame.to_csv(index=False)))
    assert np.isnan(read(path, na="mood:99", missing="fit").values).sum(axis=0).tolist() == [5, 0, 0]


@pytest.mark.parametrize("fault", ["counter", "total", "row", "code", None])
def test_blocks_get_the_same_care(tmp_path, monkeypatch, fault):
    monkeypatch.setattr(_stores, "SMALL_TABLE", 1000)
    monkeypatch.setattr("riemprox.io._row_blocks.BLOCK", 9000)
    values = measurements(rows=12_000).to_numpy().copy()
    if fault == "counter":
        values[:, 2] = np.arange(12_000)
    elif fault == "total":
        values[:, 4] = values[:, :4].sum(axis=1)
    elif fault == "row":
        values[7001] = values.sum(axis=0) - values[7001]
    elif fault == "code":
        values[7001, 3] = -9999
    np.save(tmp_path / "a.npy", values)
    reading = {"max_gb": 2, "na": ()}
    if fault is None:
        assert read_in_blocks(tmp_path / "a.npy", reading).shape == (12_000, 5)
        return
    remedy = {"counter": "--drop x2", "total": "--drop x4", "row": "--drop sample:7002", "code": "--na=-9999"}[fault]
    for reader in (read, lambda path: read_in_blocks(path, reading)):
        with pytest.raises(rp.InputError, match=remedy):
            reader(tmp_path / "a.npy")


def harvests():
    cells = itertools.product(["North", "South", "East"], range(2001, 2005), ["oats", "rye", "peas", "flax"])
    frame = pd.DataFrame(cells, columns=["Area", "Year", "Item"])
    frame["Value"] = np.random.default_rng(0).uniform(1, 99, 48).round(1)
    return frame, frame["Value"].to_numpy().reshape(12, 4)


def test_a_long_table_with_several_keys_codes_and_flags(written):
    frame, wide = harvests()
    frame.insert(0, "Area Code (M49)", frame["Area"].factorize()[0] * 4 + 8)
    frame.insert(3, "Item Code", frame["Item"].factorize()[0] * 7 + 15)
    frame = frame.assign(Element="Yield", Unit=["t", "t", "kg", "t"] * 12, Flag=["A", "E", "A"] * 16)
    table = read(path := written(frame.to_csv(index=False)))
    assert np.array_equal(table.values, wide) and (table.samples[1], table.features[1]) == ("North 2002", "rye")
    assert table.labels["Area"][4] == "South"
    assert read(path, drop=["rye,peas", "North*"]).shape == (8, 2)
    assert read(path, pivot="Year").features == ["2001", "2002", "2003", "2004"]
    both = pd.concat([frame, frame.assign(Element="Sown", Value=frame["Value"] ** 2)])
    assert read(written(both.to_csv(index=False))).features[5] == "rye Sown"
    with pytest.raises(rp.InputError, match="Average the rows that repeat"):
        read(written(pd.concat([frame, frame[:1]]).to_csv(index=False)))


def test_a_long_table_with_no_telling_names_asks_for_its_features(written):
    frame, wide = harvests()
    path = written(frame.set_axis(["farm", "season", "sown", "tonnes"], axis=1).to_csv(index=False))
    with pytest.raises(rp.InputError, match=r"'farm', 'sown', 'season'.*--pivot"):
        read(path)
    assert np.array_equal(read(path, pivot="sown").values, wide)


def test_a_panel_of_several_measurements_is_not_long(written):
    frame = pd.concat(
        [harvests()[0].drop(columns="Value").rename(columns={"Item": "species"}), measurements(rows=48)], axis=1
    )
    assert read(written(frame.to_csv(index=False))).features == ELEMENTS


TITLES = ["Wells 2019 : 12 sites 5 elements", "Trace elements in wells", "Survey of all the wells", "2019 well survey"]


@pytest.mark.parametrize("title", TITLES)
@pytest.mark.parametrize("header", [True, False])
def test_a_title_above_an_aligned_table(written, title, header):
    frame = measurements(rows=12).round(2)
    table = read(written(f"{title}\n{frame.to_string(index=False, header=header)}\n"))
    assert np.array_equal(table.values, frame) and table.features == (ELEMENTS if header else list("12345"))


def test_a_row_with_spaces_in_its_name_is_no_title(written):
    with pytest.raises(rp.InputError, match="data row 1"):
        read(written("land a b\nIsle of Man 3 4\nChad 5 6\nPeru 7 9\nFiji 1 2\n"))


@pytest.mark.parametrize("title", ["Trace element well survey", "12 5", "One two three four five six"])
def test_a_line_that_may_be_a_title_is_refused_with_the_way_out(written, title):
    frame = measurements(rows=12).round(2)
    with pytest.raises(rp.InputError, match="skip_rows"):
        read(path := written(f"{title}\n{frame.to_string(index=False, header=False)}\n"))
    assert np.array_equal(read(path, skip_rows=1).values, frame)

"""The rules that few files need, each with a table that is misread without it."""

import itertools

import numpy as np
import pandas as pd
import pytest

import riemprox as rp
from riemprox.io import read

ELEMENTS = ["sodium", "iron", "zinc", "lead", "tin"]


def measurements(rows=40):
    return pd.DataFrame(np.random.default_rng(0).normal(9, 1, (rows, 5)).round(2), columns=ELEMENTS)


def integers(low, high, size=40):
    return np.random.default_rng(1).integers(low, high, size)


@pytest.fixture
def read_frame(written):
    return lambda frame, **options: read(written(frame.to_csv(index=False)), **options)


def test_a_day_is_a_date_beside_a_month_and_a_duration_alone(read_frame):
    frame = measurements().assign(day=integers(1, 29))
    assert read_frame(frame).features == [*ELEMENTS, "day"]
    assert read_frame(frame.assign(month=integers(1, 13))).features == ELEMENTS


def test_eight_digits_are_a_date_only_if_every_day_exists(read_frame):
    assert read_frame(measurements().assign(u=20240100 + integers(1, 29))).features == ELEMENTS
    assert read_frame(measurements().assign(u=20240100 + integers(1, 99))).features == [*ELEMENTS, "u"]


def test_the_summaries_of_a_counting_tool_are_no_features_in_columns_either(read_frame):
    assert read_frame(measurements().assign(__ambiguous=integers(0, 900))).features == ELEMENTS


def test_proteins_in_rows_are_features_and_numbered_patients_are_not(written):
    proteins = ["P04637", "Q9Y6K9", "O15111", "P38398", "Q13315", "P00533"]
    patients = [f"P0000{i}" for i in range(6)]
    assert read(written(measurements(6).set_axis(proteins).to_csv())).features == proteins
    assert read(written(measurements(6).set_axis(patients).to_csv())).samples == patients


def test_a_counter_under_the_name_of_a_quantity_must_be_decided(read_frame):
    with pytest.raises(rp.InputError, match="--keep dose"):
        read_frame(measurements().assign(dose=np.arange(40)))


def test_a_short_column_of_ranks_must_be_decided(read_frame):
    with pytest.raises(rp.InputError, match="'u' may be no measurement: it holds ranks"):
        read_frame(measurements(8).assign(u=[3, 1, 8, 5, 2, 7, 4, 6]))


def test_a_table_of_counters_is_about_them(read_frame):
    frame = pd.DataFrame(np.outer(np.arange(40), [3, 7, 19, 43]) + np.array([5, 90, 1000, 17]), columns=list("abcd"))
    assert read_frame(frame).shape == (40, 4)


def test_large_whole_numbers_in_a_first_column_with_no_name_may_be_ids(read_frame):
    frame = measurements()
    frame.insert(0, "V1", integers(10**7, 10**9))
    with pytest.raises(rp.InputError, match="as ids are"):
        read_frame(frame)


def test_nine_is_no_code_where_many_features_end_near_it(read_frame):
    frame = pd.DataFrame(integers(1, 5, (60, 6)), columns=list("abcdef"))
    frame.loc[:3, "a"] = 9
    assert read_frame(frame).codes == [9]
    frame.loc[10:12, ["b", "c", "d"]] = [[5], [6], [7]]
    assert read_frame(frame).codes == []


def test_a_repeated_outlier_in_one_feature_gets_only_a_note(read_frame):
    frame = measurements()
    frame.loc[:3, "iron"] = 500
    table = read_frame(frame)
    assert table.codes == [500] and "--na=500" in table.notes[-1]


def long_table(**keys):
    frame = pd.DataFrame(itertools.product(*keys.values()), columns=list(keys))
    return frame.assign(tonnes=np.random.default_rng(0).uniform(1, 99, len(frame)).round(1))


def test_of_two_keys_with_no_telling_names_the_second_names_the_features(read_frame):
    frame = long_table(farm="abcdef", sown="xyz")
    assert np.array_equal(read_frame(frame).values, frame["tonnes"].to_numpy().reshape(6, 3))


def test_keys_that_fill_little_of_a_table_do_not_make_it_long(read_frame):
    frame = long_table(farm="abcdefgh", sown="stuvwxyz")
    scattered = frame[(frame.index // 8 - frame.index % 8) % 8 < 2]
    assert read_frame(scattered).shape == (16, 1)


def test_pivot_may_name_several_columns(read_frame):
    frame = long_table(farm="abcdef", sown="xy", soil="pq")
    assert read_frame(frame, pivot="sown, soil").features == ["x p", "x q", "y p", "y q"]


def test_a_long_table_keeps_the_symbols_of_its_genes(read_frame):
    frame = long_table(farm="abcdef", gene=["g1", "g2", "g3"])
    table = read_frame(frame.assign(symbol=["MYC", "FOS", "JUN"] * 6))
    assert dict(zip(table.features, table.aliases, strict=True)) == {"g1": "MYC", "g2": "FOS", "g3": "JUN"}


def test_a_row_of_labels_is_no_key_of_a_long_table(written):
    frame = pd.DataFrame(integers(0, 3, (30, 6))).add_prefix("s").add_prefix("g", axis=0)
    labels = pd.DataFrame([list("aabbcc")], ["class"], frame.columns)
    frame = pd.concat([labels, frame]).rename(columns={"s0": "site"})
    table = read(written(frame.to_csv(index_label="name")), doubts="ignore")
    assert table.shape == (6, 30) and table.labels["class"] == list("aabbcc")

"""Layouts of real files, with invented numbers."""

import decimal
import gzip

import h5py
import numpy as np
import pandas as pd
import pytest
import rdata
import scipy.io
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

import riemprox as rp
from riemprox.io import read

VALUES = np.random.default_rng(0).integers(0, 90, (5, 4)).astype(float)
SAMPLES, GENES = [f"s{i}" for i in range(5)], [f"ENSMUSG0000000{j}" for j in range(4)]
FRAME = pd.DataFrame(VALUES, columns=["Length", "acid", "BID", "glycemic index"])
COUNTS = pd.DataFrame(VALUES.T, GENES, SAMPLES)


@pytest.mark.parametrize("place", [0, 2])
@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        *(
            (name, [9001, 17, 4400, 52, 3])
            for name in ("PatientID", "order_id", "ID", "Id_subject", "Sample code number")
        ),
        *((name, [0, 1, 2, 3, 4]) for name in ("Unnamed: 0.1", "", "No.", "level_0")),
        ("visit", [20240131, 20240201, 20231215, 20240630, 20240229]),
        ("Date", [45301, 45302, 45390, 45001, 45100]),
        ("created_at", [1.7e9, 1.71e9, 1.72e9, 1.6e9, 1.65e9]),
        ("notes", [None] * 5),
    ],
)
def test_what_is_no_measurement_is_set_aside_and_look_alikes_stay(written, heading, cells, place):
    frame = FRAME.copy()
    frame.insert(place, heading, cells)
    table = read(written(frame.to_csv(index=False)))
    assert table.features == list(FRAME) and np.array_equal(table.values, VALUES) and len(table.notes) > 1


def with_rows(names):
    return pd.concat([COUNTS, pd.DataFrame(10**6, names, SAMPLES)])


ANNOTATED = COUNTS.assign(Chr="1", Start=5, End=9, Strand="+", Length=700)[
    ["Chr", "Start", "End", "Strand", "Length", *SAMPLES]
]
IN_ROWS = {
    "featureCounts": "# Program:featureCounts\n" + ANNOTATED.to_csv(sep="\t", index_label="Geneid"),
    "HTSeq": with_rows(["__no_feature", "__ambiguous"]).to_csv(),
    "STAR": with_rows(["N_unmapped", "N_noFeature"]).to_csv(sep="\t"),
    "labels": COUNTS.to_csv(index_label="Sample").replace("\n", "\nClass,1,1,2,2,2\n", 1),
    "GCT": "#1.2\n4\t5\n" + COUNTS.assign(Description=7)[["Description", *SAMPLES]].to_csv(sep="\t"),
    "GCT 1.3": "#1.3\n4\t5\t0\t1\n" + COUNTS.to_csv(sep="\t").replace("\n", "\ndose\t1\t2\t3\t4\t5\n", 1),
}


@pytest.mark.parametrize("tool", IN_ROWS)
def test_tables_with_features_in_rows(written, tool):
    table = read(written(IN_ROWS[tool]))
    assert (table.samples, table.features) == (SAMPLES, GENES) and np.array_equal(table.values, VALUES)
    assert tool != "labels" or table.labels == {"Class": list("11222")}


def test_patterns_take_columns_rows_and_printed_names(written):
    path = written(COUNTS.to_csv())
    assert read(path, drop=["*03", "s[01]"]).shape == (3, 3)
    assert read(path, columns="*0[01]").features == GENES[:2]
    assert read(written(FRAME.to_csv(header=False, index=False)), drop=["1", "4"]).features == ["2", "3"]


def test_cells_that_are_not_plain_numbers(written):
    assert read(written("a,b\n(1.5),2\n3,4.25-\n")).values.tolist() == [[-1.5, 2], [3, -4.25]]
    with pytest.raises(rp.InputError, match=r"'a' has '1;2'.*'c' has '<5'"):
        read(written("a,b,c\n1,1,<5\n1;2,2,<5\n3,3,7\n"))
    assert "'b' has 'low'" in read(written("a,b\n1,low\n2,low\n3,7\n4,low\n")).notes[1]
    assert read(written("400,410,420,430\n.1,.5,.2,.3\n.2,.4,.3,.1\n.3,.3,.1,.2\n")).features[0] == "400"
    assert read(written("id,a,b\n,-,-\ns,1,2\nt,3,4\n")).shape == (2, 2)


def test_a_long_file_reads_as_pandas_does(written):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((3000, 30))).add_prefix("f").assign(kind="a, b")
    frame.iloc[1500, 3], frame.iloc[2000, 30] = np.nan, "c"
    text = "Title\n" + frame.rename(index="s{}".format).to_csv().replace("\ns900,", "\n# note\n\ns900,")
    table = read(written(text), missing="drop-samples")
    assert np.array_equal(table.values, frame.dropna().iloc[:, :30]) and table.labels["kind"][1999] == "c"
    with pytest.raises(rp.InputError, match=r"'f0' has 'x.*data row 1201"):
        read(written(text.replace("\ns1200,", "\ns1200,x")))


def tenx_folder(path):
    path.mkdir()
    scipy.io.mmwrite(path / "matrix.mtx", sparse.coo_array(VALUES.T))
    (path / "features.tsv.gz").write_bytes(gzip.compress("".join(f"id\t{gene}\n" for gene in GENES).encode()))
    (path / "barcodes.tsv").write_text("\n".join(SAMPLES))


def tenx_h5(path):
    matrix = sparse.csc_array(VALUES.T)
    parts = {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr, "shape": matrix.shape}
    with h5py.File(path, "w") as file:
        for name, part in (parts | {"barcodes": np.array(SAMPLES, "S"), "features/name": np.array(GENES, "S")}).items():
            file[f"matrix/{name}"] = part


ARFF = "% a\n@relation r\n" + "".join(f"@attribute {gene} real\n" for gene in GENES) + "@attribute kind {0,1}\n@data\n"
WRITERS = {
    "tenx": tenx_folder,
    "a.h5": tenx_h5,
    "a.arff": lambda path: path.write_text(ARFF + FRAME.assign(kind=1).to_csv(header=False, index=False)),
    "a.libsvm": lambda path: dump_svmlight_file(VALUES, np.ones(5), str(path), zero_based=False),
    "a.rds": lambda path: rdata.write_rds(path, COUNTS.set_axis(pd.Index(GENES, object))),
    "a.RData": lambda path: rdata.write_rda(path, {"counts": VALUES, "n": 5}, compression="xz"),
    "version4.mat": lambda path: scipy.io.savemat(path, {"M": VALUES}, format="4"),
    "index.parquet": lambda path: FRAME.set_axis([7, 3, 9, 20, 11]).to_parquet(path),
    "decimal.parquet": lambda path: FRAME.map(decimal.Decimal).to_parquet(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_more_formats(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    table = read(path)
    assert np.array_equal(sparse.csr_array(table.values).toarray(), VALUES)
    assert name not in ("tenx", "a.h5", "a.rds") or (table.samples, table.features) == (SAMPLES, GENES)
    with pytest.raises(rp.InputError, match=r"needs at least .* GB.*--max-gb"):
        read(path, max_gb=5e-7 if name != "version4.mat" else 1e-7)


def test_the_sheet_with_the_data_is_taken(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame(["Read me"]).to_excel(book, sheet_name="About", index=False)
        FRAME.to_excel(book, sheet_name="Data", index=False)
    assert np.array_equal(read(tmp_path / "a.xlsx").values, VALUES)


@pytest.mark.parametrize(
    ("name", "write"), [("Stata", FRAME[["acid"]].to_stata), ("Feather", FRAME.to_feather), ("JSON", FRAME.to_json)]
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, write):
    write(tmp_path / "data")
    with pytest.raises(rp.InputError, match=f"{name}.*Save it"):
        read(tmp_path / "data")


@pytest.mark.parametrize("corner", ["", ",", "name,"])
@pytest.mark.parametrize(
    "below",
    [
        {"group": "aabbb"},
        {"label": "abcde"},
        {"Cell type": "TTBBT"},
        {"sex": "MFMFF", "condition": "aabbb"},
        {"remark": "xxyxx", "condition": "aabbb"},
    ],
)
def test_rows_of_words_label_the_samples_whatever_the_corner_holds(tmp_path, corner, below):
    rows = [",".join([name, *cells]) for name, cells in below.items()]
    body = pd.DataFrame(VALUES.T, list("wxyz")).to_csv(header=False)
    (tmp_path / "t.csv").write_text("\n".join([corner + ",".join(SAMPLES), *rows, body]))
    table = read(tmp_path / "t.csv")
    assert (table.samples, table.features) == (SAMPLES, list("wxyz"))
    assert table.labels == {name: list(cells) for name, cells in below.items() if name != "remark"}
    assert np.array_equal(table.values, VALUES)


@pytest.mark.parametrize(
    "top", [",w,x,y,z\nunit,mg,g,kg,cm", ",w,x,y,z\nscale,log,log,raw,raw", ",a,a,b,b\nname,w,x,y,z"]
)
def test_the_header_is_told_from_the_words_above_or_below_it(tmp_path, top):
    (tmp_path / "t.csv").write_text(f"{top}\n{pd.DataFrame(VALUES, SAMPLES).to_csv(header=False)}")
    table = read(tmp_path / "t.csv")
    assert (table.samples, table.features) == (SAMPLES, list("wxyz"))


@pytest.mark.parametrize(("sep", "decimal"), [(";", ","), ("\t", ","), ("  \t ", "."), (",", ".")])
def test_the_middle_of_a_long_file_is_read_as_its_ends_are(tmp_path, sep, decimal):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(4000, 40)).round(4)
    numbers = np.char.replace(values.astype(str), ".", decimal).astype(object)
    if decimal == ",":
        numbers[2000, 3] = "1.234"  # its point groups thousands
        values[2000, 3] = 1234
    words = rng.choice(["ab", "c.d"], (4000, 40))
    names = [f"s.{i}" for i in range(4000)]
    header = ["sample", *(f"g{j}" for j in range(40)), *(f"note{j}" for j in range(40))]
    (tmp_path / "t.txt").write_text("\n".join(map(sep.join, [header, *np.c_[names, numbers, words]])))
    table = read(tmp_path / "t.txt", groups=["note0", "note39"])
    assert table.samples == names and np.array_equal(table.values, values)
    assert [table.labels["note0"], table.labels["note39"]] == words.T[[0, 39]].tolist()


def long_gct(described, labelled):
    """Its text, and its values."""
    values = np.random.default_rng(0).integers(0, 10**6, (4000, 40)).astype(float)
    values[2000, 3] = np.nan
    body = pd.DataFrame(values, [f"g{i}" for i in range(4000)]).add_prefix("s")
    for j in range(described):
        body.insert(0, f"about{j}", ["na"] * 1000 + [f"G{i}" for i in range(1999)] + ['a\t"b" c'] + ["7"] * 1000)
    header, rows = body.to_csv(sep="\t").split("\n", 1)
    labels = "".join(f"dose{k}" + "\tna" * described + "\t1\t2" * 20 + "\n" for k in range(labelled))
    sizes = f"#1.3\n4000\t40\t{described}\t{labelled}" if labelled else "#1.2\n4000\t40"
    return f"{sizes}\n{header}\n{labels}  \n{rows}", values.T


@pytest.mark.parametrize(("described", "labelled"), [(1, 0), (0, 1), (3, 120)])
def test_a_long_gct_is_never_held_as_cells_of_text(written, described, labelled, monkeypatch):
    monkeypatch.setattr("riemprox.io._formats.text.delimited._PIECE_CELLS", 20_000)
    text, values = long_gct(described, labelled)
    table = read(written(text), missing="fit", max_gb=0.008)
    assert np.array_equal(table.values, values, equal_nan=True) and table.features[2999] == "g2999"
    assert table.labels == {f"dose{k}": ["1", "2"] * 20 for k in range(labelled)}
    assert labelled or [table.aliases[i] for i in (0, 1000, 2999)] == ["", "G0", ""]


@pytest.mark.parametrize("skipped", [0, 2], ids=["GCT", "TSV"])
@pytest.mark.parametrize("row", [5, 2000, 3990])
def test_a_short_row_of_a_long_file_is_named_by_its_number(written, skipped, row):
    lines = list(filter(str.strip, long_gct(1, 0)[0].split("\n")))
    lines[2 + row] = lines[2 + row].rpartition("\t")[0]
    with pytest.raises(rp.InputError, match=f"data row {row} .*has 41 fields"):
        read(written("\n".join(lines[skipped:])))


@pytest.mark.parametrize("lines", [2, 3, 3000])
def test_a_gct_that_is_cut_short_is_refused(written, lines):
    with pytest.raises(rp.InputError, match="declares 4000 features"):
        read(written("\n".join(long_gct(1, 0)[0].split("\n")[:lines])))

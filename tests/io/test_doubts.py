"""Layouts of public files."""

import gzip

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
from scipy import sparse

import riemprox as rp
from riemprox.io import read
from riemprox.io._sheet import Sheet
from riemprox.io._table import library

VALUES = np.round(np.random.default_rng(0).uniform(1, 9, (12, 5)), 2)


def lines(header, before, values=VALUES, sep=","):
    return (
        "\n".join([header, *(sep.join([*map(str, before(i)), *map(str, row)]) for i, row in enumerate(values))]) + "\n"
    )


TABLE = lines("name,a,b,c,d,e", lambda i: [f"s{i}"])
LAYOUTS = {
    "taxa": (lines("#db\nlevel\tncbi\tA\tB\tC\tD\tE", lambda i: [f"d__X;p__{i}", f"2|{i}"], sep="\t"), VALUES.T),
    "peaks": (lines("id,mzmed,rtmed,A,B,C,D,E", lambda i: [3 * i + 1, 100.5 + i, 7.5 - i / 9]), VALUES.T),
    "years": (lines("Land,Code,1990,1995,2000,2005,2010", lambda i: [f"L{i}", f"C{i}"]), VALUES),
    "plink": (
        lines("FID IID PAT MAT SEX PHENOTYPE a b c d e", lambda i: [1, 70 - i, 0, 0, 1 + i % 2, -9], sep=" "),
        VALUES,
    ),
    "mothur": (lines("label\tGroup\tnumASVs\tA\tB\tC\tD\tE", lambda i: [0.03, f"g{i}", 5], sep="\t"), VALUES),
    "months": (lines("when,a,b,c,d,e", lambda i: [200101 + i]), VALUES),
    "long": ("gene,who,x\n" + "".join(f"g{j},s{i},{v}\n" for (i, j), v in np.ndenumerate(VALUES)), VALUES),
    "long, with decimal commas": (
        "who;gene;x\n" + "".join(f"s{i};g{j};{v}\n".replace(".", ",") for (i, j), v in np.ndenumerate(VALUES)),
        VALUES,
    ),
    "stacked": ("Returns\n" + TABLE + "\nVolumes\n" + lines("name,p,q", lambda i: [i], VALUES[:, :2]), VALUES),
    "stacked with no title": (TABLE + TABLE, VALUES),
    "pages": (TABLE + TABLE.replace("\ns", "\nt"), np.r_[VALUES, VALUES]),
    "footer": (TABLE + "\nCopyright of the makers\n", VALUES),
    "survey": (TABLE.replace("e\n", "e\nWho,Tea?,Rain?,Maps?,Owls?,Jam?\n{0},{1},{2},{3},{4},{5}\n", 1), VALUES),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_is_read(written, name):
    table = read(written(LAYOUTS[name][0]))
    assert np.array_equal(table.values, LAYOUTS[name][1]) and not table.warnings


def test_long_files_with_a_tail_of_gaps_or_a_second_table(tmp_path, written):
    values = np.round(np.random.default_rng(1).normal(size=(900, 200)), 3)
    text = lines("\t".join(["gene", *map("s{}".format, range(200))]), lambda i: [f"g{i}"], values, "\t")
    (tmp_path / "a.gz").write_bytes(gzip.compress((text + ("last" + "\tNA" * 200 + "\n") * 50).encode(), 1))
    assert np.array_equal(read(tmp_path / "a.gz", missing="drop-features").values, values.T)
    assert np.array_equal(read(written(text + "\nAgain\n" + text)).values, values.T)


def test_a_long_table_of_several_values_is_refused_and_the_advice_reads_it(written):
    path = written("sample,gene,count,tpm\n" + "".join(f"s{i},g{j},{i},{v}\n" for (i, j), v in np.ndenumerate(VALUES)))
    with pytest.raises(rp.InputError, match=r"long table.*--columns"):
        read(path)
    assert np.array_equal(read(path, columns=["tpm"]).values, VALUES)


def test_a_default_orientation_is_said_and_a_known_one_is_not(written):
    (note,) = (note for note in read(written(TABLE)).notes if "--features-in-rows" in note)
    assert "samples ('s0', 's1'" in note and "features ('a', 'b'" in note
    for table in (read(written(TABLE), features_in_rows=False), read(written(TABLE.replace("name", "sample")))):
        assert "--features-in-rows" not in " ".join(table.notes)


@pytest.mark.parametrize("top", ["Cohort,,\n", "Cohort\nby the lab,2020\n\n", ""])
def test_a_sheet_may_have_a_title(written, top):
    sheet = written(top + "id,state,batch,age\nother,c,x,1\ns1,b,x,2\ns0,a,y,3\ns2,a,y,4\n")
    assert Sheet(sheet, ["s0", "s1"], 1).column(None) == ("state", ["a", "b"])
    with pytest.raises(rp.InputError, match="holds no table"):
        Sheet(written(""), ["s0"], 1)


def test_parquet_with_a_repeated_name(tmp_path):
    columns = [pa.array(column) for column in (*VALUES.T, list("abcdefghijkl"), list("xy") * 6)]
    pq.write_table(pa.table(columns, names=list("aabbatt")), tmp_path / "a")
    table = read(tmp_path / "a")
    assert np.array_equal(table.values, VALUES) and table.samples[:2] == ["a", "b"]


@pytest.mark.parametrize(
    ("index", "first"),
    [
        (pd.Index(np.arange(12) ** 2 + 1990, name="year"), "1990"),
        (pd.RangeIndex(1990, 2002, name="year"), "1990"),
        (pd.Index(np.linspace(0.5, 9, 12)), "0.5"),
        (pd.MultiIndex.from_product([[7, 8, 9], [1, 2, 3, 4]], names=["plot", "week"]), "7 1"),
    ],
)
def test_a_parquet_index_names_the_rows(tmp_path, index, first):
    pd.DataFrame(VALUES, index, list("abcde")).to_parquet(tmp_path / "a")
    table = read(tmp_path / "a")
    assert np.array_equal(table.values, VALUES) and table.samples[0] == first


def test_libsvm_in_other_forms_and_bases(written):
    path = written("\n1\t1:2\t3:4\n-1\t2:5\n")
    assert read(path).values.toarray().tolist() == [[2, 0, 4], [0, 5, 0]] and "--zero-based" in read(path).notes[1]
    assert read(path, zero_based=True).values.toarray().tolist() == [[0, 2, 0, 4], [0, 0, 5, 0]]
    with pytest.raises(rp.InputError, match="index 0"):
        read(written("1 0:1\n"), zero_based=False)


def test_10x_keeps_to_genes(tmp_path):
    counts, kinds = sparse.csc_array(VALUES.T.round()), ["Gene Expression"] * 3 + ["Antibody Capture"] * 2
    (folder := tmp_path / "folder").mkdir()
    scipy.io.mmwrite(folder / "matrix.mtx", counts)
    (folder / "features.tsv").write_text("".join(f"E{j}\tg{j}\t{kind}\n" for j, kind in enumerate(kinds)))
    (folder / "barcodes.tsv").write_text("".join(f"c{i}\n" for i in range(12)))
    with h5py.File(tmp_path / "a.h5", "w") as out:
        texts = {"barcodes": list("abcdefghijkl"), "features/name": list("vwxyz"), "features/feature_type": kinds}
        for key, value in (
            {name: getattr(counts, name) for name in ("data", "indices", "indptr", "shape")} | texts
        ).items():
            out[f"matrix/{key}"] = np.array(value, "S") if key in texts else value
    for path in (folder, tmp_path / "a.h5"):
        assert "Antibody Capture" in read(path).notes[1]
        for key, columns in ((None, slice(3)), ("Antibody Capture", slice(3, 5)), ("all", slice(5))):
            assert np.array_equal(read(path, key=key).values.toarray(), VALUES.round()[:, columns])


@pytest.mark.parametrize("release", ["0.6", "0.7"])
def test_early_h5ad(tmp_path, release):
    names, codes, kinds = np.array(list("abcdefghijkl"), "S"), np.arange(12, dtype="i1") % 2, np.array(["B", "T"], "S")
    with h5py.File(tmp_path / "a", "w") as out:
        out["X"] = VALUES
        if release == "0.6":
            out["obs"] = np.rec.fromarrays([names, codes], names="index,kind")
            out["var"], out["uns/kind_categories"] = np.rec.fromarrays([names[:5]], names="index"), kinds
        else:
            for axis, index, columns in (("obs", names, ["kind"]), ("var", names[:5], [])):
                out[f"{axis}/_index"] = index.astype(h5py.string_dtype())
                about = {"encoding-type": "dataframe", "encoding-version": "0.1.0", "_index": "_index"}
                out[axis].attrs.update(about | {"column-order": columns})
            out["obs/kind"], out["obs/__categories/kind"] = codes, kinds.astype(h5py.string_dtype())
            out["obs/__categories/kind"].attrs["ordered"] = False
            out["obs/kind"].attrs["categories"] = out["obs/__categories/kind"].ref
    table = read(tmp_path / "a", groups="kind")
    assert np.array_equal(table.values, VALUES) and table.labels["kind"][:2] == ["B", "T"] and table.samples[1] == "b"


def test_an_arff_integer_keeps_its_fraction(written):
    text = "@relation r\n@attribute 'an integer' INTEGER\n@attribute b real\n@data\n3.7,1\n2,5\n"
    assert read(written(text)).values.tolist() == [[3.7, 1], [2, 5]]


@pytest.mark.parametrize("compressed", [True, False])
def test_a_sparse_mat_is_measured_before_it_is_loaded(tmp_path, compressed, monkeypatch):
    scipy.io.savemat(
        tmp_path / "a.mat", {"note": "x", "A": sparse.csc_array(np.ones((500, 400)))}, do_compression=compressed
    )
    assert read(tmp_path / "a.mat", max_gb=0.01).values.nnz == 200_000
    monkeypatch.delattr(scipy.io, "loadmat")
    with pytest.raises(rp.InputError, match="its sparse matrix needs"):
        read(tmp_path / "a.mat", max_gb=0.004)


def test_an_r_frame_with_a_matrix_column(tmp_path):
    def vector(kind, values, form, attributes=b""):
        return np.array([kind | 512 * bool(attributes), len(values)], ">i4").tobytes() + form(values) + attributes

    def strings(values):
        return vector(16, values, lambda words: b"".join(vector(0x40009, word, str.encode) for word in words))

    def whole(*values):
        return vector(13, values, lambda numbers: np.array(numbers, ">i4").tobytes())

    def tagged(**attributes):
        pairs = (
            b"\0\0\4\2\0\0\0\1" + vector(0x40009, key.replace("_", "."), str.encode) + value
            for key, value in attributes.items()
        )
        return b"".join(pairs) + b"\0\0\0\xfe"

    def real(values, attributes=b""):
        return vector(14, values.ravel("F"), lambda numbers: numbers.astype(">f8").tobytes(), attributes)

    about = tagged(names=strings(["y", "nir"]), **{"class": strings(["data.frame"])}, row_names=whole(*range(1, 13)))
    frame = vector(19 | 256, [real(VALUES[:, 0] + 80), real(VALUES, tagged(dim=whole(12, 5)))], b"".join, about)
    (tmp_path / "a.rds").write_bytes(b"X\n" + np.array([2, 0x40300, 0x20300], ">i4").tobytes() + frame)
    table = read(tmp_path / "a.rds")
    assert np.array_equal(table.values, VALUES) and "y" in table.labels


def test_a_missing_library_is_told_from_a_broken_one(tmp_path, monkeypatch):
    (tmp_path / "broken_reader.py").write_text("import its_dependency")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(rp.InputError, match=r"installed but fails to import.*its_dependency"):
        library("broken_reader")
    with pytest.raises(rp.InputError, match="'formats' extra"):
        library("absent_reader.part")

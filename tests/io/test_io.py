import gzip
import pickle

import anndata
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

import riemprox as rp
from riemprox.io import read

VALUES = np.array([[1.5, -2.25, 30.0], [4.0, 0.5, -6.75], [7.125, 8.0, 0.0], [-1.0, 2.5, 3.5]])
FRAME = pd.DataFrame(VALUES, pd.Index(list("abcd"), name="id"), ["größe", "b c", "é"])
CLEAN = FRAME.to_csv(lineterminator="\n")
BODY = CLEAN.partition("\n")[2]
SAVED = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": FRAME.to_csv(sep="\t").encode("utf-16"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": FRAME.to_csv(sep=";", decimal=",").encode(),
    "declared separator": b"sep=|\n" + FRAME.to_csv(sep="|").encode(),
    "quoted": FRAME.to_csv(quoting=1).encode(),
    "title": ("Results, 2nd run\n\n" + CLEAN).encode(),
    "padded title": ("Results,,,\n,,,\n" + CLEAN + ",,,\n").encode(),
    "comments": ("# made by a script\n" + CLEAN.replace("\nc,", "\n# halfway\n\nc,")).encode(),
    "short header": CLEAN.removeprefix("id,").encode(),
    "trailing commas": CLEAN.replace("\n", ",\n").encode(),
    "label column": FRAME.assign(tissue=list("xxyy"), label=[0, 0, 1, 1]).to_csv().encode(),
    "units and totals": (CLEAN.replace("\na,", "\n,cm,kg,%\na,") + "Total,11.625,8.75,26.75\n").encode(),
    "fenced": f"```\n{CLEAN}```\n".encode(),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.fixture
def written(tmp_path):
    def write(content):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "data"

    return write


@pytest.mark.parametrize("way", SAVED)
def test_files_as_people_save_them(written, way):
    table = read(written(SAVED[way]))
    assert np.array_equal(table.values, VALUES)
    assert (table.features, table.samples) == (list(FRAME), list("abcd"))
    assert "4 samples x 3 features (samples in rows)" in table.notes[0]


@given(
    arrays(float, st.tuples(st.integers(2, 5), st.integers(2, 5)), elements=st.floats(-1e9, 1e9)),
    st.sampled_from(",\t; "),
)
def test_numbers_survive_exactly(tmp_path_factory, values, delimiter):
    np.savetxt(path := tmp_path_factory.mktemp("numbers") / "a.txt", values, delimiter=delimiter)
    assert np.array_equal(read(path).values, values)


WRITERS = {
    "a.npy": lambda path: np.save(path, VALUES),
    "a.npz": lambda path: np.savez(path, X=VALUES, y=np.arange(4), feature_names=np.array(list(FRAME))),
    "sparse.npz": lambda path: sparse.save_npz(path, sparse.csc_array(VALUES)),
    "a.mtx": lambda path: scipy.io.mmwrite(path, sparse.coo_array(VALUES)),
    "a.mat": lambda path: scipy.io.savemat(path, {"M": VALUES, "labels": np.arange(4)}),
    "a.xlsx": FRAME.to_excel,
    "a.parquet": FRAME.to_parquet,
    "a.h5ad": lambda path: anndata.AnnData(FRAME).write_h5ad(path),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("packed", [False, True])
def test_binary_formats(tmp_path, written, name, packed):
    WRITERS[name](path := tmp_path / name)
    table = read(written(gzip.compress(path.read_bytes())) if packed else path)
    assert sparse.issparse(table.values) == (name in ("sparse.npz", "a.mtx"))
    assert np.array_equal(sparse.csr_array(table.values).toarray(), VALUES)
    assert table.features == (["x0", "x1", "x2"] if name in ("a.npy", "sparse.npz", "a.mtx", "a.mat") else list(FRAME))
    with pytest.raises(rp.InputError, match="Cannot read"):
        read(written(path.read_bytes()[: path.stat().st_size // 2]))
    with pytest.raises(rp.InputError, match="--max-gb"):
        read(path, max_gb=1e-8)


SERIES = '!Series_title\t"x"\n!series_matrix_table_begin\n"ID_REF"\t"GSM1"\t"GSM2"\n{}!series_matrix_table_end\n'
SOFT = "^DATASET = x\n#GSM1 = a\n!dataset_table_begin\nID_REF\tIDENTIFIER\tGSM1\tGSM2\n{}!dataset_table_end\n"


@pytest.mark.parametrize(
    "text",
    [
        SERIES.format("101\t1\t2\n102\t3\t4\n103\t5\t6\n"),
        SOFT.format("101\tA\t1\t2\n102\tA\t3\t4\n103\tB\t5\t6\n"),
    ],
)
def test_geo_tables_have_features_in_rows(written, text):
    table = read(written(text))
    assert table.values.tolist() == [[1, 3, 5], [2, 4, 6]]
    assert (table.samples, table.features) == (["GSM1", "GSM2"], ["101", "102", "103"])


def test_an_encoding_that_is_given_is_used_or_refused(written):
    path = written(CLEAN.encode("utf-16-le"))
    with pytest.raises(rp.InputError, match="--encoding"):
        read(path)
    assert read(path, encoding="utf-16-le").features == list(FRAME)
    assert read(written("id,Łódź,b\ns,1,2\nt,3,5\n".encode("cp1250")), encoding="cp1250").features[0] == "Łódź"
    for encoding in ("utf-8", "no such code"):
        with pytest.raises(rp.InputError, match=f"not {encoding} text"):
            read(written(SAVED["windows"]), encoding=encoding)


def test_options_choose_columns_and_orientation(written):
    path = written(SAVED["label column"])
    assert "Columns set aside: 'tissue', 'label'." in read(path).notes
    assert read(path, columns=["é,label"]).features == ["é", "label"]
    assert read(path, drop="b c").features == ["größe", "é"]
    assert read(path, names="tissue").samples == list("xxyy")
    assert np.array_equal(read(path, features_in_rows=True).values, VALUES.T)
    assert np.array_equal(read(written(BODY)).values, VALUES)


def test_missing_values_are_handled_only_when_asked(written):
    path = written("id,u,v\na,1,NA\nb,2,4\nc,3,\nd,4,8\n")
    with pytest.raises(rp.InputError, match=r"2 missing value\(s\), the first at sample 'a', feature 'v'"):
        read(path)
    assert read(path, missing="mean").values[:, 1].tolist() == [6, 4, 6, 8]
    assert read(path, missing="drop-features").features == ["u"]
    assert read(path, missing="drop-samples").samples == ["b", "d"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no table"),
        ("u,v\n", "no rows"),
        (SERIES.format(""), "no rows"),
        ("u;v\n1,234;2,345\n3,456;4,567\n", "--decimal"),
        ("u;v\n12;5.000\n7;980\n", "point in .5.000."),
        ("u,v\n1,2\n3,4x\n5,6\n7,8\n", "column 'v' has '4x' in data row 2"),
        ("u,v,w\n1,2,3\n4,5\n6,7,8\n", "row 2 .* has 2 fields"),
        ("u,v\n1,inf\n2,3\n", "infinite"),
        (pickle.dumps(VALUES), "pickle"),
        (bytes(range(256)), "neither text nor"),
    ],
)
def test_unreadable_files_name_the_cause(written, content, message):
    with pytest.raises(rp.InputError, match=message):
        read(written(content))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([[Trap(), Trap()]])
    np.save(tmp_path / "a.npy", objects)
    with pytest.raises(rp.InputError, match="pickle"):
        read(tmp_path / "a.npy")
    np.savez(tmp_path / "a.npz", A=VALUES, feature_names=objects)
    assert "pickle" in read(tmp_path / "a.npz").notes[-1]


def test_compressed_files_are_measured_unpacked(tmp_path, written):
    np.savez_compressed(tmp_path / "zeros.npz", A=np.zeros((1000, 1000)))
    for path in (tmp_path / "zeros.npz", written(gzip.compress(b"0,0\n" * 10**6))):
        with pytest.raises(rp.InputError, match=r"limit of 0\.001 GB"):
            read(path, max_gb=0.001)


def test_a_very_wide_csv(written):
    values = np.random.default_rng(0).integers(0, 99, (3, 64_000))
    assert np.array_equal(read(written(pd.DataFrame(values).add_prefix("g").to_csv(index=False))).values, values)

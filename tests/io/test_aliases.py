"""Gene symbols beside ids, which stay with their features."""

import anndata
import numpy as np
import pandas as pd
import scipy.io
from scipy import sparse

from riemprox.io import read

VALUES = np.random.default_rng(0).uniform(1, 9, (6, 4)).round(2)
IDS, SYMBOLS = [f"ENSG0000000{j}" for j in range(4)], ["TP53", "", "ACTB", "ACTB"]


def test_a_column_of_symbols_follows_what_is_dropped(written):
    frame = pd.DataFrame(VALUES.T, IDS).add_prefix("s").assign(biotype="coding", gene_name=SYMBOLS)
    frame.iloc[2, 0] = np.nan
    table = read(written(frame.to_csv()), drop=IDS[0], missing="drop-features")
    assert (table.features, table.aliases) == ([IDS[1], IDS[3]], ["", "ACTB"])
    assert read(written(frame.to_csv()), features_in_rows=False, missing="mean").aliases == []


def test_an_h5ad_has_them_in_var(tmp_path):
    var = pd.DataFrame({"gene_ids": IDS, "feature_name": pd.Categorical(SYMBOLS)}, IDS)
    anndata.AnnData(VALUES, var=var).write_h5ad(tmp_path / "a.h5ad")
    assert read(tmp_path / "a.h5ad", drop=IDS[1]).aliases == ["TP53", "ACTB", "ACTB"]


def test_10x_names_by_symbol_so_its_aliases_are_the_ids(tmp_path):
    scipy.io.mmwrite(tmp_path / "matrix.mtx", sparse.coo_array(VALUES.T))
    kinds = ["Antibody Capture"] + ["Gene Expression"] * 3
    (tmp_path / "features.tsv").write_text("".join(f"{IDS[j]}\tg{j}\t{kinds[j]}\n" for j in range(4)))
    (tmp_path / "barcodes.tsv").write_text("\n".join("abcdef"))
    assert (read(tmp_path).features, read(tmp_path).aliases) == (["g1", "g2", "g3"], IDS[1:])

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


def test_geo_files_describe_their_samples(tmp_path):
    table = "ID_REF\tGSM1\tGSM2\tGSM3\n1_at\t1.5\t2.5\t4\n2_at\t3\t1.2\t2.2\n"
    subset = "^SUBSET = s\n!subset_description = {}\n!subset_sample_id = {}\n!subset_type = disease state\n"
    subsets = subset.format("ill", "GSM3,GSM1") + subset.format("well", "GSM2")
    (tmp_path / "a.soft").write_text(f"^DATASET = d\n{subsets}!dataset_table_begin\n{table}!dataset_table_end\n")
    assert read(tmp_path / "a.soft", drop="GSM1").labels == {"disease state": ["well", "ill"]}
    head = '!Sample_geo_accession\t"GSM1"\t"GSM2"\t"GSM3"\n'
    head += '!Sample_characteristics_ch1\t"age: 3"\t"sex: f"\t"age: 5"\n'
    head += '!Sample_characteristics_ch1\t"sex: m"\t""\t"sex: f"\n'
    (tmp_path / "b.txt").write_text(f"{head}!series_matrix_table_begin\n{table}!series_matrix_table_end\n")
    assert read(tmp_path / "b.txt").labels == {"age": ["3", "", "5"], "sex": ["m", "f", "f"]}


def test_a_condition_called_total_is_no_summary(tmp_path):
    samples = [f"GSM{i}" for i in range(12)]
    values = pd.DataFrame(np.random.default_rng(0).gamma(9, size=(30, 12)), columns=samples)
    head = "\t".join(["!Sample_geo_accession", *samples]) + "\n!Sample_characteristics_ch1"
    head += "\tfraction: nuclear" * 6 + "\tfraction: total" * 6
    table = values.add_suffix("_at", axis=0).to_csv(sep="\t", index_label="ID_REF")
    (tmp_path / "a.txt").write_text(f"{head}\n!series_matrix_table_begin\n{table}!series_matrix_table_end\n")
    assert read(tmp_path / "a.txt").samples == samples

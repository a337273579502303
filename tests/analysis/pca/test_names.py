"""Samples and features are matched by name, in DataFrames and AnnData alike; and `random_state`."""

import pickle

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import riemprox as rp

pytestmark = pytest.mark.filterwarnings("error:X (has|does not):UserWarning")  # scikit-learn's, about names

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.standard_normal((40, 6)) * np.arange(1, 7)).rename("cell{}".format).add_prefix("gene")
SHEET = pd.DataFrame({"age": RNG.random(40), "batch": RNG.choice(list("abc"), 40)}, FRAME.index)
FORMS = {"frame": lambda frame: frame, "anndata": anndata.AnnData}


def model(**arguments):
    return rp.SparsePCA(2, n_nonzero=2, **arguments)


@pytest.mark.parametrize(("old", "new"), [("anndata", "anndata"), ("anndata", "frame"), ("frame", "anndata")])
def test_features_are_matched_by_name(old, new):
    pca, expected = model().fit(FORMS[old](FRAME)), model().fit(FRAME.to_numpy())
    other = FORMS[new](FRAME.assign(extra=1.0).iloc[:, ::-1])
    assert list(pca.feature_names_in_) == list(FRAME)
    assert np.allclose(pca.transform(other), expected.transform(FRAME.to_numpy()))
    assert pca.score(other) == pytest.approx(expected.score(FRAME.to_numpy()))
    assert np.array_equal(pca.stability(other, 2), expected.stability(FRAME.to_numpy(), 2))
    for wrong in FRAME.rename(columns={"gene3": "other"}), FRAME.add_prefix("mouse_"):
        with pytest.raises(rp.InputError, match=r"lacks .*gene3"):
            pca.transform(FORMS[new](wrong))


def test_a_table_without_names_goes_by_position_and_numbers_can_be_names():
    pca, values = model().fit(anndata.AnnData(FRAME)), FRAME.to_numpy()
    for unnamed in values, pd.DataFrame(values), anndata.AnnData(values):
        assert np.allclose(pca.transform(unnamed), pca.transform(FRAME))
    with pytest.raises(rp.InputError, match="5 features"):
        pca.transform(values[:, :5])
    by_id = FRAME.set_axis([7157, 672, 1956, 348, 7124, 3569], axis=1)
    assert np.allclose(model().fit(by_id).transform(by_id.iloc[:, ::-1]), pca.transform(FRAME))


@pytest.mark.parametrize("form", [*FORMS, "annotate", "numbered"])
@pytest.mark.parametrize("covariates", [lambda sheet: sheet, lambda sheet: dict(sheet.items())], ids=["frame", "dict"])
def test_what_describes_the_samples_is_matched_by_name(form, covariates):
    sheet = SHEET.assign(weight=1 + np.arange(40) % 5, person=np.arange(40) // 3)
    table = FORMS.get(form, anndata.AnnData)(FRAME)
    if form == "numbered":
        table, sheet = anndata.AnnData(FRAME.to_numpy()), sheet.set_axis(map(str, range(40)))

    def fitted(table, sheet, method):
        pca = rp.SparsePCA(1, n_nonzero="auto")
        about = covariates(sheet[["age", "batch"]])
        getattr(pca, method)(table, sample_weight=sheet["weight"], groups=sheet["person"], covariates=about)
        return pca.curves_[0].variances, pca.transform(table, covariates=about)

    found = fitted(table, sheet.sample(frac=1, random_state=0), "annotate" if form == "annotate" else "fit")
    for own, expected in zip(found, fitted(FRAME.to_numpy(), sheet, "fit"), strict=True):
        assert np.allclose(own, expected)


def test_names_that_have_nothing_in_common_are_not_taken_by_position():
    with pytest.raises(rp.InputError, match="no row for 'cell0'"):
        model().fit(anndata.AnnData(FRAME), covariates=SHEET.rename("{}-1".format))


@pytest.mark.parametrize("mask", [None, np.arange(6) > 0])
def test_new_samples_are_taken_from_the_layer_of_the_fit(mask):
    adata = anndata.AnnData(FRAME, layers={"squares": sparse.csr_matrix(FRAME**2)})
    pca = pickle.loads(pickle.dumps(model().annotate(adata, layer="squares", mask_var=mask)))
    for same in adata, adata[:, ::-1], adata.to_df("squares"):
        assert np.allclose(pca.transform(same), adata.obsm["X_spca"])
    assert pca.score(adata) == pytest.approx(pca.score(adata.to_df("squares")))
    with pytest.raises(rp.InputError, match="layer 'squares'"):
        pca.transform(anndata.AnnData(FRAME))
    assert np.allclose(pca.fit(adata).transform(adata), model().fit_transform(FRAME))


@pytest.mark.skipif(not hasattr(anndata.experimental, "read_lazy"), reason="This anndata has no lazy reader.")
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
@pytest.mark.filterwarnings("ignore:.*needs the whole table")
def test_a_lazy_anndata_is_as_good_as_one_in_memory(layout, kind, tmp_path):
    genes = pd.DataFrame({"variable": np.arange(6) > 0}, FRAME.columns)
    adata = anndata.AnnData(layout(FRAME.to_numpy()), SHEET, genes, layers={"twice": layout(2 * FRAME.to_numpy())})
    getattr(adata, f"write_{kind}")(tmp_path / f"a.{kind}")
    lazy = anndata.experimental.read_lazy(tmp_path / f"a.{kind}")
    assert np.allclose(model().fit(lazy).transform(lazy[:, ::-1]), model().fit_transform(FRAME))
    for names in "batch", ["batch", "age"]:
        found = model().fit_transform(lazy[::-1], covariates=lazy.obs[names], groups=lazy.obs["batch"])
        assert np.allclose(found[::-1], model().fit_transform(FRAME, covariates=SHEET[names]))
    pca = model().annotate(lazy, layer="twice", mask_var="variable")
    assert np.allclose(lazy.obsm["X_spca"], model().fit_transform(2 * FRAME.iloc[:, 1:]))
    assert np.allclose(pca.transform(lazy), lazy.obsm["X_spca"])
    assert rp.SparseCCA(1).fit(lazy[:, :3], lazy[:, 3:]).correlations_ == pytest.approx(
        rp.SparseCCA(1).fit(FRAME.iloc[:, :3], FRAME.iloc[:, 3:]).correlations_
    )


def test_random_state_is_as_in_scikit_learn():
    def curve(**arguments):
        return tuple(rp.SparsePCA(1, n_nonzero="auto", **arguments).fit(FRAME).curves_[0].variances)

    shared, before = np.random.RandomState(3), np.random.get_state()
    first, second = curve(random_state=shared), curve(random_state=shared)
    assert curve(random_state=np.random.RandomState(3)) == first != second
    assert curve() == curve(random_state=0) != first
    np.random.seed(3)
    drawn = curve(random_state=None), curve(random_state=None)
    np.random.set_state(before)
    assert drawn == (first, second)
    with pytest.raises(rp.InputError, match="random_state"):
        curve(random_state="3")

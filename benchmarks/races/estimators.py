"""The estimators with each option. A job that needs many fits runs beside as many of the peer's."""

from functools import partial

import anndata
import dask.array as da
import numpy as np
from sklearn.decomposition import PCA

import riemprox as rp
from atlas import planted_cells
from instances import planted_blocks

from .race import Group, Race, side

COMPONENTS, COUNT = 4, 20
RESAMPLES, FOLDS = 10, 5


def table(rng, scale, m=150, n=1000):
    """Noise in mixed units, with a block of correlated features for each component."""
    m, n = side(m, scale), side(n, scale)
    values = rng.standard_normal((m, n))
    for block in rng.permutation(n)[: COMPONENTS * COUNT].reshape(COMPONENTS, COUNT):
        values[:, block] += rng.uniform(1, 2) * rng.standard_normal((m, 1))
    return values * rng.lognormal(0, 0.2, n)


def repeated(call, fits):
    return lambda: [call() for _ in range(fits)]


def pca(use=lambda estimator, x, rng: partial(estimator.fit, x), fits=1, **options):
    """`use` gives our call."""

    def make(rng, scale):
        x = table(rng, scale)
        estimator = rp.SparsePCA(**{"n_components": COMPONENTS, "n_nonzero": COUNT} | options)
        return Race(use(estimator, x, rng), repeated(partial(PCA(COMPONENTS, random_state=0).fit, x), fits))

    return make


def with_gaps(estimator, x, rng):
    return partial(estimator.fit, np.where(rng.random(x.shape) < 0.05, np.nan, x))


def transform(rng, scale):
    x = table(rng, scale)
    fits = rp.SparsePCA(COMPONENTS, n_nonzero=COUNT).fit(x), PCA(COMPONENTS).fit(x)
    return Race(*(partial(each.transform, x) for each in fits))


PCA_OPTIONS = {
    "n_nonzero": pca(),
    "the defaults": pca(n_nonzero=None),
    "sparsity": pca(n_nonzero=None, sparsity=0.98),
    "alpha": pca(n_nonzero=None, alpha=1.0),
    "scale": pca(scale=True),
    "penalty": pca(penalty="l21"),
    "n_features": pca(n_features=200),
    "robust": pca(robust=True),
    "missing": pca(with_gaps, missing="fit"),
    "covariates": pca(lambda estimator, x, rng: partial(estimator.fit, x, covariates=rng.random((len(x), 3)))),
    "sample_weight": pca(lambda estimator, x, rng: partial(estimator.fit, x, sample_weight=1 + rng.random(len(x)))),
    "n_components auto": pca(fits=40, n_components="auto"),
    "n_nonzero auto": pca(fits=FOLDS + 1, n_nonzero="auto"),
    "groups": pca(
        lambda estimator, x, rng: partial(estimator.fit, x, groups=np.arange(len(x)) // 3), FOLDS + 1, n_nonzero="auto"
    ),
    "stability": pca(
        lambda estimator, x, rng: partial(estimator.fit(x).stability, x, n_resamples=RESAMPLES), RESAMPLES
    ),
    "path": pca(lambda estimator, x, rng: partial(estimator.path, x, n_alphas=10), 10, n_nonzero=None),
    "transform": transform,
}


def backed(values):
    anndata.AnnData(values).write_h5ad("cells.h5ad")
    return anndata.read_h5ad("cells.h5ad", backed="r")


def chunked(values):
    return da.from_array(values, chunks=(5000, -1), asarray=False, name=False)


def beside_plain_pca(values, count, genes, stored):
    return Race(
        partial(rp.SparsePCA(count, n_nonzero=genes).fit, stored), partial(PCA(count, random_state=0).fit, values)
    )


def cells(count, store, rng, scale):
    values = planted_cells(side(6300, scale), side(4750, scale), count, rng)[0]
    return beside_plain_pca(values, count, 50, store(values) if store else values)


def blocks(rng, scale):
    values = planted_blocks(side(6300, scale), side(2500, scale), 12, rng, density=0.03)
    return beside_plain_pca(values, 10, 30, values)


CELLS = {f"{count} components": partial(cells, count, None) for count in (10, 30)} | {"strong blocks": blocks}
IN_BLOCKS = {"backed h5ad": partial(cells, 10, backed), "Dask": partial(cells, 10, chunked)}


def views(rng, scale):
    x, y = (rng.standard_normal((side(100, scale), side(n, scale))) for n in (300, 100))
    shared = 1.5 * rng.standard_normal((len(x), 2)).repeat(5, axis=1)
    x[:, :10] += shared
    y[:, :10] += shared
    return x, y


def cca(use=lambda estimator, x, y: partial(estimator.fit, x, y), fits=1, **options):
    def make(rng, scale):
        from cca_zoo.sparse import PMDCCA

        x, y = views(rng, scale)
        peer = PMDCCA(n_components=2, l1_bound=0.2, random_state=0)
        estimator = rp.SparseCCA(2, **{"n_nonzero": 5} | options)
        return Race(use(estimator, x, y), repeated(partial(peer.fit, [x, y]), fits))

    return make


CCA_OPTIONS = {
    "n_nonzero": cca(),
    "ridge": cca(ridge=0.5),
    "all features": cca(n_nonzero=None),
    "n_nonzero auto": cca(fits=FOLDS + 1, n_nonzero="auto"),
    "covariates": cca(lambda estimator, x, y: partial(estimator.fit, x, y, covariates=np.arange(len(x))), ridge=0.5),
    "cross_validate": cca(lambda estimator, x, y: partial(estimator.cross_validate, x, y), 5 * FOLDS, ridge=0.5),
    "permutation_test": cca(
        lambda estimator, x, y: partial(estimator.permutation_test, x, y, n_permutations=19), 20, ridge=0.5
    ),
    "stability": cca(
        lambda estimator, x, y: partial(estimator.fit(x, y).stability, x, y, n_resamples=RESAMPLES), RESAMPLES
    ),
}

GROUPS = [
    Group("`SparsePCA`, each option", "plain PCA", PCA_OPTIONS),
    Group("`SparsePCA` of sparse cells", "plain PCA", CELLS),
    Group("`SparsePCA` in blocks", "plain PCA in memory", IN_BLOCKS),
    Group("`SparseCCA`, each option", "cca-zoo's PMD", CCA_OPTIONS),
]

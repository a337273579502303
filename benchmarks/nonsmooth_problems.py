"""Problems with a penalty, in terms that every release understands. Each takes a seed and gives a `Problem`."""

from functools import partial

import autograd.numpy as anp
import numpy as np
from pymanopt import manifolds
from scipy.spatial.transform import Rotation

import riemprox as rp
from instances import blobs, blurred_spikes, canonical_pairs, free_electrons, gaussian, half_outliers


def components(seed, model, m, n, p, alpha):
    return rp.model(model, data=gaussian(m, n, seed), n_components=p, alpha=alpha)


def modes(seed, n, p):
    return rp.model("compressed_modes", hamiltonian=free_electrons(n), n_modes=p, alpha=0.1)


def deconvolution(seed, n, size):
    return rp.model("blind_deconvolution", **blurred_spikes(n, size, seed))


def canonical(seed, m, p, q):
    (x, y), _ = canonical_pairs(m, p, q, seed)
    return rp.model("sparse_cca", x=x, y=y, n_components=2, alpha=0.08)


def total_variation(seed, side=48):
    """An image of unit vectors with four flat regions, and the sum of the norms of neighbours' differences."""
    rng, (row, column) = np.random.default_rng(seed), np.indices((side, side)) / side
    regions = (2 * (np.hypot(row - 0.5, column - 0.5) < 0.3) + (row > column)).ravel()
    truth = rng.standard_normal((3, 4))[:, regions]
    noisy = truth / np.linalg.norm(truth, axis=0) + 0.2 * rng.standard_normal(truth.shape)
    noisy /= np.linalg.norm(noisy, axis=0)

    def differences(x):
        image = anp.reshape(x.T, (side, side, 3))
        steps = image[1:] - image[:-1], image[:, 1:] - image[:, :-1]
        return anp.concatenate([anp.reshape(each, (-1, 3)) for each in steps])

    variation = rp.penalties.Composed(rp.penalties.L21(0.5), differences)
    return rp.Problem(manifolds.Oblique(3, side**2), lambda x: anp.sum((x - noisy) ** 2), variation, start=noisy)


def synchronization(seed, count=200, observed=0.2):
    """A fifth of the relative rotations is observed, and a quarter of those is arbitrary. The start is spectral."""
    rng = np.random.default_rng(seed)
    truth = Rotation.random(count, rng).as_matrix()
    i, j = np.nonzero(np.triu(rng.random((count, count)) < observed, 1))
    relative = Rotation.from_rotvec(0.005 * rng.standard_normal((len(i), 3))).as_matrix() @ truth[i] @ truth[j].mT
    wrong = rng.random(len(i)) < 0.25
    relative[wrong] = Rotation.random(wrong.sum(), rng).as_matrix()
    blocks = np.zeros((count, count, 3, 3))
    blocks[i, j], blocks[j, i] = relative, relative.mT
    leading = np.linalg.eigh(blocks.transpose(0, 2, 1, 3).reshape(3 * count, -1))[1][:, -3:].reshape(count, 3, 3)
    left, _, right = np.linalg.svd(leading * np.sign(np.linalg.det(leading))[:, None, None])

    def misfits(rotations):
        return anp.reshape(rotations[i] - anp.matmul(relative, rotations[j]), (-1, 9))

    penalty = rp.penalties.Composed(rp.penalties.L21(1.0), misfits)
    return rp.Problem(manifolds.SpecialOrthogonalGroup(3, k=count), None, penalty, start=left @ right)


def clusters(seed, n=500, count=5):
    return rp.model("spectral_clustering", **blobs(n, count, seed))


def graphical_lasso(seed, n=100):
    rng = np.random.default_rng(seed)
    edges = np.triu(rng.random((n, n)) < 3 / n, 1) * rng.uniform(-1, 1, (n, n))
    truth = edges + edges.T + (0.2 - np.linalg.eigvalsh(edges + edges.T)[0]) * np.eye(n)
    sample = np.corrcoef(rng.multivariate_normal(np.zeros(n), np.linalg.inv(truth), 2 * n).T)
    return rp.Problem(
        manifolds.SymmetricPositiveDefinite(n),
        lambda x: anp.sum(sample * x) - anp.linalg.slogdet(x)[1],
        rp.penalties.L1(0.1 * (1 - np.eye(n))),
    )


def subspace(seed, codimension=5):
    return rp.model("robust_subspace", data=half_outliers(1500, 30, codimension, seed)[0], codimension=codimension)


WITH_A_PROX = {
    "sparse_pca, 30 x 100": partial(components, model="sparse_pca", m=30, n=100, p=3, alpha=0.8),
    "sparse_pca, 40 x 3000": partial(components, model="sparse_pca", m=40, n=3000, p=4, alpha=2.0),
    "sparse_pca, 80 x 6000": partial(components, model="sparse_pca", m=80, n=6000, p=8, alpha=2.0),
    "feature_selection, 30 x 100": partial(components, model="feature_selection", m=30, n=100, p=3, alpha=1.2),
    "feature_selection, 40 x 3000": partial(components, model="feature_selection", m=40, n=3000, p=4, alpha=4.0),
    "oblique_sparse_pca, 20 x 128": partial(components, model="oblique_sparse_pca", m=20, n=128, p=4, alpha=2.0),
    "oblique_sparse_pca, 50 x 2000": partial(components, model="oblique_sparse_pca", m=50, n=2000, p=4, alpha=2.0),
    **{
        f"compressed_modes, {n} x {p}": partial(modes, n=n, p=p)
        for n, p in ((256, 4), (512, 10), (1000, 20), (2000, 4), (2000, 20))
    },
    "blind_deconvolution, 2000": partial(deconvolution, n=2000, size=20),
    "blind_deconvolution, 50000": partial(deconvolution, n=50_000, size=50),
    "sparse_cca, 200 x 300 x 600": partial(canonical, m=200, p=300, q=600),
    "sparse_cca, 500 x 2000 x 2000": partial(canonical, m=500, p=2000, q=2000),
}

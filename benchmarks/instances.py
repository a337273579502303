"""The data of the papers' experiments, generated from a seed, and the real expression sets."""

from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

#: File name, components, alpha, and the objective that three independent codes agree on.
EXPRESSION_SETS = (
    ("alon_colon", 4, 4.0, -879.309),
    ("golub_leukemia", 4, 6.0, -1040.448),
    ("singh_prostate", 4, 6.0, -5168.729),
)


def standardize(data):
    """Centre each column and give it unit norm, in place."""
    data -= data.mean(axis=0)
    data /= np.sqrt(np.einsum("ij,ij->j", data, data))
    return data


def gaussian(m, n, seed):
    return standardize(np.random.default_rng(seed).standard_normal((m, n)))


def expression(folder, name):
    return np.array(np.load(Path(folder) / f"{name}.npz")["A"], dtype=float, order="C")


def planted(m, n, seed):
    """Tan et al.: eigenvalues 400 and 300 on features 0-9 and 10-19, and 1 elsewhere. Scaled so A'A is m C."""
    rng = np.random.default_rng(seed)
    axes = np.zeros((n, 2))
    axes[:10, 0] = axes[10:20, 1] = 10**-0.5
    noise = rng.standard_normal((m, n))
    return noise + noise @ axes * (np.sqrt([400.0, 300.0]) - 1) @ axes.T


def decaying(m, n, seed, decay=1.1):
    """Wang, Liu and Zhang: singular values that fall by `decay` each, then standardized. Needs m >= n."""
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.uniform(-1, 1, (size, n)))[0] for size in (m, n))
    return standardize(left * decay ** -np.arange(n, dtype=float) @ right.T)


def free_electrons(n):
    """Minus half the periodic second difference on a domain of length 50."""
    second = sparse.diags_array([1.0, 1.0, -2.0, 1.0, 1.0], offsets=[1 - n, -1, 0, 1, n - 1], shape=(n, n))
    return (second * (-0.5 * (n / 50) ** 2)).tocsr()


def half_outliers(m, n, codimension, seed):
    """Unit rows, of which the first half lie in a subspace; and a basis of it."""
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.standard_normal((n, n - codimension)))[0]
    points = np.vstack([rng.standard_normal((m // 2, n - codimension)) @ basis.T, rng.standard_normal((m // 2, n))])
    return points / np.linalg.norm(points, axis=1, keepdims=True), basis


def canonical_pairs(m, p, q, seed, correlations=(0.9, 0.8)):
    """Two views with identity covariances, correlated through five features of each; and the true loadings."""
    rng, strength = np.random.default_rng(seed), np.array(correlations)
    u, v = (np.zeros((n, len(strength))) for n in (p, q))
    for loadings in (u, v):
        loadings[rng.choice(len(loadings), 5, replace=False)] = np.linalg.qr(rng.standard_normal((5, len(strength))))[0]
    x, y = rng.standard_normal((m, p)), rng.standard_normal((m, q))
    y += (x @ u * strength + y @ v * (np.sqrt(1 - strength**2) - 1)) @ v.T
    return (x, y), (u, v)


def subspace_error(found, truth):
    """`|UU' - U0U0'|^2`, for orthonormal bases of the two."""
    a, b = np.linalg.qr(found)[0], np.linalg.qr(truth)[0]
    return 2 * (a.shape[1] - np.linalg.norm(a.T @ b) ** 2)


def planted_blocks(m, n, blocks, seed, density=0.01, width=30):
    """Sparse counts in which each block of features is raised together in a twentieth of the samples."""
    rng = np.random.default_rng(seed)
    noise = sparse.random_array((m, n), density=density, rng=rng, data_sampler=lambda size: 1.0 + rng.poisson(1, size))
    members = sparse.random_array((m, blocks), density=0.05, rng=rng) * np.linspace(8, 4, blocks)
    features = sparse.csr_array(
        (np.ones(blocks * width), (np.repeat(np.arange(blocks), width), np.arange(blocks * width))), (blocks, n)
    )
    return sparse.csr_array(noise + members @ features)


def blurred_spikes(n, size, seed):
    """The arguments of `blind_deconvolution`."""
    rng = np.random.default_rng(seed)
    kernel, spikes = rng.standard_normal(size), rng.standard_normal(n) * (rng.random(n) < 0.3 / size)
    signal = np.fft.irfft(np.fft.rfft(kernel / np.linalg.norm(kernel), n) * np.fft.rfft(spikes), n)
    return {"signal": signal + 0.005 * rng.standard_normal(n), "kernel_size": size, "alpha": 0.05}


def blobs(n, count, seed):
    """The arguments of `spectral_clustering`."""
    rng = np.random.default_rng(seed)
    points = rng.standard_normal((n, 10)) + 1.2 * rng.standard_normal((count, 10))[np.arange(n) % count]
    return {"affinity": np.exp(-cdist(points, points, "sqeuclidean") / 20), "n_clusters": count, "alpha": 0.5 / n}

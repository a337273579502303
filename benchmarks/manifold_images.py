"""Noisy images whose values lie on a manifold: a smooth background, a disc and a stripe."""

import numpy as np
from pymanopt import manifolds
from scipy.spatial.transform import Rotation


def picture(side, channels, rng, noise):
    """Coordinates in a flat space, without noise and with it."""
    across, down = np.meshgrid(*[np.linspace(-1, 1, side)] * 2)
    parts = np.stack([across, down, (across - 0.3) ** 2 + down**2 < 0.2, abs(across + down + 0.9) < 0.25], axis=-1)
    clean = 0.6 * parts @ rng.standard_normal((4, channels))
    return clean, clean + noise * rng.standard_normal(clean.shape)


def symmetric_exponential(entries):
    logs = np.zeros((*entries.shape[:-1], 3, 3))
    logs[..., *np.triu_indices(3)] = entries / 2
    values, vectors = np.linalg.eigh(logs + logs.mT)
    return vectors * np.exp(values)[..., None, :] @ vectors.mT


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def rotations(vectors):
    return Rotation.from_rotvec(vectors.reshape(-1, 3)).as_matrix().reshape(*vectors.shape, 3)


#: For each: the base manifold, the number of coordinates, and the map from those to points.
BASES = {
    "sphere": (manifolds.Sphere(3), 3, lambda v: unit(v + np.eye(3)[2])),
    "circle": (manifolds.ComplexCircle(1), 1, lambda v: np.exp(2j * v)),
    "rotations": (manifolds.SpecialOrthogonalGroup(3), 3, rotations),
    "tensors": (manifolds.SymmetricPositiveDefinite(3), 6, symmetric_exponential),
    "ball": (manifolds.PoincareBall(2), 2, lambda v: unit(v) * np.tanh(np.linalg.norm(v, axis=-1, keepdims=True) / 2)),
    "euclidean": (manifolds.Euclidean(3), 3, lambda v: v),
}


def image(name, side, seed=0, noise=0.2):
    """The base manifold, the image without noise, and the image with it."""
    base, channels, to_points = BASES[name]
    return base, *map(to_points, picture(side, channels, np.random.default_rng(seed), noise))

"""Denoises a field of diffusion tensors, in square metres per second."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import EllipseCollection
from scipy.linalg import expm

import riemprox as rp

down, across = np.mgrid[:14, :14]
fibres = np.stack([-down - 1.0, across + 1.0], axis=-1) / np.hypot(down + 1, across + 1)[..., None]
in_bundle = abs(np.hypot(down, across) - 9) < 3
truth = 1e-9 * (0.4 * np.eye(2) + 1.6 * in_bundle[..., None, None] * fibres[..., None] * fibres[..., None, :])
root, noise = np.linalg.cholesky(truth), 0.2 * np.random.default_rng(0).standard_normal(truth.shape)
noisy = root @ expm(noise + noise.mT) @ root.mT

problem = rp.model("total_variation", manifold="positive_definite", data=noisy, alpha=0.3)
result = rp.solve(problem)
before, error = (problem.manifold.dist(x, truth) / 14 for x in (noisy, result.x))
print(f"Root mean square error {error:.2f}, from {before:.2f}.")

figure, panels = plt.subplots(1, 2, figsize=(7, 3.7), layout="constrained")
for panel, x, title in zip(panels, (noisy, result.x), ("Data", "Total variation"), strict=True):
    values, vectors = np.linalg.eigh(x.reshape(-1, 2, 2))
    short, long = np.sqrt(values.T / 2.5e-9)
    angles, centres = np.degrees(np.arctan2(vectors[:, 1, 1], vectors[:, 0, 1])), np.c_[across.flat, down.flat]
    ellipses = EllipseCollection(long, short, angles, units="xy", offsets=centres, offset_transform=panel.transData)
    panel.add_collection(ellipses).set(array=long / short, clim=(1, 2.5))
    panel.set(title=title, xlim=(-1, 14), ylim=(-1, 14), aspect=1, xticks=[], yticks=[])
plt.savefig("tensor_field.png")

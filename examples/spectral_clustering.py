"""Sparse spectral clustering: an l1 penalty on `X X'` leaves only the pairs that are in one cluster."""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.pairwise import rbf_kernel

import riemprox as rp

points, truth = make_blobs(150, centers=[(0, 0), (4, 0), (2, 4)], cluster_std=0.8, random_state=0)

problem = rp.model("spectral_clustering", affinity=rbf_kernel(points, gamma=0.5), n_clusters=3, alpha=0.003)
result = rp.solve(problem)
labels = np.abs(result.x).argmax(axis=1)
print(f"Adjusted Rand index {adjusted_rand_score(truth, labels):.2f}.")

plt.scatter(*points.T, c=labels)
plt.savefig("spectral_clustering.png")

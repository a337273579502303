"""Sparse spectral clustering from `Problem`: an l1 penalty turns the spectral embedding into labels."""

import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np
from pymanopt.manifolds import Stiefel
from scipy.sparse.csgraph import laplacian
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.pairwise import rbf_kernel

import riemprox as rp

points, truth = make_blobs(150, centers=[(0, 0), (4, 0), (2, 4)], cluster_std=0.8, random_state=0)
graph = laplacian(rbf_kernel(points, gamma=0.5), normed=True)
embedding = np.linalg.eigh(graph)[1][:, :3]

problem = rp.Problem(Stiefel(150, 3), lambda x: anp.trace(x.T @ graph @ x), rp.penalties.L1(0.05), start=embedding)
result = rp.solve(problem)
labels = np.abs(result.x).argmax(axis=1)
print(f"Adjusted Rand index {adjusted_rand_score(truth, labels):.2f}, sparsity {result.sparsity:.2f}.")

plt.scatter(*points.T, c=labels)
plt.savefig("spectral_clustering.png")

"""Orthogonal nonnegative factorization: each row of X has one nonzero, which names its cluster."""

import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np
from pymanopt.manifolds import Stiefel
from sklearn.metrics import adjusted_rand_score

import riemprox as rp

rng, truth = np.random.default_rng(0), np.repeat(np.arange(4), 15)
data = rng.uniform(0.5, 1.5, (60, 1)) * rng.exponential(size=(4, 30))[truth] + rng.uniform(0, 0.5, (60, 30))

# With X'X = I, the best H in |data - X H|^2 is X' data, which leaves this.
problem = rp.Problem(Stiefel(60, 4), lambda x: -anp.sum((data.T @ x) ** 2), rp.penalties.Box(0, None))
result = rp.solve(problem, n_starts=3)
score = adjusted_rand_score(truth, result.x.argmax(axis=1))
print(f"Adjusted Rand index {score:.2f}, sparsity {result.sparsity:.2f}.")

plt.imshow(result.x.T, aspect="auto", interpolation="none")
plt.savefig("nonnegative_factorization.png")

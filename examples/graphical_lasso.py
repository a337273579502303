"""Find which variables depend on each other directly: the nonzeros of a precision matrix."""

import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np
from pymanopt.manifolds import SymmetricPositiveDefinite

import riemprox as rp

n = 15
truth = np.eye(n) + 0.3 * (np.eye(n, k=1) + np.eye(n, k=-1))
sample = np.cov(np.random.default_rng(0).multivariate_normal(np.zeros(n), np.linalg.inv(truth), 3000).T)

problem = rp.Problem(
    SymmetricPositiveDefinite(n),
    lambda x: anp.sum(sample * x) - anp.linalg.slogdet(x)[1],
    rp.penalties.L1(0.12 * (1 - np.eye(n))),
)
result = rp.solve(problem)
found, edges = np.triu(result.x != 0, 1), np.triu(truth != 0, 1)
missed, false = (edges & ~found).sum(), (found & ~edges).sum()
print(f"Found {edges.sum() - missed} of {edges.sum()} edges, and {false} false ones.")

plt.imshow(np.where(result.x == 0, np.nan, result.x))
plt.savefig("graphical_lasso.png")

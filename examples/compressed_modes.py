"""Localized functions that span the low-energy states of a free electron on a ring."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse

import riemprox as rp

n, length = 256, 50.0
second = sparse.diags_array([1.0, 1.0, -2.0, 1.0, 1.0], offsets=[1 - n, -1, 0, 1, n - 1], shape=(n, n))
hamiltonian = -second / (2 * (length / n) ** 2)

result = rp.solve(rp.model("compressed_modes", hamiltonian=hamiltonian, n_modes=4, alpha=0.1))
print(f"F = {result.objective:.4f}, sparsity {result.sparsity:.2f}. {result.message}")

plt.plot(np.linspace(0, length, n, endpoint=False), rp.costs.fix_signs(result.x))
plt.title("Compressed modes")
plt.savefig("compressed_modes.png")

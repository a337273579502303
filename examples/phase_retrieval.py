"""Recover a sparse complex signal from the moduli of its measurements."""

import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np
from pymanopt.manifolds import ComplexEuclidean

import riemprox as rp

rng, m, n = np.random.default_rng(0), 300, 100
truth = np.zeros(n, dtype=complex)
truth[rng.choice(n, 4, replace=False)] = np.exp(2j * np.pi * rng.random(4))
a = rng.standard_normal((m, n, 2)) @ [1, 1j] / 2**0.5
power = np.abs(a @ truth) ** 2

# The start is the leading eigenvector of the weighted measurements, on the entries that they weigh most.
weighted = a.conj().T * (power - power.mean()) @ a
likely, start = np.argsort(weighted.diagonal().real)[-8:], np.zeros(n, dtype=complex)
start[likely] = np.linalg.eigh(weighted[np.ix_(likely, likely)])[1][:, -1] * power.mean() ** 0.5

problem = rp.Problem(ComplexEuclidean(n), lambda z: anp.mean((anp.abs(a @ z) ** 2 - power) ** 2), rp.penalties.L1(0.3))
found = rp.solve(problem, x0=start).x
found = found * np.exp(1j * np.angle(np.vdot(found, truth)))  # moduli leave one phase open
error = np.linalg.norm(found - truth) / np.linalg.norm(truth)
print(f"Relative error {error:.3f}, with {np.count_nonzero(found)} nonzeros for 4.")

plt.plot(np.abs(truth), "o", color="silver")
plt.stem(np.abs(found), markerfmt=".")
plt.savefig("phase_retrieval.png")

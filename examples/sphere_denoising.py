"""Total variation of a signal of directions: unit vectors that jump a few times."""

import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np
from pymanopt.manifolds import Oblique

import riemprox as rp

rng = np.random.default_rng(0)
truth = np.repeat(rng.standard_normal((3, 4)), 30, axis=1)
truth /= np.linalg.norm(truth, axis=0)
noisy = truth + 0.2 * rng.standard_normal(truth.shape)
noisy /= np.linalg.norm(noisy, axis=0)

variation = rp.penalties.Composed(rp.penalties.L21(2.0), lambda x: (x[:, 1:] - x[:, :-1]).T)
result = rp.solve(rp.Problem(Oblique(3, 120), lambda x: anp.sum((x - noisy) ** 2), variation), x0=noisy)
before, error = (np.degrees(np.arccos((x * truth).sum(axis=0))).mean() for x in (noisy, result.x))
print(f"Mean error {error:.1f} degrees, from {before:.1f}.")

plt.plot(noisy.T, ".", color="silver")
plt.plot(result.x.T)
plt.savefig("sphere_denoising.png")

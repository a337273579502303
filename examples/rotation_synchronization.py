"""Recover 20 rotations from noisy relative ones, of which a quarter are arbitrary."""

import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np
from pymanopt.manifolds import SpecialOrthogonalGroup
from scipy.spatial.transform import Rotation

import riemprox as rp

rng, count = np.random.default_rng(0), 20
truth = Rotation.random(count, rng).as_matrix()
i, j = np.triu_indices(count, 1)
noise = Rotation.from_rotvec(0.005 * rng.standard_normal((len(i), 3))).as_matrix()
relative = noise @ truth[i] @ truth[j].mT
wrong = rng.random(len(i)) < 0.25
relative[wrong] = Rotation.random(wrong.sum(), rng).as_matrix()


def misfits(rotations):
    """One row for each pair, so that l21 sums their norms."""
    return anp.reshape(rotations[i] - anp.matmul(relative, rotations[j]), (-1, 9))


def errors(result):
    """In degrees, after the one rotation that relative measurements leave open."""
    offsets = Rotation.from_matrix(truth.mT @ result.x)
    return np.degrees((offsets.mean().inv() * offsets).magnitude())


manifold = SpecialOrthogonalGroup(3, k=count)
squares = rp.solve(rp.Problem(manifold, lambda rotations: anp.sum(misfits(rotations) ** 2)))
robust = rp.solve(rp.Problem(manifold, None, rp.penalties.Composed(rp.penalties.L21(1.0), misfits)), x0=squares)
error = errors(robust).mean()
print(f"Mean error {error:.2f} degrees; least squares has {errors(squares).mean():.1f}.")

plt.semilogy(errors(squares), "o", color="silver", label="least squares")
plt.semilogy(errors(robust), "o", label="sum of norms")
plt.ylabel("error of each rotation, degrees")
plt.legend()
plt.savefig("rotation_synchronization.png")

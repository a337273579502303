"""Recover a picture of low rank from a quarter of its pixels, of which a tenth are wild."""

import matplotlib.pyplot as plt
import numpy as np

import riemprox as rp

rng = np.random.default_rng(0)
y, x = np.mgrid[0:1:150j, 0:1:200j]
truth = np.sin(9 * x + 6 * y) + np.sign(np.sin(12 * x) * np.sin(9 * y + 1))
observed = truth + 5 * rng.standard_normal(truth.shape) * (rng.random(truth.shape) < 0.1)
observed[rng.random(truth.shape) > 0.25] = np.nan

result = rp.solve(rp.model("matrix_completion", observed=observed, rank=3, loss="l1"))
u, s, vt = result.x
recovered = u * s @ vt
error = np.abs(recovered - truth).max()
print(f"The largest error is {error:.1e}. {result.message}")

pictures = {"Observed": observed, "Recovered": recovered, "Observed less recovered": observed - recovered}
for axes, (title, picture) in zip(plt.subplots(1, 3, figsize=(9, 2.6))[1], pictures.items(), strict=True):
    axes.imshow(picture, vmin=-2, vmax=2, interpolation="nearest")
    axes.set(title=title, xticks=[], yticks=[])
plt.tight_layout()
plt.savefig("robust_completion.png")

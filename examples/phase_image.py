"""Denoises a wrapped phase image, and fills in a hole."""

import matplotlib.pyplot as plt
import numpy as np

import riemprox as rp

across, down = np.meshgrid(*[np.linspace(-1, 1, 48)] * 2)
truth = np.exp(1j * (4 * across + 2.5 * ((across - 0.2) ** 2 + down**2 < 0.25)))
observed = (abs(across + 0.65) > 0.12) | (abs(down) > 0.3)
noisy = np.where(observed, truth * np.exp(0.5j * np.random.default_rng(0).standard_normal(truth.shape)), np.nan)

result = rp.solve(rp.model("total_variation", manifold="circle", data=noisy, alpha=0.5, observed=observed))
before, error = (np.nanmean(np.abs(np.angle(x * truth.conj()))) for x in (noisy, result.x))
print(f"Mean error {error:.2f} radians, from {before:.2f}.")

figure, panels = plt.subplots(1, 2, figsize=(7, 3.2), layout="constrained")
for panel, x, title in zip(panels, (noisy, result.x), ("Data", "Total variation"), strict=True):
    shown = panel.imshow(np.angle(x), cmap="hsv", vmin=-np.pi, vmax=np.pi, interpolation="nearest")
    panel.set(title=title, xticks=[], yticks=[])
figure.colorbar(shown, label="phase")
plt.savefig("phase_image.png")

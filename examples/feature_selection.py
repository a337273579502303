"""The pixels that three components of the handwritten digits share."""

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits

import riemprox as rp

images = load_digits().data
data = (images - images.mean(axis=0)) / (len(images) - 1) ** 0.5

result = rp.solve(rp.model("feature_selection", data=data, n_components=3, alpha=40.0))
print(f"{result.x.any(axis=1).sum()} of 64 pixels are used. {result.message}")

figure, panels = plt.subplots(1, 3, figsize=(8, 3))
for panel, loadings in zip(panels, result.x.T, strict=True):
    panel.imshow(loadings.reshape(8, 8), cmap="RdBu", vmin=-0.5, vmax=0.5)
figure.savefig("feature_selection.png")

"""Sparse components of the handwritten digits, and the trade between sparsity and variance."""

import warnings

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits

import riemprox as rp

warnings.filterwarnings("ignore", ".* constant feature")  # three corner pixels are always blank
images = load_digits().data
dense, sparse = rp.SparsePCA(4, alpha=0).fit(images), rp.SparsePCA(4, n_nonzero=12).fit(images)
path = rp.SparsePCA(4).path(images)
for alpha, sparsity, shares in zip(path.alphas, path.sparsity, path.explained_variance_ratio, strict=True):
    print(f"alpha {alpha:6.1f}: sparsity {sparsity:.2f}, variance {shares.sum():.1%}")

figure, rows = plt.subplots(2, 4, figsize=(6, 3.3), layout="constrained", subplot_kw={"xticks": [], "yticks": []})
for panels, fit, name in zip(rows, (dense, sparse), ("PCA", "12 pixels each"), strict=True):
    panels[0].set_ylabel(name)
    for panel, loadings, share in zip(panels, fit.components_, fit.explained_variance_ratio_, strict=True):
        panel.imshow(loadings.reshape(8, 8), cmap="RdBu", vmin=-0.5, vmax=0.5)
        panel.set_title(f"{share:.1%} of variance", fontsize=9)
figure.savefig("components.png", dpi=90)

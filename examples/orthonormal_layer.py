"""A PyTorch layer with orthonormal, sparse weights, trained on minibatches of the digits. It needs `torch`."""

import matplotlib.pyplot as plt
import numpy as np
import torch
from pymanopt.manifolds import Euclidean, Product, Stiefel
from sklearn.datasets import load_digits

import riemprox as rp

images, digits = load_digits(return_X_y=True)
images = (images - images[:1400].mean(axis=0)) / 16
network = torch.nn.Sequential(torch.nn.Linear(64, 12, bias=False), torch.nn.Tanh(), torch.nn.Linear(12, 10, bias=False))


def scores(layer, head, batch):
    return torch.func.functional_call(network, {"0.weight": layer.T, "2.weight": head}, batch)


def loss(layer, head, batch, labels):
    return torch.nn.functional.cross_entropy(scores(layer, head, batch), labels) + 2e-3 * head.square().sum()


manifold = Product([Stiefel(64, 12), Euclidean(10, 12)])
cost = rp.costs.Mean(loss, images[:1400], digits[:1400])
problem = rp.Problem(manifold, cost, [rp.penalties.L1(0.004), None])
result = rp.solve(problem, [{"name": "stochastic", "batch": 128, "max_iter": 300}, "auto"], tol=1e-3)

layer, head = result.x
guesses = scores(*map(torch.tensor, (layer, head, images[1400:]))).argmax(dim=1).numpy()
accuracy, zeros = np.mean(guesses == digits[1400:]), np.mean(layer == 0)
print(f"{result.message} {zeros:.0%} of the layer is zero, and {accuracy:.0%} of unseen digits are right.")

figure, panels = plt.subplots(2, 6, figsize=(7, 2.6), layout="constrained")
for panel, weights in zip(panels.flat, layer.T, strict=True):
    panel.imshow(weights.reshape(8, 8), cmap="RdBu_r", vmin=-0.8, vmax=0.8)
    panel.set(xticks=[], yticks=[])
figure.savefig("orthonormal_layer.png", dpi=90)

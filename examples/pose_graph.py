"""A robot drives five times round a flower, and a fifth of the loops that it closes are false."""

import matplotlib.pyplot as plt
import numpy as np

import riemprox as rp

rng = np.random.default_rng(0)
n, lap = 600, 120
angle = 2 * np.pi * np.arange(n) / lap
truth = (10 + 3 * np.cos(5 * angle) + angle / 10) * np.exp(1j * angle)
truth -= truth[0]
edges = np.array([(i, i + 1) for i in range(n - 1)] + [(i, i + lap) for i in range(0, n - lap, 4)])
i, j = edges.T
turns = angle[j] - angle[i] + 0.03 * rng.standard_normal(len(i))
steps = (truth[j] - truth[i]) * np.exp(-1j * angle[i]) + 0.03 * rng.standard_normal((len(i), 2)) @ [1, 1j]
false = np.arange(n - 1, len(edges), 5)
edges[false, 1] = (edges[false, 1] + rng.integers(20, 100, len(false))) % n

rotations = np.moveaxis([[np.cos(turns), -np.sin(turns)], [np.sin(turns), np.cos(turns)]], -1, 0)
translations = np.column_stack([steps.real, steps.imag])
problem = rp.model("pose_graph", graph=(edges, rotations, translations, 500.0, 1000.0), robust=True)
result = rp.solve(problem)
rejected = problem.rejected(result.x)
print(f"{len(rejected)} edges were rejected, and {len(false)} are false. {result.message}")

odometry = np.cumsum(np.r_[0, steps[: n - 1] * np.exp(1j * np.cumsum(np.r_[0, turns[: n - 2]]))])
paths = {"Odometry alone": odometry, "Optimized, with the rejected edges": result.x[1] @ [1, 1j]}
for axes, (title, path) in zip(plt.subplots(1, 2, figsize=(8, 4))[1], paths.items(), strict=True):
    axes.plot(path.real, path.imag, linewidth=0.8)
    axes.set(title=title, aspect="equal", xticks=[], yticks=[])
axes.plot(path.real[edges[rejected].T], path.imag[edges[rejected].T], color="tab:red", linewidth=0.5)
plt.tight_layout()
plt.savefig("pose_graph.png")

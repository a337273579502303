"""Find the plane that holds half of the points, when the other half are outliers."""

import matplotlib.pyplot as plt
import numpy as np

import riemprox as rp

rng = np.random.default_rng(0)
basis = np.linalg.qr(rng.standard_normal((3, 3)))[0]
points = np.vstack([rng.standard_normal((200, 2)) @ basis[:, :2].T, rng.standard_normal((200, 3))])
points /= np.linalg.norm(points, axis=1, keepdims=True)

result = rp.solve(rp.model("robust_subspace", data=points, codimension=1))
print(f"The normal is off by {np.linalg.norm(basis[:, :2].T @ result.x):.1e}. {result.message}")

plt.scatter(points @ basis[:, 0], points @ result.x, c=np.repeat(["tab:blue", "silver"], 200), s=10)
plt.xlabel("along the planted plane")
plt.ylabel("along the normal found")
plt.savefig("robust_subspace.png")

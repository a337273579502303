"""Least squares on one agent's messages recovers its covariance under manpg_ada, and not under dssal1.

This repeats Figure 1 of Wang, Liu and Zhang, "A Communication-Efficient and Privacy-Aware Distributed
Algorithm for Sparse PCA". The observer knows each shared point Z and the agent's message S, and solves C Z = S.
"""

import matplotlib.pyplot as plt
import numpy as np

import riemprox as rp

n, p, agents = 30, 6, 4
rng = np.random.default_rng(0)
data = rng.standard_normal((400, n)) * 1.05 ** -np.arange(n) @ np.linalg.qr(rng.standard_normal((n, n)))[0]
data /= np.linalg.norm(data, axis=0)
covariance = data[:100].T @ data[:100]


def overheard(solver):
    """The shared points of up to 100 rounds, and what the first agent sent at each."""
    points, messages = [], []

    def overhear(agent, point, message):
        if agent == 0:
            points.append(point)
            messages.append(message)

    problem = rp.model("distributed_sparse_pca", data=data, n_components=p, alpha=0.3, agents=agents)
    problem.team.listener = overhear
    rp.solve(problem, solver)
    return points[:100], messages[:100]


def error(guess):
    return np.linalg.norm(guess - covariance) / np.linalg.norm(covariance)


def least_squares(points, messages):
    return np.linalg.lstsq(np.hstack(points).T, np.hstack(messages).T)[0]


errors = {}
for solver in ("manpg_ada", "dssal1"):
    points, messages = overheard(solver)
    rounds = range(1, len(points) + 1)
    errors[solver] = [error(least_squares(points[:k], messages[:k])) for k in rounds]
    print(f"{solver}: least relative error in the agent's covariance {min(errors[solver]):.1e}")
    plt.semilogy(rounds, errors[solver], label=solver)
plt.xlabel("rounds overheard")
plt.ylabel("relative error in the agent's covariance")
plt.legend()
plt.savefig("privacy.png")

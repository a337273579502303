"""Solvers written from their pages in the manual, with NumPy alone, take the steps of the bundled ones."""

import numpy as np
import pytest
from scipy.linalg import polar, solve_sylvester

import riemprox as rp
from support import factor_data, quietly

# The supports overlap at this alpha. Where they are disjoint, Uzawa's plain steps take too long.
DATA, ALPHA, STEPS = factor_data(), 0.1, 25
PROBLEM = rp.model("sparse_pca", data=DATA, n_components=3, alpha=ALPHA)
START, L = polar(PROBLEM.start() + 0.2 * np.random.default_rng(0).standard_normal((24, 3)))[0], PROBLEM.lipschitz


def objective(x):
    return -np.sum((DATA @ x) ** 2) + ALPHA * np.abs(x).sum()


def gradient(x):
    return -2 * DATA.T @ (DATA @ x)


def prox(v, t):
    return np.sign(v) * np.maximum(np.abs(v) - t * ALPHA, 0)


def normal_part(x, v):
    return (x.T @ v + v.T @ x) / 2


def retract(x, eta):
    return polar(x + eta)[0]


def inverse_retract(x, y):
    return y @ solve_sylvester(x.T @ y, y.T @ x, 2 * np.eye(3)) - x


def step(x, s, weight):
    t, multiplier = s / weight, np.zeros((3, 3))
    for _ in range(10_000):
        eta = prox(x - t * (gradient(x) - x @ multiplier), t) - x
        multiplier = multiplier - normal_part(x, eta) / t
        if np.abs(normal_part(x, eta)).max() < 1e-14:
            return eta
    raise AssertionError("Uzawa's steps did not solve the subproblem.")


def manpg_iteration(x, s, weight):
    eta, a = step(x, s, weight), 1.0
    while objective(retract(x, a * eta)) > objective(x) - 1e-4 * a * weight * np.sum(eta**2) / s:
        a /= 2
    return retract(x, a * eta), min(1.02 * s, 1) if a == 1 else s * np.sqrt(max(a, 0.1))


def manpg(x, weight):
    s = 1.0
    while True:
        x, s = manpg_iteration(x, s, weight)
        yield x


def amanpg(x, weight):
    y, z, s, theta, last = x, x, 1.0, 1.0, None
    for k in range(STEPS):
        if k % 5 == 0:
            w, s = manpg_iteration(z, s, weight)
            if objective(w) < objective(x):
                x, y, theta = w, w, 1.0
            z = x
        eta = step(y, s, weight)
        if last is not None and (size := np.linalg.norm(eta)) > (before := np.linalg.norm(last)):
            s *= 0.8 if np.vdot(eta, last) < -0.9 * size * before else 1
        ahead, next_theta, last = retract(y, eta), (1 + np.sqrt(1 + 4 * theta**2)) / 2, eta
        y = retract(ahead, (1 - theta) / next_theta * inverse_retract(ahead, x))
        x, theta = ahead, next_theta
        yield x


def radmm(x, rho):
    z, u, eta, gamma = x, 0 * x, 1 / (2 * rho), 1e-12 / rho
    while True:
        slope = gradient(x) + u + rho * (x - z)
        x = retract(x, -eta * (slope - x @ normal_part(x, slope)))
        z = (prox(x + u / rho, gamma + 1 / rho) + gamma * (u + rho * x)) / (1 + gamma * rho)
        u = u + rho * (x - z)
        yield x


# With too small a constant, the search backtracks and the scale changes.
@pytest.mark.parametrize(("written", "constant"), [(manpg, L), (manpg, L / 40), (amanpg, L), (radmm, L)])
def test_a_solver_written_from_its_page_takes_the_same_steps(written, constant):
    problem, seen = rp.Problem(PROBLEM.manifold, PROBLEM.f, PROBLEM.penalty, lipschitz=constant), []
    backend = "auto" if written is radmm else {"name": "ssn", "tol": 0.0}
    quietly(
        problem, written.__name__, backend, x0=START, tol=1e-9, max_iter=STEPS, callback=lambda now: seen.append(now.x)
    )
    assert len(seen) == STEPS and np.abs(seen[-1] - seen[0]).max() > 0.1
    assert all(
        np.allclose(ours, theirs, rtol=0, atol=1e-9)
        for ours, theirs in zip(written(START, constant), seen, strict=False)
    )

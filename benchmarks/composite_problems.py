"""Problems `f(x) + g(c(x))` as a user would state them, each with the method that its specialists use.

A problem is made from a generator and a `scale`, with which its residuals grow in proportion.
"""

from collections.abc import Callable
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from pymanopt import manifolds
from scipy import linalg, optimize, sparse, spatial
from scipy.spatial.transform import Rotation
from sklearn import covariance

import riemprox as rp
from riemprox.penalties import L1, L21, Cauchy, Composed, Huber, Nuclear


class Race(NamedTuple):
    problem: rp.Problem
    start: object
    #: Returns the specialist's point.
    specialist: Callable


def orthonormal(matrix):
    return linalg.polar(matrix)[0]


def spoil(rng, values, share, size):
    return values + size * rng.standard_normal(values.shape) * (rng.random(values.shape) < share)


def _completion(rng, scale, rank=4):
    """Returns the observed entries, a spectral start, and the method of Tong, Ma and Chi (2021), "Low-Rank Matrix
    Recovery with Scaled Subgradient Methods".
    """
    shape = 400 * scale, 300 * scale
    count = 25_000 * scale
    rows, columns = np.unravel_index(np.sort(rng.choice(np.prod(shape), count, replace=False)), shape)
    a, b = (rng.standard_normal((side, rank)) for side in shape)
    seen = spoil(rng, np.vecdot(a[rows], b[columns]), 0.05, 8.0)
    density = count / np.prod(shape)
    pattern = sparse.csr_array((np.clip(seen, -5, 5) / density, (rows, columns)), shape)
    u, s, vt = sparse.linalg.svds(pattern, rank, random_state=0)

    def scaled_subgradients():
        a = u * np.sqrt(s)
        b = vt.T * np.sqrt(s)
        for k in range(150):
            pattern.data = 0.5 * 0.9**k / density * np.sign(np.vecdot(a.take(rows, 0), b.take(columns, 0)) - seen)
            a, b = a - pattern @ b @ np.linalg.inv(b.T @ b), b - pattern.T @ a @ np.linalg.inv(a.T @ a)
        return [a, b]

    return rows, columns, seen, (u, s, vt), scaled_subgradients


def completion_in_factors(rng, scale):
    rows, columns, seen, (u, s, vt), specialist = _completion(rng, scale)
    start = [u * np.sqrt(s), vt.T * np.sqrt(s)]
    space = manifolds.Product([manifolds.Euclidean(*each.shape) for each in start])
    misfit = Composed(L1(1.0), lambda a, b: anp.sum(a[rows] * b[columns], axis=1) - seen)
    return Race(rp.Problem(space, None, misfit), start, specialist)


def completion_of_fixed_rank(rng, scale):
    rows, columns, seen, start, in_factors = _completion(rng, scale)

    def specialist():
        a, b = in_factors()
        basis, triangle = np.linalg.qr(b)
        u, s, turn = np.linalg.svd(a @ triangle.T, full_matrices=False)
        return u, s, turn @ basis.T

    space = manifolds.FixedRankEmbedded(len(start[0]), start[2].shape[1], len(start[1]))
    misfit = Composed(L1(1.0), lambda u, s, vt: anp.einsum("ek,ke->e", u[rows] * s, vt[:, columns]) - seen)
    return Race(rp.Problem(space, None, misfit), start, specialist)


def robust_subspace(rng, scale, size=120, rank=6):
    """Lerman and Maunu (2018), "Fast, Robust and Non-convex Subspace Recovery"."""
    inliers = rng.standard_normal((650 * scale, rank)) @ orthonormal(rng.standard_normal((rank, size)))
    points = np.vstack([inliers / rank**0.5, rng.standard_normal((350 * scale, size)) / size**0.5])

    def leading(weights):
        return linalg.eigh((points.T * weights) @ points, subset_by_index=(size - rank, size - 1))[1]

    def reweighted():
        basis = start
        for _ in range(8):
            basis = leading(1 / (np.linalg.norm(points - points @ basis @ basis.T, axis=1) + 1e-12))
        return basis

    start = leading(1.0)
    distances = Composed(L21(1.0), lambda basis: points - anp.dot(anp.dot(points, basis), basis.T))
    return Race(rp.Problem(manifolds.Grassmann(size, rank), None, distances), start, reweighted)


def rotation_averaging(rng, scale):
    """After Chatterjee and Govindu (2018), "Robust Relative Rotation Averaging"."""
    count = 200 * scale
    first = np.tile(np.arange(count), 7)
    second = (first + np.repeat([1, 2, 4, 7, 11, 16, 22], count)) % count
    truth = Rotation.random(count, rng)
    noise = Rotation.from_rotvec(spoil(rng, rng.normal(0, 0.02, (len(first), 3)), 0.04, 2.0))
    measured = (noise * truth[first] * truth[second].inv()).as_matrix()
    start = (truth * Rotation.from_rotvec(rng.normal(0, 0.1, (count, 3)))).as_matrix()
    nodes = sparse.eye_array(count, format="csr")
    edges = nodes[first] - nodes[second]

    def reweighted():
        poses = start
        for _ in range(80):
            left = poses[first].mT @ measured @ poses[second]
            weighted = edges.T.multiply(1 / (np.linalg.norm(left - np.eye(3), axis=(1, 2)) + 1e-9))
            axes = (left - left.mT)[:, (2, 0, 1), (1, 2, 0)] / 2
            turns = sparse.linalg.spsolve((weighted @ edges + 1e-7 * nodes).tocsc(), weighted @ axes)
            poses = poses @ Rotation.from_rotvec(turns).as_matrix()
        return poses

    chords = Composed(L21(1.0), lambda poses: (poses[first] - measured @ poses[second]).reshape(-1, 9))
    return Race(rp.Problem(manifolds.SpecialOrthogonalGroup(3, k=count), None, chords), start, reweighted)


def low_rank_plus_sparse(rng, scale):
    """Lin, Chen and Ma (2010), "The Augmented Lagrange Multiplier Method for Exact Recovery of Corrupted Low-Rank
    Matrices".
    """
    side = round(120 * scale**0.5)
    whole = spoil(rng, rng.standard_normal((side, 6)) @ rng.standard_normal((6, side)), 0.06, 15.0)
    alpha = side**-0.5

    def multipliers():
        step = 0.8 * sparse.linalg.svds(whole, 1, return_singular_vectors=False, random_state=0)[0]
        dual = outliers = np.zeros_like(whole)
        for _ in range(32):
            u, s, vt = np.linalg.svd(whole - outliers + step * dual)
            kept = s > step
            low = (u[:, kept] * (s[kept] - step)) @ vt[kept]
            shifted = whole - low + step * dual
            dual = np.clip(shifted / step, -alpha, alpha)
            outliers = shifted - step * dual
            step /= 1.5
        return low

    penalty = Nuclear(1.0) + Composed(L1(alpha), lambda low: whole - low)
    return Race(rp.Problem(manifolds.Euclidean(side, side), None, penalty), np.zeros_like(whole), multipliers)


def orthogonal_dictionary(rng, scale, size=30):
    """Li et al. (2021), "Weakly Convex Optimization over Stiefel Manifold Using Riemannian Subgradient-Type
    Methods".
    """
    count = 2000 * scale
    samples = spoil(rng, np.zeros((count, size)), 0.25, 1.0) @ orthonormal(rng.standard_normal((size, size)))
    start = orthonormal(rng.standard_normal((size, size)))

    def subgradients():
        atoms = start
        for k in range(220):
            slope = samples.T @ np.sign(samples @ atoms)
            atoms = orthonormal(atoms - 4 * 0.93**k / count * (slope - atoms @ slope.T @ atoms))
        return atoms

    codes = Composed(L1(1.0), lambda atoms: anp.dot(samples, atoms))
    return Race(rp.Problem(manifolds.Stiefel(size, size), None, codes), start, subgradients)


def graphical_lasso(rng, scale):
    """scikit-learn's coordinate descent."""
    size = round(70 * scale**0.5)
    precision = linalg.toeplitz(np.r_[1.0, 0.35, 0.0, 0.1, np.zeros(size - 4)])
    draws = rng.standard_normal((3 * size, size)) @ np.linalg.inv(linalg.cholesky(precision)).T
    sample = np.corrcoef(draws, rowvar=False)

    def likelihood(x):
        return anp.sum(x * sample) - anp.linalg.slogdet(x)[1]

    problem = rp.Problem(manifolds.SymmetricPositiveDefinite(size), likelihood, L1(0.12 * (1 - np.eye(size))))
    return Race(problem, np.eye(size), lambda: covariance.graphical_lasso(sample, 0.12, tol=1e-5, enet_tol=1e-7)[1])


def median_regression(rng, scale, size=60):
    """Portnoy and Koenker (1997), "The Gaussian Hare and the Laplacian Tortoise": interior points on the dual."""
    count = 4000 * scale
    design = rng.standard_normal((count, size)) * 10 ** rng.uniform(-1, 1, size)
    response = design @ rng.standard_normal(size) + rng.standard_t(2, count)

    def interior_points():
        beta = np.linalg.solve(design.T @ design, design.T @ response)
        residual = response - design @ beta
        slacks = np.ones((2, count))
        parts = np.maximum([residual, -residual], 0) + np.abs(residual).mean() / 10
        while (gap := np.vdot(slacks, parts)) > 3e-7 * parts.sum():
            wanted = 0.1 * gap / parts.size / slacks - parts
            ratios = parts / slacks
            weights = 1 / ratios.sum(0)
            pull = wanted[1] - wanted[0]
            rooted = design * np.sqrt(weights)[:, None]
            move = linalg.solve(rooted.T @ rooted, design.T @ (weights * pull), assume_a="pos")
            to_slacks = np.outer([-1, 1], weights * (pull - design @ move))
            to_parts = wanted - ratios * to_slacks
            primal, dual = (0.99 / max(np.max(-d / v), 0.99) for d, v in ((to_parts, parts), (to_slacks, slacks)))
            beta += primal * move
            parts += primal * to_parts
            slacks += dual * to_slacks
        return beta

    misfit = Composed(L1(1.0), lambda beta: design @ beta - response)
    return Race(rp.Problem(manifolds.Euclidean(size), None, misfit), np.zeros(size), interior_points)


def sensor_network(rng, scale):
    """Positions from distances to neighbours, some of them wild, by SciPy's `least_squares` with its Jacobian."""
    count = 300 * scale
    truth = rng.uniform(0, count**0.5, (count, 2))
    first, second = spatial.KDTree(truth).query_pairs(2.4, output_type="ndarray").T
    lengths = np.linalg.norm(truth[first] - truth[second], axis=1)
    ranges = spoil(rng, lengths + rng.normal(0, 0.01, len(first)), 0.05, 0.3)
    start = truth + rng.normal(0, 0.03, truth.shape)
    anchors = np.arange(0, count, 10)

    def residuals(places):
        gaps = anp.sqrt(anp.sum((places[first] - places[second]) ** 2, axis=1)) - ranges
        return anp.concatenate([gaps, anp.ravel(places[anchors] - truth[anchors])])

    entries = sparse.eye_array(2 * count, format="csr")
    along = [entries[2 * first + axis] - entries[2 * second + axis] for axis in (0, 1)]
    fixed = entries[(2 * anchors[:, None] + [0, 1]).ravel()]

    def jacobian(flat):
        dx, dy = (each @ flat for each in along)
        length = np.hypot(dx, dy)
        return sparse.vstack([along[0] * (dx / length)[:, None] + along[1] * (dy / length)[:, None], fixed], "csr")

    def trust_regions():
        options = {"loss": "huber", "f_scale": 0.03, "ftol": 1e-8}
        found = optimize.least_squares(lambda flat: residuals(flat.reshape(-1, 2)), start.ravel(), jacobian, **options)
        return found.x.reshape(-1, 2)

    problem = rp.Problem(manifolds.Euclidean(count, 2), None, Composed(Huber(1.0, 0.03), residuals))
    return Race(problem, start, trust_regions)


def phase_retrieval(rng, scale, size=200):
    """Davis, Drusvyatskiy, MacPhee and Paquette (2018), "Subgradient Methods for Sharp Weakly Convex Functions"."""
    count = 2000 * scale
    probes = rng.standard_normal((count, size))
    signal = orthonormal(rng.standard_normal((size, 1)))[:, 0]
    squares = np.abs(spoil(rng, (probes @ signal) ** 2, 0.1, 10.0))
    start = signal + rng.normal(0, 0.5 / size**0.5, size)

    def subgradients():
        x = start
        for k in range(100):
            images = probes @ x
            slope = (images * np.sign(images**2 - squares)) @ probes
            x = x - 0.2 * 0.87**k * slope / np.linalg.norm(slope)
        return x

    misfit = Composed(L1(1.0), lambda x: (probes @ x) ** 2 - squares)
    return Race(rp.Problem(manifolds.Euclidean(size), None, misfit), start, subgradients)


def image_denoising(rng, scale, alpha=0.15):
    """Chambolle and Pock (2011), "A First-Order Primal-Dual Algorithm for Convex Problems", Algorithm 2."""
    side = round(64 * scale**0.5)
    y, x = np.mgrid[:side, :side] / side
    noisy = (np.hypot(x - 0.4, y - 0.5) < 0.25) + 0.5 * (x > 0.7) + 0.3 * y + rng.normal(0, 0.1, x.shape)

    def slopes(image):
        corner = image[:-1, :-1]
        return anp.stack([image[1:, :-1] - corner, image[:-1, 1:] - corner], axis=-1)

    def primal_dual():
        image = ahead = noisy
        down, across = np.zeros((2, side - 1, side - 1))
        tau = 1.0
        for _ in range(3000):
            down += (ahead[1:, :-1] - ahead[:-1, :-1]) / (8 * tau)
            across += (ahead[:-1, 1:] - ahead[:-1, :-1]) / (8 * tau)
            kept = alpha / np.maximum(np.sqrt(down**2 + across**2), alpha)
            down *= kept
            across *= kept
            target = noisy.copy()
            target[:-1, :-1] += down + across
            target[1:, :-1] -= down
            target[:-1, 1:] -= across
            move = tau / (1 + tau) * (target - image)
            theta = (1 + tau) ** -0.5
            image = image + move
            ahead = image + theta * move
            tau *= theta
        return image

    variation = Composed(L21(alpha), slopes)
    problem = rp.Problem(manifolds.Euclidean(side, side), lambda image: anp.sum((image - noisy) ** 2) / 2, variation)
    return Race(problem, noisy, primal_dual)


def registration(rng, scale, delta=0.05):
    """A rigid motion between matched points, of which a third are false, by reweighted fits after Kabsch."""
    count = 20_000 * scale
    source = rng.standard_normal((count, 3))
    target = Rotation.random(random_state=rng).apply(source) + 2.0 + rng.normal(0, 0.02, source.shape)
    target[: count // 3] = rng.normal(2.0, 1.0, (count // 3, 3))

    def fit(weights):
        weights = weights / weights.sum()
        centre = weights @ source
        rotation = orthonormal((target.T * weights) @ (source - centre))
        return [rotation, weights @ target - rotation @ centre]

    def misfit(rotation, shift):
        return anp.dot(source, rotation.T) + shift - target

    def reweighted():
        motion = start
        for _ in range(5):
            left = misfit(*motion)
            motion = fit(1 / (delta**2 + np.vecdot(left, left)))
        return motion

    start = fit(np.ones(count))
    motions = manifolds.Product([manifolds.SpecialOrthogonalGroup(3), manifolds.Euclidean(3)])
    return Race(rp.Problem(motions, None, Composed(Cauchy(1.0, delta, rows=True), misfit)), start, reweighted)


RACES = {
    make.__name__: make
    for make in (
        completion_in_factors,
        completion_of_fixed_rank,
        robust_subspace,
        rotation_averaging,
        low_rank_plus_sparse,
        orthogonal_dictionary,
        graphical_lasso,
        median_regression,
        sensor_network,
        phase_retrieval,
        image_denoising,
        registration,
    )
}

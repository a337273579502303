"""The bundled models, through `solve` and through configs."""

from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from scipy import sparse

import riemprox as rp
from instances import blobs, blurred_spikes, canonical_pairs, decaying, free_electrons, gaussian, half_outliers
from made_up_graphs import by_gtsam, city_walk, g2o_lines, odometry_lines
from manifold_images import image

from .race import LIMIT, Group, Race, evaluations, side

#: A published method may take this many seconds. By then it is far behind.
PEER_LIMIT = 5
CYCLES = 4000


def components(rng, scale, m=20, n=200, alpha=1.0):
    return {"data": gaussian(side(m, scale), side(n, scale), rng), "n_components": 4, "alpha": alpha / scale**0.25}


def canonical(rng, scale):
    (x, y), _ = canonical_pairs(side(200, scale), side(200, scale), side(400, scale), rng)
    return {"x": x, "y": y, "n_components": 2, "alpha": 0.08}


def communities(rng, n, count=4, degree=12):
    """Four edges in five stay within a community."""
    ends = rng.integers(n, size=(2, n * degree // 2))
    inside = rng.random(ends.shape[1]) < 0.8
    ends[1, inside] += ends[0, inside] % count - ends[1, inside] % count
    half = sparse.coo_array((1.0 * (ends[0] != ends[1]), ends), (n, n))
    return (half + half.T).tocsr()


def groups_apart(rng, scale, count=3):
    n = side(30, scale)
    data = np.vstack([rng.standard_normal((4 * n, n)) * rng.lognormal(0, 0.7, n) for _ in range(count)])
    return {"data": data, "groups": np.repeat(np.arange(count), 4 * n), "n_components": 3, "alpha": 0.05}


def observed(rng, scale, rank=4):
    n = 500 * scale
    rows, columns = np.divmod(np.unique(rng.integers(n * n, size=50 * n)), n)
    left, right = rng.standard_normal((2, n, rank))
    values = np.vecdot(left[rows], right[columns]) + 0.05 * rng.standard_normal(len(rows))
    return {"observed": sparse.csr_array((values, (rows, columns)), (n, n)), "rank": rank}


def walk(rng, scale, d=2):
    graph = city_walk(3000 // d * scale, d, rng)[0]
    Path("walk.g2o").write_text("\n".join([*odometry_lines(graph), *g2o_lines(graph), ""]))
    return {"graph": "walk.g2o"}


def relative_rotations(rng, scale):
    graph = city_walk(1000 * scale, 3, rng)[0]
    return {"edges": graph["edges"], "rotations": graph["rotations"]}


def directions(rng, scale):
    return {"manifold": "sphere", "data": image("sphere", side(32, scale), rng)[2]}


def sites(rng, scale):
    return {"data": decaying(2000 * scale, 100, rng), "n_components": 4, "alpha": 0.4, "agents": 4}


#: For each model, what draws its arguments.
MODELS = {
    "blind_deconvolution": lambda rng, scale: blurred_spikes(3000 * scale, 20, rng),
    "community_detection": lambda rng, scale: {"adjacency": communities(rng, 400 * scale), "n_communities": 4},
    "compressed_modes": lambda rng, scale: {"hamiltonian": free_electrons(200 * scale), "n_modes": 6, "alpha": 0.1},
    "distributed_sparse_pca": sites,
    "fair_pca": groups_apart,
    "feature_selection": partial(components, alpha=2.0),
    "matrix_completion": observed,
    "max_cut": lambda rng, scale: {"adjacency": communities(rng, 400 * scale)},
    "median": lambda rng, scale: {"manifold": "sphere", "data": directions(rng, scale)["data"].reshape(-1, 3)},
    "oblique_sparse_pca": partial(components, alpha=2.0),
    "planted_completion": lambda rng, scale: {"shape": [300 * scale] * 2, "rank": 4, "seed": int(rng.integers(1000))},
    "pose_graph": walk,
    "robust_subspace": lambda rng, scale: {"data": half_outliers(500 * scale, 30, 3, rng)[0], "codimension": 3},
    "rotation_averaging": relative_rotations,
    "sparse_cca": canonical,
    "sparse_pca": components,
    "spectral_clustering": lambda rng, scale: blobs(side(120, scale), 4, rng),
    "total_variation": lambda rng, scale: directions(rng, scale) | {"alpha": 0.4},
}
WITH_A_PROX = [
    "blind_deconvolution",
    "compressed_modes",
    "feature_selection",
    "oblique_sparse_pca",
    "sparse_cca",
    "sparse_pca",
]
#: The published method that we have for a model.
METHODS = dict.fromkeys(WITH_A_PROX, "amanpg")
METHODS |= {"fair_pca": "manpl", "spectral_clustering": "manpl", "robust_subspace": "admm"}


def solved(name, arguments, solver="auto", seconds=LIMIT):
    return rp.solve(rp.model(name, **arguments), solver, max_time=seconds)


def beside_a_method(name, rng, scale):
    ours = partial(solved, name, MODELS[name](rng, scale))
    return Race(ours, lambda: ours(METHODS[name], PEER_LIMIT).objective)


def beside_evaluations(name, rng, scale):
    arguments = MODELS[name](rng, scale)
    return Race(partial(solved, name, arguments), evaluations(rp.model(name, **arguments)))


def in_a_file(key, value):
    if sparse.issparse(value):
        sparse.save_npz(f"{key}.npz", value)
    elif np.ndim(value) > 1:
        np.savez(f"{key}.npz", data=value)
    elif isinstance(value, np.ndarray):
        return value.tolist()
    else:
        return value
    return {"file": f"{key}.npz"}


def from_a_config(name, rng, scale):
    arguments = MODELS[name](rng, scale)
    model = {"name": name} | {key: in_a_file(key, value) for key, value in arguments.items()}
    return Race(partial(rp.run, {"model": model}), lambda: solved(name, arguments).objective)


def poses(d, rng, scale):
    """Both sides read the file."""
    return Race(partial(solved, "pose_graph", walk(rng, scale, d)), lambda: by_gtsam("walk.g2o", d)())


def denoising(values, pixels, rng, scale):
    manifold, _, noisy = image(values, side(pixels, scale), rng)
    problem = rp.model("total_variation", manifold=manifold, data=noisy, alpha=0.4)

    def bare_cycles():
        """Without the loop, which would also evaluate each iterate and check some."""
        run = rp.Run(problem)
        run.start = run.at(problem.geometry.pack(problem.start()))
        return next(islice(rp.component("solver", "cyclic_proximal").iterate(run), CYCLES - 1, None)).point.objective

    return Race(partial(rp.solve, problem, max_time=LIMIT), bare_cycles)


PUBLISHED = {name: partial(beside_a_method, name) for name in METHODS}
#: These have groups of their own, below.
WITH_A_PEER = ("pose_graph", "total_variation")
OTHERS = {name: partial(beside_evaluations, name) for name in MODELS if name not in (*PUBLISHED, *WITH_A_PEER)}
IMAGES = {values: partial(denoising, values, 20) for values in ("circle", "sphere", "ball", "rotations")}
IMAGES["tensors"] = partial(denoising, "tensors", 10)

GROUPS = [
    Group("Models with a published method", "that method, in riemprox", PUBLISHED),
    Group("Other models", "100 gradients", OTHERS),
    Group("Pose graphs", "GTSAM", {"in a plane": partial(poses, 2), "in space": partial(poses, 3)}),
    Group("Images on a manifold", f"{CYCLES:,} cycles of `cyclic_proximal`", IMAGES),
    Group("Each model from a config", "`solve` on arrays", {name: partial(from_a_config, name) for name in MODELS}),
]

"""Pose graphs with a known truth, as the arrays that `pose_graph` takes."""

import numpy as np
from scipy.spatial.transform import Rotation


def turns(rng, count, d, spread):
    vectors = spread * rng.standard_normal((count, 3))
    if d == 2:
        vectors[:, :2] = 0
    return Rotation.from_rotvec(vectors).as_matrix()[:, :d, :d]


def city_walk(n, d=2, seed=0, turn_noise=0.01, step_noise=0.05, side=None):
    """A walk on a grid of this side, by default with two visits to each place. Half of its returns close a loop.

    Returns the graph, and the true poses as seen from the first.
    """
    rng = np.random.default_rng(seed)
    side = side or int((n / 2) ** (1 / d)) + 1
    headings = np.r_[np.eye(d, dtype=int), -np.eye(d, dtype=int)]
    places, heading, edges = np.zeros((n, d), int), headings[0], []
    last_visit = {tuple(places[0]): 0}
    for k in range(1, n):
        while rng.random() < 0.25 or not 0 <= min(places[k - 1] + heading) <= max(places[k - 1] + heading) < side:
            heading = headings[rng.integers(2 * d)]
        places[k] = places[k - 1] + heading
        edges.append((k - 1, k))
        if tuple(places[k]) in last_visit and rng.random() < 0.5:
            edges.append((last_visit[tuple(places[k])], k))
        last_visit[tuple(places[k])] = k
    rotations = turns(rng, n, d, 3.0)
    rotations[0] = np.eye(d)
    i, j = np.transpose(edges)
    steps = np.einsum("eji,ej->ei", rotations[i], places[j] - places[i])
    graph = {
        "edges": np.array(edges),
        "rotations": rotations[i].mT @ rotations[j] @ turns(rng, len(i), d, turn_noise),
        "translations": steps + step_noise * rng.standard_normal(steps.shape),
        "rotation_weights": np.full(len(i), 0.5 / (turn_noise or 1.0) ** 2),
        "translation_weights": np.full(len(i), 1 / (step_noise or 1.0) ** 2),
    }
    return graph, [rotations, places.astype(float)]


def with_false_loops(graph, share, seed=0):
    """More edges, at the end: between random poses, with random measurements and a true loop closure's weights."""
    rng = np.random.default_rng(seed)
    edges, d = graph["edges"], graph["rotations"].shape[-1]
    loops = np.flatnonzero(np.abs(edges[:, 1] - edges[:, 0]) > 1)
    count = round(share * len(loops))
    ends = rng.integers(edges.max() + 1, size=(3 * count, 2))
    false = {name: values[rng.choice(loops, count)] for name, values in graph.items()}
    false["edges"] = ends[np.abs(ends[:, 1] - ends[:, 0]) > 1][:count]
    false["rotations"], false["translations"] = turns(rng, count, d, 3.0), 3 * rng.standard_normal((count, d))
    return {name: np.concatenate([graph[name], false[name]]) for name in graph}


def _turn(rotation):
    """As g2o has it: an angle, or a quaternion."""
    if len(rotation) == 2:
        return [np.arctan2(rotation[1, 0], rotation[0, 0])]
    return Rotation.from_matrix(rotation).as_quat()


def odometry_lines(graph):
    """The vertices that the steps from each pose to the next lead to."""
    d = graph["translations"].shape[1]
    tag = "VERTEX_SE2" if d == 2 else "VERTEX_SE3:QUAT"
    rotation, place = np.eye(d), np.zeros(d)
    for number, edge in enumerate([*np.flatnonzero(np.diff(graph["edges"]) == 1), 0]):
        yield " ".join(map(str, [tag, number, *place, *_turn(rotation)]))
        place = place + rotation @ graph["translations"][edge]
        rotation = rotation @ graph["rotations"][edge]


def g2o_lines(graph, name=str):
    """Its edges, with the information that gives its weights. `name` makes a pose's id."""
    for ends, rotation, step, kappa, tau in zip(*graph.values(), strict=True):
        if len(step) == 2:
            tag, information = "EDGE_SE2", [tau, tau, kappa]
        else:
            tag, information = "EDGE_SE3:QUAT", [tau] * 3 + [2 * kappa] * 3
        numbers = [*step, *_turn(rotation), *np.diag(information)[np.triu_indices(len(information))]]
        yield " ".join([tag, *map(name, ends.tolist()), *(f"{number:.12g}" for number in numbers)])


def by_gtsam(path, d):
    """Reads a g2o file, and gives Levenberg and Marquardt's method from its vertices or its odometry."""
    import gtsam

    factors, start = gtsam.readG2o(str(path), d == 3)
    prior, pose = (gtsam.PriorFactorPose2, start.atPose2) if d == 2 else (gtsam.PriorFactorPose3, start.atPose3)
    factors.add(prior(0, pose(0), gtsam.noiseModel.Isotropic.Sigma(3 * d - 3, 1e-4)))
    return lambda: gtsam.LevenbergMarquardtOptimizer(factors, start).optimize()

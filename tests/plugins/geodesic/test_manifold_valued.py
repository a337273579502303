"""Total variation and medians, against a convex solver, closed forms and each other's methods."""

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymanopt import manifolds
from typer.testing import CliRunner

import riemprox as rp
from manifold_images import BASES, image, rotations, unit
from riemprox._cli import app
from riemprox.costs import SquaredDistance
from riemprox.manifolds import Power
from riemprox.penalties import L1, Distance, TotalVariation
from support import quietly

every_base = pytest.mark.parametrize("name", BASES)
SPHERE = manifolds.Sphere(3)


def variation(base, data, alpha=0.4, **others):
    return rp.model("total_variation", manifold=base, data=data, alpha=alpha, **others)


def dist(base, a, b):
    """pymanopt's arccos on the circle can be given more than one."""
    return abs(np.angle(a / b)).sum() if np.iscomplexobj(a) else base.dist(a, b)


def by_definition(base, x, data, alpha):
    def total(a, b, power):
        return sum(dist(base, p, q) ** power for rows in zip(a, b, strict=True) for p, q in zip(*rows, strict=True))

    return total(x, data, 2) / 2 + alpha * (total(x[1:], x[:-1], 1) + total(x[:, 1:], x[:, :-1], 1))


@every_base
def test_an_image_ends_below_the_baseline_and_near_it(name):
    base, clean, noisy = image(name, 8)
    problem = variation(base, noisy, 0.2)
    result, baseline = rp.solve(problem), quietly(problem, "cyclic_proximal", max_iter=400)
    assert result.x.shape == noisy.shape
    assert result.config["solver"]["name"] == "gauss_newton"
    assert result.objective == pytest.approx(by_definition(base, result.x, noisy, 0.2), rel=1e-6)
    assert result.objective < baseline.objective < 1.01 * result.objective
    assert problem.manifold.dist(result.x, baseline.x) < 0.02 * problem.manifold.dist(clean, noisy)


@settings(max_examples=10)
@given(st.integers(0, 2**31), st.sampled_from([1, 2, 7]), st.sampled_from([1e-6, 1.0, 1e5]), st.sampled_from([0, 1e4]))
def test_a_graph_with_gaps_agrees_with_a_convex_solver(seed, size, units, offset):
    rng = np.random.default_rng(seed)
    data, observed = rng.standard_normal((12, size)), np.r_[True, True, rng.random(10) < 0.7]
    edges = np.array([(i, rng.integers(i)) for i in [*range(1, 12), *range(3, 12)]])  # some of them twice
    alphas, x = rng.uniform(0.05, 0.5, len(edges)), cp.Variable(data.shape)
    misfit = cp.sum_squares((x - data)[observed]) / 2
    best = cp.Problem(cp.Minimize(misfit + alphas @ cp.norm(x[edges[:, 0]] - x[edges[:, 1]], axis=1))).solve()
    given = np.where(observed[:, None], units * (data + offset), np.nan)
    result = rp.solve(variation(manifolds.Euclidean(size), given, units * alphas, observed=observed, edges=edges))
    assert result.objective == pytest.approx(units**2 * best, rel=1e-5)
    assert np.allclose(result.x[observed] / units - offset, x.value[observed], atol=1e-3)


@every_base
@pytest.mark.parametrize("share", [0.2, 0.8])
def test_two_points_move_along_their_geodesic_until_they_meet(name, share):
    base, _, noisy = image(name, 2)
    distance = base.dist(*noisy[0])
    result, moved = rp.solve(variation(base, noisy[0], share * distance), tol=1e-8), min(share, 0.5) * distance
    assert result.objective == pytest.approx(moved**2 + share * distance * (distance - 2 * moved))
    assert [base.dist(x, noisy[0, 0]) for x in result.x] == pytest.approx([moved, distance - moved], rel=1e-5)


@pytest.mark.parametrize("name", ["sphere", "euclidean"])
def test_scattered_gaps_take_as_few_steps_as_noise_does(name):
    """A gap between two regions lies in a flat valley, along the geodesic from one to the other."""
    base, _, noisy = image(name, 16)
    problem = variation(base, noisy, 0.1, observed=np.random.default_rng(0).random((16, 16)) > 0.7)
    result = rp.solve(problem)
    assert result.objective == pytest.approx(rp.solve(problem, "alm").objective, rel=1e-6)
    assert result.iterations <= 17
    assert result.counts["inner_iterations"] <= 40


def test_guesses_that_are_stuck_start_afresh():
    base, _, noisy = image("ball", 24, 5)
    problem = variation(base, noisy, 0.1, observed=np.random.default_rng(5).random((24, 24)) >= 0.2)
    assert rp.solve(problem).iterations <= 40


@pytest.mark.parametrize("name", ["sphere", "rotations"])
def test_entries_that_have_no_slope_at_the_start_hold_nothing_up(name):
    """At right angles, rounding leaves them one of 1e-17."""
    angles = np.repeat([np.pi / 2, 0.3, np.pi, 1.2], 10)
    data = {
        "sphere": np.c_[np.cos(angles), 0 * angles, np.sin(angles)],
        "rotations": rotations(np.outer(angles, [0, 0, 1])),
    }
    assert rp.solve(variation(BASES[name][0], data[name], 0.3)).iterations <= 12


OPPOSITES = {
    "sphere": (SPHERE, [[0.0, 0, 1], [0, 0, -1]], np.pi),
    "tilted": (SPHERE, [[0.6, 0, 0.8], [-0.6, 0, -0.8]], np.pi),
    "circle": (manifolds.ComplexCircle(1), [1.0 + 0j, -1], np.pi),
    "rotations": (manifolds.SpecialOrthogonalGroup(3), [np.eye(3), np.diag([1.0, -1, -1])], np.pi * 2**0.5),
}


@pytest.mark.parametrize("solver", ["auto", "cyclic_proximal"])
@pytest.mark.parametrize("length", [1, 5])
@pytest.mark.parametrize("name", OPPOSITES)
def test_antipodal_neighbours(name, length, solver):
    """Each half moves as one, by alpha over its length."""
    base, pair, distance = OPPOSITES[name]
    result = quietly(variation(base, np.repeat(pair, length, axis=0), 0.3), solver, max_iter=500)
    assert result.converged or solver != "auto"
    assert result.objective == pytest.approx(0.3 * distance - 0.09 / length, rel=1e-6 if solver == "auto" else 1e-2)


def test_the_units_of_tensors_do_not_matter():
    base, _, noisy = image("tensors", 6)
    plain, scales = rp.solve(variation(base, noisy)), np.array([1e-3, 1, 1e3])
    for units in (1e-9, 1e9, np.outer(scales, scales)):
        result = rp.solve(variation(base, units * noisy))
        assert result.objective == pytest.approx(plain.objective) and np.allclose(result.x / units, plain.x, atol=1e-3)


@every_base
def test_a_hole_is_filled_from_its_surroundings(name):
    base, clean, _ = image(name, 2)
    data, observed = np.tile(clean[0, 0], (6, 5, *[1] * clean[0, 0].ndim)), np.ones((6, 5), dtype=bool)
    data[4:], data[1:3, 1:4], observed[1:3, 1:4] = clean[1, 1], np.nan, False
    x = rp.solve(variation(base, data, 0.01, observed=observed)).x
    assert np.allclose(x[1:3, 1:4], x[0, 0], atol=1e-3)


@every_base
def test_constant_data_and_no_penalty_are_left_alone(name):
    base, clean, noisy = image(name, 3)
    for data, alpha in ((clean[[0, 0, 0], 0], 0.5), (noisy, 0.0)):
        assert np.allclose(rp.solve(variation(base, data, alpha)).x, data, atol=1e-9)


def test_numbers_need_no_axis_of_their_own():
    base, _, phases = image("circle", 5)
    result = rp.solve(variation(base, phases))
    assert np.allclose(rp.solve(variation("circle", phases[..., 0])).x, result.x[..., 0], atol=1e-4)
    assert rp.solve(variation("real_line", [0, 0, 3], 0.5)).x == pytest.approx([0.25, 0.25, 2.5], abs=1e-4)


@every_base
@pytest.mark.parametrize("from_a_start", [False, True])
def test_a_median_lies_at_a_point_that_is_the_majority(name, from_a_start):
    base, _, noisy = image(name, 3)
    data = np.concatenate([noisy[0], noisy[1], noisy[2, [0] * 7]])
    result = rp.solve(rp.model("median", manifold=base, data=data), x0=data[0] if from_a_start else None)
    assert np.allclose(result.x, data[-1], atol=1e-5)


@every_base
def test_a_median_agrees_with_the_baseline(name):
    base, _, noisy = image(name, 3, noise=0.1)
    weights = np.linspace(1e3, 2e3, 9)
    problem = rp.model("median", manifold=base, data=np.concatenate(noisy), weights=weights)
    result = rp.solve(problem)
    assert result.objective == pytest.approx(weights @ [base.dist(result.x, y) for y in np.concatenate(noisy)])
    assert result.objective <= quietly(problem, "cyclic_proximal", max_iter=300).objective < 1.002 * result.objective


def test_a_euclidean_median_agrees_with_a_convex_solver():
    data, x = np.random.default_rng(0).standard_cauchy((200, 4)), cp.Variable((1, 4))
    cp.Problem(cp.Minimize(cp.sum(cp.norm(data - np.ones((200, 1)) @ x, axis=1)))).solve()
    assert np.allclose(rp.solve(rp.model("median", manifold="euclidean", data=data + 1e3)).x, x.value + 1e3, 0, 1e-3)


def test_the_parts_join_a_users_own_cost():
    _, _, noisy = image("sphere", 6)
    power = Power(SPHERE, (6, 6))
    both = 0.5 * TotalVariation(0.4, power) + Distance(0.1, power, noisy) + L1(0.05)
    problem = rp.Problem(power, lambda x: -anp.sum(x * noisy), both, start=noisy)
    reference = quietly(problem, "subgradient", max_iter=1500)
    assert reference.objective - 0.05 < rp.solve(problem).objective <= reference.objective
    with pytest.raises(rp.IncompatibleError, match="geodesic distances"):
        rp.solve(problem, "cyclic_proximal")


def test_on_one_factor_of_a_product():
    _, _, noisy = image("sphere", 4)
    power = Power(SPHERE, (4, 4))
    penalty = TotalVariation(0.2, power)
    alone = rp.solve(rp.Problem(power, lambda x: -anp.sum(x * noisy), penalty), x0=noisy)
    product = manifolds.Product([manifolds.Euclidean(2), power])
    joint = rp.Problem(product, lambda a, x: anp.sum((a - 1) ** 2) - anp.sum(x * noisy), [None, penalty])
    assert rp.solve(joint, x0=[np.zeros(2), noisy]).objective == pytest.approx(alone.objective)


def test_squared_distances_give_the_karcher_mean():
    base = manifolds.SymmetricPositiveDefinite(2)
    cost = SquaredDistance(base, [np.diag([1.0, 9.0]), np.diag([4.0, 1.0])])
    assert np.allclose(rp.solve(rp.Problem(base, cost)).x, np.diag([2.0, 3.0]), atol=1e-4)


class Ratios(rp.geodesics.Geodesics):
    manifold_class, point_axes = manifolds.Positive, 2

    def displacement(self, x, y):
        return np.log(y / x).reshape(len(x), -1)


def test_a_plugins_base_needs_only_its_displacement(own_registry):
    logs = image("euclidean", 4)[2][..., None]
    with pytest.raises(rp.IncompatibleError, match="no geodesics"):
        variation(manifolds.Positive(3, 1), np.exp(logs))
    rp.register("geodesics", "positive", Ratios)
    problem, flat = variation("positive", np.exp(logs)), rp.solve(variation(manifolds.Euclidean(3, 1), logs))
    assert np.allclose(np.log(rp.solve(problem).x), flat.x, atol=1e-3)
    assert quietly(problem, "cyclic_proximal", max_iter=200).objective == pytest.approx(flat.objective, rel=0.02)


def test_a_plugins_base_takes_mixed_units_and_refuses_what_is_outside(own_registry):
    rp.register("geodesics", "positive", Ratios)
    data, units = np.exp(image("euclidean", 3)[2][..., None]), np.array([[1e6], [1.0], [1e-9]])
    plain, mixed = (rp.solve(variation("positive", data * each)) for each in (1, units))
    assert mixed.converged and np.allclose(mixed.x / units, plain.x, rtol=1e-3)
    with pytest.raises(rp.InputError, match=r"data\[1\] is not on"):
        rp.model("median", manifold="positive", data=np.reshape([1.0, -4, 5], (3, 1, 1)))


def test_cycles_refuse_distances_of_another_manifold():
    noisy, power = image("sphere", 3)[2], Power(SPHERE, (3, 3))
    chordal = SquaredDistance(Power(manifolds.Euclidean(3), (3, 3)), noisy)
    with pytest.raises(rp.IncompatibleError, match="own manifold"):
        rp.solve(rp.Problem(power, chordal, TotalVariation(0.1, power)), "cyclic_proximal")


def spoilt(name, value):
    base, _, data = image(name, 4)
    data[2, 1] = value
    return {"manifold": base, "data": data}


GOOD = {"manifold": SPHERE, "data": unit(np.ones((4, 3)))}
REFUSED = {
    r"has no dimensions": {"manifold": "sphere", "data": np.ones((4, 1))},
    r"data\[2, 1\] is not on the Sphere.*off by 0.001": spoilt("sphere", [1.001, 0, 0]),
    r"data\[2, 1\] is NaN": spoilt("sphere", np.nan),
    r"data\[2, 1\] is not on the Special": spoilt("rotations", np.diag([1.0, 1, -1])),
    r"data\[2, 1\] is not on the Manifold of symmetric": spoilt("tensors", np.diag([1e-9, 1e-9, -1e-12])),
    r"data\[2, 1\] is not on the Manifold of symmetric positive": spoilt("tensors", 1e-9 * np.tri(3)),
    r"data\[2, 1\] is not on the Poincare": spoilt("ball", [1.0, 0]),
    r"data\[2, 1\] is not on the Complex": spoilt("circle", 0),
    r"data\[1\] is NaN": {"manifold": "real_line", "data": np.ma.masked_equal([1, -99, 2], -99)},
    r"and 2 more too. For angles": {"manifold": "circle", "data": [0.1, 0.2, 0.3]},
    r"shape \(3, 4\).*\(3,\)": GOOD | {"data": GOOD["data"].T},
    r"is complex": GOOD | {"data": GOOD["data"] + 0j},
    r"must hold numbers": GOOD | {"data": [["a"] * 3] * 2},
    r"observed has shape \(3,\)": GOOD | {"observed": [True] * 3},
    r"observed\[2\] is neither": GOOD | {"observed": [0, 1, 2, 3]},
    r"No point": GOOD | {"observed": [False] * 4},
    r"data\[2\] is not observed, and no edges": GOOD | {"observed": [1, 1, 0, 0], "edges": [[0, 1], [2, 3]]},
    r"edges\[1\] is \(2, 4\)": GOOD | {"edges": [[0, 1], [2, 4]]},
    r"two different points": GOOD | {"edges": [[1, 1]]},
    r"one for each edge: \(3,\)": GOOD | {"alpha": [1.0, 2.0]},
    r"'sphere'": GOOD | {"manifold": "shpere"},
    r"already a stack": GOOD | {"manifold": manifolds.SpecialOrthogonalGroup(3, k=2)},
}


@pytest.mark.parametrize("words", REFUSED)
def test_bad_input_is_refused_with_its_place(words):
    with pytest.raises(rp.InputError, match=words):
        rp.model("total_variation", **{"alpha": 0.1} | REFUSED[words])


@every_base
def test_single_precision_data_is_taken(name):
    base, _, noisy = image(name, 3)
    single = noisy.astype(np.complex64 if name == "circle" else np.float32)
    assert np.allclose(variation(base, single, 1e-9).start(), noisy, atol=1e-5)


def test_a_baseline_run_resumes_where_it_stopped(tmp_path):
    problem = variation(SPHERE, image("sphere", 4)[2])
    quietly(problem, "cyclic_proximal", max_iter=10, checkpoint=tmp_path / "run")
    resumed, whole = (
        quietly(problem, "cyclic_proximal", max_iter=20, checkpoint=at) for at in (tmp_path / "run", None)
    )
    assert resumed.history["objective"] == pytest.approx(whole.history["objective"], rel=1e-12)


def test_a_config_reads_arrays_and_a_study_varies_alpha(tmp_path):
    data, observed = image("sphere", 5)[2], np.eye(5) == 0
    np.savez(tmp_path / "both.npz", data=np.where(observed[..., None], data, np.nan), mask=observed)
    (config := tmp_path / "config.toml").write_text(
        '[model]\nname = "total_variation"\nmanifold = "sphere"\ndata = "both.npz"\nalpha = 0.4\n'
        'observed = { file = "both.npz", key = "mask" }\n[compare]\n"model.alpha" = [0.1, 0.4]\n'
    )
    expected = rp.solve(variation(SPHERE, data, observed=observed))
    assert CliRunner().invoke(app, ["run", str(config), "--out", str(tmp_path / "out")]).exit_code == 0
    assert np.array_equal(rp.load(tmp_path / "out/result.npz").x, expected.x)
    light, heavy = rp.compare(config).values()
    assert light.objective < heavy.objective == pytest.approx(expected.objective)

    np.save(tmp_path / "points.npy", data[0])
    model = {"name": "median", "manifold": "sphere", "data": tmp_path / "points.npy"}
    assert np.array_equal(rp.run({"model": model}).x, rp.solve(rp.model("median", manifold=SPHERE, data=data[0])).x)
    np.save(tmp_path / "pickled.npy", np.array([{}]))
    for source, words in ((config, ".npy or .npz"), (tmp_path / "pickled.npy", "pickle")):
        with pytest.raises(rp.InputError, match=words):
            rp.run({"model": model | {"data": source}})

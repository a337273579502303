import numpy as np
import pytest
from scipy import sparse

import riemprox as rp
from instances import decaying
from support import factor_data, pca


def shared(data=None, p=3, alpha=0.8, agents=4):
    data = factor_data() if data is None else data
    return rp.model("distributed_sparse_pca", data=data, n_components=p, alpha=alpha, agents=agents)


@pytest.mark.parametrize("subproblem", ["uzawa", "ssn"])
@pytest.mark.parametrize("agents", [1, 3, 40])
def test_agents_reach_the_pooled_answer(agents, subproblem):
    result = rp.solve(pca(), {"name": "dssal1", "agents": agents}, subproblem, tol=1e-9)
    assert np.allclose(result.x, rp.solve(pca(), tol=1e-9).x, atol=1e-6)
    assert rp.stationarity(pca(), result.x) <= result.stationarity <= 1e-9
    assert result.iterations < result.counts["rounds"] < result.iterations + 15
    assert result.counts["bytes"] >= result.counts["rounds"] * 8 * 24 * 3


def test_an_agent_may_hold_sparse_or_empty_rows():
    data = factor_data() * (np.arange(40) >= 10)[:, None]
    expected = rp.solve(rp.model("sparse_pca", data=data, n_components=3, alpha=0.8))
    assert rp.solve(shared(sparse.csr_array(data)), "dssal1").objective == pytest.approx(expected.objective)


def test_the_masked_start_is_the_principal_axes():
    assert np.allclose(shared().start(), pca().start(), atol=1e-4)
    assert shared().lipschitz == pytest.approx(pca().lipschitz)


def test_beta_adapts_where_the_papers_fails_and_saves_rounds():
    problem = shared(decaying(800, 200, 0), 5, 0.4)
    with pytest.warns(rp.ConvergenceWarning):
        rp.solve(problem, {"name": "dssal1", "adapt": False}, max_iter=800)
    masked, plain = (rp.solve(problem, solver) for solver in ("dssal1", "manpg_ada"))
    assert masked.iterations < 800 and masked.counts["rounds"] < plain.counts["rounds"]
    assert masked.objective == pytest.approx(plain.objective, rel=2e-3)


def test_no_round_holds_a_plain_product(monkeypatch):
    data, sent = factor_data(), []
    team = type(shared().team)
    pooled = team.pooled

    def spy(self, point, messages, *scalars):
        sent.append((point, messages[0]))
        return pooled(self, point, messages, *scalars)

    monkeypatch.setattr(team, "pooled", spy)
    result = rp.solve(shared(), "dssal1")
    assert len(sent) == result.counts["rounds"] - 2  # the others hold the shapes, and one p x p matrix
    for point, message in sent:
        plain = data[:10].T @ data[:10] @ point
        assert np.linalg.norm(message - plain) > 0.1 * np.linalg.norm(plain)


def test_refusals():
    with pytest.raises(rp.InputError, match="only 40 samples"):
        rp.solve(pca(), {"name": "dssal1", "agents": 41})
    with pytest.raises(rp.IncompatibleError, match="built from nonzero data"):
        rp.solve(rp.model("sparse_pca", covariance=np.eye(3), n_components=1, alpha=0.1), "dssal1")
    with pytest.raises(rp.InputError, match="communicator"):
        pca(comm="world")


def plain_products(problem, action):
    """How many of the first site's messages give `C Z` away, outside the span of Z, while `action` runs."""
    block, found = factor_data()[:10], []

    def listen(agent, point, message):
        plain = block.T @ block @ point
        mask = message - plain
        mask -= point @ np.linalg.lstsq(point, mask)[0]
        found.append(agent == 0 and np.linalg.norm(mask) < 1e-12 * np.linalg.norm(plain))

    problem.team.listener = listen
    action(problem)
    return sum(found)


@pytest.mark.parametrize(
    "action",
    [
        rp.solve,
        lambda problem: rp.solve(problem, n_starts=2),
        lambda problem: rp.solve(problem, [{"name": "auto", "max_iter": 3}, "auto"], "ssn"),
        lambda problem: rp.solve(problem.with_penalty(rp.penalties.L21(0.5))),
        lambda problem: problem.objective(problem.start()),
    ],
)
@pytest.mark.parametrize("alpha", [0.0, 0.8])
def test_no_default_sends_a_plain_product(action, alpha):
    assert plain_products(shared(alpha=alpha), action) == 0


def test_a_solver_that_is_named_may_send_plain_products():
    assert plain_products(shared(), lambda problem: rp.solve(problem, "manpg_ada")) > 10


def test_auto_refuses_what_it_cannot_mask():
    assert rp.solve(shared()).config["solver"]["name"] == "dssal1"
    with pytest.raises(rp.IncompatibleError, match="'dssal1' takes no weight"):
        rp.solve(shared(), weight="hessian_diagonal")
    with pytest.raises(rp.IncompatibleError, match="'dssal1' cannot work"):
        rp.solve(shared().with_penalty(rp.penalties.Composed(rp.penalties.L1(0.1), np.eye(24))))


def test_measuring_a_point_takes_one_gradient_and_no_hessian():
    x = rp.solve(pca(alpha=0.0)).x
    assert plain_products(shared(alpha=0.0), lambda problem: rp.stationarity(problem, x)) == 1
    assert rp.stationarity(shared(alpha=0.0), x) < 1e-9 < 0.1 < rp.stationarity(shared(), x)
    assert shared().objective(x) == pytest.approx(pca().objective(x))

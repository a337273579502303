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

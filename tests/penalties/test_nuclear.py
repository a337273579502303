"""The nuclear norm's envelope and its derivative, against finite differences."""

import numpy as np
import pytest

from riemprox.penalties import Nuclear, Spectral
from support import differences

rng = np.random.default_rng(0)
MATRICES = {
    "tall": rng.standard_normal((5, 3)),
    "wide": rng.standard_normal((3, 5)),
    "one column": rng.standard_normal((4, 1)),
    "equal values": 2 * np.linalg.qr(rng.standard_normal((4, 3)))[0],
    "of low rank": np.outer([1.0, 2, 3, 0], [1, -1, 2]),
    "zero": np.zeros((3, 2)),
    "a stack of several ranks": rng.standard_normal((3, 4, 3)) * [[[0.1]], [[1]], [[5]]],
}


def as_matrix(operator, like):
    return differences(operator, 0 * like, 1.0)


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("step", [0.01, 3.0, 100.0])
def test_the_envelope_and_the_derivative(name, step):
    v = MATRICES[name]
    g = Nuclear(0.5)

    def moreau(w):  # of each singular value, Huber's loss
        s = np.linalg.svd(w, compute_uv=False)
        return np.where(s < 0.5 * step, s**2 / (2 * step), 0.5 * s - step / 8).sum()

    target, gradient, hessian = g.envelope(v, step)
    assert np.allclose(gradient.ravel(), differences(moreau, v), atol=1e-6)
    assert np.allclose(target, v - step * gradient)
    expected = differences(lambda w: g.prox(w, step), v)
    assert np.allclose(as_matrix(g.prox_jacobian(v, step), v), expected, atol=1e-6)
    assert np.allclose(step * as_matrix(hessian, v), np.eye(v.size) - expected, atol=1e-6)


@pytest.mark.parametrize("shape", [(4, 3), (2, 4)])
@pytest.mark.parametrize("kind", [Nuclear, Spectral])
def test_the_derivative_on_complex_matrices(kind, shape):
    v, direction = np.random.default_rng(1).standard_normal((2, *shape, 2)) @ [1, 1j]
    g = kind(0.5)
    for step in (0.1, 4.0):
        expected = (g.prox(v + 1e-6 * direction, step) - g.prox(v - 1e-6 * direction, step)) / 2e-6
        assert np.allclose(g.prox_jacobian(v, step)(direction), expected, atol=1e-6)
        assert np.allclose(step * g.envelope(v, step).hessian(direction), direction - expected, atol=1e-6)

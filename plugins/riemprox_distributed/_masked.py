"""The agents of DSSAL1, whose messages are masked by a private basis.

Wang, Liu and Zhang, "A Communication-Efficient and Privacy-Aware Distributed Algorithm for Sparse PCA".
In its terms `bases[i]` is X_i and `pulls[i]` is -W_i. C_i is a block's Gram matrix, which never leaves it.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import riemprox as rp
from riemprox.costs import Matrix, Smooth

from ._pooled import covariance_of_scores
from ._teams import Alone

#: How far an agent's first basis leans from the shared point towards its own data.
_FIRST_LEAN = 0.05
#: Beta is too small if the objective oscillates. Where its rises exceed such a share of its falls, beta grows by that
#: factor.
_GROWTH = (0.6, 1.3), (0.1, 1.12)


def orthonormal(v: rp.Array) -> rp.Array:
    """A basis of the columns of a matrix, or of each in a stack."""
    v = v / np.linalg.norm(v, axis=-2, keepdims=True)
    values, vectors = np.linalg.eigh(v.mT @ v)
    if (values[..., 0] > 1e-2 * values[..., -1]).all():
        return v @ (vectors / np.sqrt(values)[..., None, :])
    return np.linalg.qr(v)[0]


def _outside(basis: rp.Array, v: rp.Array) -> rp.Array:
    return v - basis @ (basis.mT @ v)


def _norms(stack: rp.Array) -> rp.Array:
    return np.sqrt(np.einsum("inp,inp->i", stack, stack))[:, None, None]


class Masked(Smooth):
    """The cost as the agents report it: its value, and a gradient that becomes exact as they come to agree.

    Each evaluation is one round. The agents of this process are the first axis of every array.
    """

    concave = True
    second_order = False

    def __init__(self, blocks: list[Matrix], team: Alone, share: float, slope: Callable[[rp.Array], float]) -> None:
        self.blocks = blocks
        self.team = team
        self._share = share
        self._slope = slope
        self.bases: rp.Array | None = None
        #: The sum of all agents' beta, as of the last round.
        self.stiffness = 0.0

    def _products(self, points: Any) -> rp.Array:
        pairs = zip(self.blocks, points, strict=True)
        return np.stack([block.transposed_times(block.times(x)) for block, x in pairs])

    def _place(self, bases: rp.Array) -> None:
        self.bases = bases
        images = self._products(bases)
        self._inside = bases.mT @ images
        self._pulls = images - bases @ self._inside

    def _begin(self, z: rp.Array, images: rp.Array) -> None:
        sizes = _norms(images)
        self.beta = np.maximum(self._share * (sizes + self._slope(z) / 2), 1e-150)
        # With X_i = Z, the first message would hold a plain product.
        self._place(orthonormal(z + _FIRST_LEAN * _outside(z, images) / np.where(sizes > 0, sizes, 1.0)))

    def rescale(self) -> None:
        """Let beta keep up with the variance, which a random start barely sees."""
        self.beta = np.maximum(self.beta, self._share * _norms(self._inside))

    def state(self) -> dict[str, Any]:
        return {"bases": self.bases, "beta": self.beta}

    def resume(self, state: Mapping[str, Any]) -> None:
        self.beta = state["beta"]
        self._place(state["bases"])

    def follow(self, z: rp.Array) -> None:
        """Each agent's step of subspace iteration towards the shared point."""
        assert self.bases is not None
        self._place(orthonormal(self.bases @ self._inside + z @ (self.beta * (z.T @ self.bases))))

    def evaluate(self, x: rp.Array) -> tuple[float, Callable[[], rp.Array]]:
        images = self._products([x] * len(self.blocks))
        if self.bases is None:
            self._begin(x, images)
        assert self.bases is not None
        overlap = self.bases.mT @ x
        # -Q_i Z. Only its part outside the span of Z matters to the step, so only that is sent.
        messages = _outside(x, self.bases @ (self._pulls.mT @ x + self.beta * overlap) + self._pulls @ overlap)
        errors = _norms(messages - _outside(x, images))
        scalars = (x * images.sum(axis=0)).sum(), errors.sum(), self.beta.sum()
        total, sums = self.team.pooled(x, messages, scalars)
        variance, error, self.stiffness = sums.tolist()

        def gradient() -> rp.Array:
            self.gradient_error = 2 * error
            # The true normal part is no smaller, and does not change the step: stationarity errs upwards.
            return -2 * (total + variance / x.shape[1] * x)

        return -variance, gradient

    def least_force(self, x: rp.Array) -> float:
        return 2 * float(np.linalg.eigvalsh(covariance_of_scores(self.blocks, self.team, x))[0])

    def hessian(self, x: rp.Array, direction: rp.Array) -> rp.Array:
        raise rp.IncompatibleError("A Hessian product would share unmasked data, so dssal1 makes none.")


class Stiffening:
    """Raises beta when the objective swings instead of falling. All agents see the same objective."""

    _WINDOW = 10

    def __init__(self, state: Any = (0, 0, 0)) -> None:
        self._count, self._rise, self._fall = map(float, state)

    @property
    def state(self) -> tuple[float, float, float]:
        return self._count, self._rise, self._fall

    def factor(self, change: float, noise: float) -> float:
        """What to multiply beta by, given the last change in the objective."""
        self._count += 1
        self._rise += max(change, 0)
        self._fall -= min(change, 0)
        if self._count < self._WINDOW:
            return 1.0
        share = max(self._rise - self._WINDOW * noise, 0.0) / (self._fall or 1e-300)
        self._count = self._rise = self._fall = 0.0
        return next((factor for least, factor in _GROWTH if share > least), 1.0)

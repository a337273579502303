"""One term of a sum of losses of magnitudes, and the weighted sum of squares that stands for it near one `r = c(x)`.

A *group* is the entries that share one magnitude: a single one for l1, and a row for l21. With its size t, the loss has
the gradient w r, for the weight w = loss'(t) / t. Plain reweighting takes w for its Hessian too, which never overshoots
but converges slowly. Newton's Hessian has no curvature along r, and overshoots every kink. As in Chan, Golub and Mulet
(1999), "A Nonlinear Primal-Dual Method for Total Variation-Based Image Restoration", a guess u at r / t moves between
the two. It starts at zero, has a length of at most one, and follows the linearization of `t u = r`.

For a loss with no kink, t is |r|. For one with a kink, t is a bound on |r|, and the equations

    t u = r,    t - <u, r> = e

are the central path of the cone |r| <= t, with e the smoothing over the kink's slope. Their linearization is that of
Alizadeh, Haeberly and Overton (1998), "Primal-Dual Interior-Point Methods for Semidefinite Programming". In both cases
dt = <v, dr> + shift. With no kink v = r / t, and with one v = (r + t u) / (t + <r, u>). The Hessian is made symmetric:

    W = w (I - flatness <u, v> v v' / |v|^2),    flatness = 1 - max(loss''(t), 0) / w
"""

import math
from typing import NamedTuple

import numpy as np

import riemprox as rp
from riemprox.penalties import Magnitudes

#: It keeps a weight from being zero over zero.
_LEAST_SQUARE = 1e-300
#: Off the path, a guess keeps this share of the room that it would have on it.
_LEAST_ROOM = 0.5
#: A bound and a guess keep this share of their size from the cone's boundary, which rounding would otherwise cross.
_ROUNDING = 1e-14


class Guess(NamedTuple):
    """What a step leaves for the next one."""

    u: rp.Array
    #: `t - |r|`. Without it, t is on the central path.
    slack: rp.Array | None = None


class Change(NamedTuple):
    """That of a whole step."""

    r: rp.Array
    t: rp.Array
    u: rp.Array


class Term:
    """One of the penalties that stand side by side in `c(x)`."""

    def __init__(self, magnitudes: Magnitudes, span: slice, first: rp.Array) -> None:
        self.magnitudes = magnitudes
        self._span = span
        self._shape = first.shape
        zeros = np.zeros_like(magnitudes.dots(first, first))
        self.groups = zeros.size
        #: Each group's slope at zero.
        self.kink = np.asarray(magnitudes.loss(zeros)[1])
        #: The groups that have one.
        self.kinks = np.count_nonzero(self.kink + zeros)
        #: e for a smoothing of one. Every group's loss is then changed by about as much, whatever its units.
        self.width: rp.Steps = 0.0
        if self.kinks:
            self.width = 1 / np.where(self.kink > 0, self.kink, self.kink.max())

    def part(self, whole: rp.Array) -> rp.Array:
        """This term's entries of an array like `c(x)`."""
        return whole.reshape(-1)[self._span].reshape(self._shape)

    def at(self, image: rp.Array, smoothing: float) -> "Smooth":
        kind = Kinked if self.kinks else Smooth
        return kind(self, self.part(image), smoothing)

    def total_smoothing(self, image: rp.Array, guess: Guess) -> float:
        """The sum over the groups of `t - <u, r>`, times the kink's slope."""
        dots = self.magnitudes.dots
        r = self.part(image)
        return float(np.sum(self.kink * (np.sqrt(dots(r, r)) - dots(guess.u, r) + guess.slack)))


class Smooth:
    """A term at one `r`. A trial point needs only its `value`.

    A step calls `reweight`, then one of the `aim` methods, and then `change`, which uses what the last aim has set.
    """

    def __init__(self, term: Term, r: rp.Array, smoothing: float) -> None:
        # `dots` takes inner products within groups, `spread` gives each entry its group's number, and `tilt` is the
        # slope of a linear part, as a quantile has.
        self._loss, self._dots, self._spread, self._tilt = term.magnitudes
        self._term = term
        self.r = r
        self._squares = self._dots(r, r)
        self._smooth(smoothing * term.width)
        if np.any(self._tilt):
            self.value += float(np.sum(self._tilt * r))

    def _smooth(self, e: rp.Steps) -> None:
        self._sizes = np.sqrt(self._squares + _LEAST_SQUARE)
        losses, self._slopes, self._bends = self._loss(self._sizes)
        self.value = float(losses.sum())

    def gap(self) -> float:
        """By how much the gradient fails to be a subgradient of the true loss."""
        return 0.0

    def reweight(self, guess: Guess) -> None:
        self._linearize(guess)
        weights = self._slopes / self._t
        along = self._dots(self.guess.u, self._v)
        if np.any(self._bends):
            along *= 1 - np.clip(self._bends / np.where(weights > 0, weights, 1.0), 0.0, 1.0)
        #: Whether each entry is a group, so that the `weights` are `W` itself.
        self.is_diagonal = self._squares.shape == self.r.shape
        if self.is_diagonal:
            self.weights = weights * (1 - along)
        else:
            self.weights = self._spread(weights)
            self._along = along / (self._dots(self._v, self._v) + _LEAST_SQUARE)

    def _linearize(self, guess: Guess) -> None:
        self.guess = Guess(self._shortened(guess.u, 1.0))
        self._t = self._sizes
        self._v = self.r / self._spread(self._t)

    def weighted(self, moved: rp.Array) -> rp.Array:
        """`W` times a change of `r`."""
        if self.is_diagonal:
            return self.weights * moved
        image = self._v * self._spread(-self._along * self._dots(self._v, moved))
        image += moved
        image *= self.weights
        return image

    def aim_down(self) -> rp.Array:
        """The next step is to lower the smoothed loss. Returns the model's gradient."""
        return self._aim(self.r / self._spread(self._sizes), 0.0)

    def aim_along(self, smoothing: float, predicted: Change | None) -> rp.Array:
        """The next step is to the path's point at this smoothing. One that was `predicted` gives the second order."""
        return self.aim_down()

    def _aim(self, unmoved: rp.Array, shift: rp.Steps) -> rp.Array:
        """From what u becomes, and t gains, if r stays."""
        self._unmoved = unmoved
        self._shift = shift
        return self._gradient(unmoved)

    def multiplier(self) -> rp.Array:
        """The loss's gradient, as the guess has it."""
        return self._gradient(self.guess.u)

    def _gradient(self, u: rp.Array) -> rp.Array:
        gradient = self._spread(np.broadcast_to(self._slopes, self._t.shape)) * u
        if np.any(self._tilt):
            gradient += self._tilt
        return gradient

    def change(self, moved: rp.Array) -> Change:
        rise = self._dots(self._v, moved)
        turn = self.guess.u * self._spread(-rise)
        turn += moved
        turn /= self._spread(self._t)
        turn += self._unmoved
        turn -= self.guess.u
        return Change(moved, rise + self._shift, turn)

    def reach(self, change: Change) -> float:
        """The longest multiple of a change that stays within the cones."""
        return math.inf

    def after(self, change: Change, length: float | None) -> Guess:
        """That after a step of this length along the path, or with none after a step down."""
        return Guess(self.guess.u + change.u)

    def _shortened(self, u: rp.Array, most: rp.Steps) -> rp.Array:
        return u / self._spread(np.maximum(np.sqrt(self._dots(u, u)) / most, 1.0))


class Kinked(Smooth):
    """Its smoothed value is the least over t of the loss plus the cone's barrier, `-smoothing log(t^2 - |r|^2) / 2`."""

    def _smooth(self, e: rp.Steps) -> None:
        kink = self._term.kink
        half = e / 2
        root = np.sqrt(self._squares + (half**2 + _LEAST_SQUARE))
        self._sizes = root + half
        losses, self._slopes, self._bends = self._loss(self._sizes)
        self.value = float(np.sum(losses - kink * half * np.log(self._sizes)))
        if np.any(self._bends):  # the value's own slope, where that of the loss is not the kink's
            self._slopes = self._slopes + (self._slopes - kink) * (half / root)

    def gap(self) -> float:
        magnitudes = np.sqrt(self._squares)
        return rp.inner(self._slopes * magnitudes, 1 - magnitudes / self._sizes)

    def _linearize(self, guess: Guess) -> None:
        magnitudes = np.sqrt(self._squares)
        slack = guess.slack
        longest: rp.Steps = 1 - _ROUNDING
        if slack is None:
            slack = self._sizes - magnitudes
            longest -= _LEAST_ROOM * slack / self._sizes
        u = self._shortened(guess.u, longest)
        self.guess = Guess(u, slack + _ROUNDING * self._sizes)
        self._t = magnitudes + self.guess.slack
        self._overlap = self._t + self._dots(self.r, u)
        self._v = (self.r + self._spread(self._t) * u) / self._spread(self._overlap)

    def aim_along(self, smoothing: float, predicted: Change | None) -> rp.Array:
        t = self._t
        r = self.r
        e = smoothing * self._term.width + _ROUNDING * t
        if predicted:
            r = r - self._spread(predicted.t) * predicted.u
            e += self._dots(predicted.u, predicted.r)
        shift = (self._dots(self.r, r) + t * (e - t)) / self._overlap
        return self._aim((r - self.guess.u * self._spread(shift)) / self._spread(t), shift)

    def reach(self, change: Change) -> float:
        dots = self._dots
        t = self._t
        u = self.guess.u
        of_bound = _nearness(
            t**2 - self._squares, t * change.t - dots(self.r, change.r), change.t**2 - dots(change.r, change.r)
        )
        of_guess = _nearness(1 - dots(u, u), -dots(u, change.u), -dots(change.u, change.u))
        return 1 / np.max(np.maximum(of_bound, of_guess), where=self._term.kink > 0, initial=_LEAST_SQUARE)

    def after(self, change: Change, length: float | None) -> Guess:
        if length is None:
            return super().after(change, length)
        r = self.r + length * change.r
        slack = self._t + length * change.t - np.sqrt(self._dots(r, r))
        return Guess(self.guess.u + length * change.u, np.abs(slack))


def _nearness(constant: rp.Array, half_slope: rp.Array, square: rp.Array) -> rp.Array:
    """One over the least positive root of `constant + 2 half_slope a + square a^2`. With none, it is not positive."""
    return (np.sqrt(np.abs(half_slope**2 - square * constant)) - half_slope) / constant

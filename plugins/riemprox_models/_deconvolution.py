"""Short-and-sparse blind deconvolution."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from pymanopt.manifolds import Euclidean, Product, Sphere

import riemprox as rp
from riemprox.costs import Smooth

from ._arguments import columns

#: Few enough for their matches with every candidate kernel to stay in cache.
_WINDOWS_AT_ONCE = 128


class _Misfit(Smooth):
    """`|kernel * activations - signal|^2 / 2` with circular convolution, on `[kernel, activations]`."""

    verified = True

    def __init__(self, signal: rp.Array, size: int) -> None:
        self.length = len(signal)
        self.size = size
        self.spectrum = scipy.fft.rfft(signal)

    def _spectra(self, x: rp.Array) -> tuple[rp.Array, rp.Array]:
        return scipy.fft.rfft(x[: self.size], self.length), scipy.fft.rfft(x[self.size :])

    def _packed(self, kernel: rp.Array, activations: rp.Array) -> rp.Array:
        return np.concatenate(
            [scipy.fft.irfft(kernel, self.length)[: self.size], scipy.fft.irfft(activations, self.length)]
        )

    def evaluate(self, x: rp.Array) -> tuple[float, Callable[[], rp.Array]]:
        a, s = self._spectra(x)
        misfit = a * s - self.spectrum
        residual = scipy.fft.irfft(misfit, self.length)
        return float(residual @ residual) / 2, lambda: self._packed(s.conj() * misfit, a.conj() * misfit)

    def hessian(self, x: rp.Array, direction: rp.Array) -> rp.Array:
        return self.hessian_at(x)(direction)

    def hessian_at(self, x: rp.Array) -> Callable[[rp.Array], rp.Array]:
        a, s = self._spectra(x)
        misfit = a * s - self.spectrum
        reversed_a = a.conj()
        reversed_s = s.conj()

        def product(direction: rp.Array) -> rp.Array:
            da, ds = self._spectra(direction)
            change = da * s + a * ds
            return self._packed(reversed_s * change + ds.conj() * misfit, reversed_a * change + da.conj() * misfit)

        return product

    def hessian_diagonal(self, x: rp.Array) -> rp.Array:
        kernel = x[: self.size]
        activations = x[self.size :]
        return np.repeat([activations @ activations, kernel @ kernel], [self.size, self.length])


@rp.data_arguments(vectors=["signal"])
def blind_deconvolution(*, signal: Any, kernel_size: int, alpha: Any) -> rp.Problem:
    """`|a * x - signal|^2 / 2 + alpha |x|_1`: a short unit kernel `a` and sparse activations `x`.

    The convolution is circular. The answer is `[a, x]`, up to a shift and a sign.
    """
    y = rp.checks.array("signal", signal)
    if y.ndim == 2 and 1 in y.shape:
        y = y.ravel()
    if y.ndim != 1 or not y.any():
        raise rp.InputError(f"signal must be a 1-D array that is not all zero; its shape is {y.shape}.")
    size = columns("kernel_size", kernel_size, len(y), "samples in the signal")
    manifold = Product([Sphere(size), Euclidean(len(y))])
    return rp.Problem(manifold, _Misfit(y, size), [None, rp.penalties.L1(alpha)], start=lambda rng: _start(y, size))


def _start(signal: rp.Array, size: int) -> list[rp.Array]:
    """The window of the signal that best matches the others' peaks, with no activations."""
    windows = np.lib.stride_tricks.sliding_window_view(np.concatenate([signal, signal[: size - 1]]), size)
    energy = np.einsum("ij,ij->i", windows, windows)
    # A window that holds one whole copy of the kernel has more energy than its neighbours.
    peaks = np.flatnonzero((energy >= np.roll(energy, 1)) & (energy >= np.roll(energy, -1)) & (energy > 0))
    peaks = peaks[np.argsort(-energy[peaks])[:300]]
    kernels = windows[peaks] / np.sqrt(energy[peaks])[:, None]
    # A kernel fits well if many windows are nearly multiples of it.
    sizes = np.sqrt(energy + 0.05 * energy.mean())
    fits = np.zeros(len(kernels))
    for start in range(0, len(signal), _WINDOWS_AT_ONCE):
        span = slice(start, start + _WINDOWS_AT_ONCE)
        matches = kernels @ (windows[span].T / sizes[span])
        matches *= matches
        matches *= matches
        fits += np.einsum("ij,ij->i", matches, matches)
    return [kernels[fits.argmax()], np.zeros(len(signal))]

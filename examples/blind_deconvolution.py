"""Recover a short kernel and its sparse activations from their convolution alone."""

import matplotlib.pyplot as plt
import numpy as np

import riemprox as rp

rng = np.random.default_rng(0)
kernel = rng.standard_normal(12)
kernel /= np.linalg.norm(kernel)
activations = rng.standard_normal(2000) * (rng.random(2000) < 0.03)
signal = np.fft.irfft(np.fft.rfft(kernel, 2000) * np.fft.rfft(activations)) + rng.normal(0, 0.005, 2000)

result = rp.solve(rp.model("blind_deconvolution", signal=signal, kernel_size=12, alpha=0.1))
found, spikes = result.x
print(f"Best correlation over shifts: {np.abs(np.correlate(found, kernel, 'full')).max():.4f}. {result.message}")

figure, (top, bottom) = plt.subplots(2, layout="constrained")
top.plot(kernel, "o-", label="planted kernel")
top.plot(found, "x--", label="found, up to shift and sign")
bottom.plot(signal[:400], color="silver", label="signal")
bottom.plot(spikes[:400], label="activations found")
top.legend()
bottom.legend()
figure.savefig("blind_deconvolution.png")

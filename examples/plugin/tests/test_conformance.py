import numpy as np
from riemprox_example import Balanced

from riemprox import testing


def test_solver():
    testing.check_solver("heavy_ball")


def test_subproblem():
    testing.check_subproblem("secant_ascent")


def test_weight():
    testing.check_weight("gradient_norm")


def test_penalty():
    testing.check_penalty({"name": "pinball", "alpha": 0.5})


def test_geometry():
    testing.check_geometry(Balanced(6))


def test_model():
    parts = np.random.default_rng(0).dirichlet(np.ones(6), 40)
    testing.check_model("log_contrast", parts=parts, response=np.log(parts[:, 0] / parts[:, 1]), alpha=1.0)

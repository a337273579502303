from riemprox import testing


def test_solver():
    testing.check_solver("heavy_ball")


def test_subproblem():
    testing.check_subproblem("secant_ascent")


def test_weight():
    testing.check_weight("gradient_norm")


def test_penalty():
    testing.check_penalty({"name": "pinball", "alpha": 0.5})

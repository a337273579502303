"""One component of each kind, written with riemprox's public names alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pymanopt.manifolds import Euclidean

import riemprox as rp
from riemprox.commands import Force, Json, Out, Output, csv_text, execute


@dataclass(frozen=True)
class HeavyBall(rp.Solver):
    """Proximal steps with a fixed momentum, which is dropped whenever it does not help."""

    momentum: float = rp.option(0.7, "The share of the last move that is repeated.", at_least=0, below=1)

    needs = (rp.needs.PROX,)

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        x = run.start
        previous = run.at(run.resumed["previous"]) if run.resumed else x
        while True:
            push = run.geometry.project(x.x, x.x - previous.x)
            y = run.at(run.geometry.retract(x.x, self.momentum * push))
            step = run.step(y)
            new, length = run.line_search(y, step)
            if length == 0 and previous is x:
                return
            if length == 0 or new.objective > x.objective + x.noise:
                previous = x
                continue
            previous, x = x, new
            yield rp.Iterate(x, run.estimate(y, step.residual), {"previous": previous.x})


@dataclass(frozen=True)
class SecantAscent(rp.Subproblem):
    """Gradient steps on the multiplier, with lengths from the last two gaps."""

    max_iter: int = rp.option(200, "Most steps in one call.", at_least=1)

    needs = (rp.needs.PROX,)

    def solve(self, run: rp.Run, request: rp.StepRequest) -> rp.Step:
        dual = rp.TangentDual(run, request)
        rate = safe = 1 / np.max(request.steps)
        step = dual.evaluate(request.multiplier)
        for _ in range(self.max_iter):
            if dual.solved(step):
                break
            last, step = step, dual.evaluate(step.multiplier - rate * step.gap)
            change = step.gap - last.gap
            secant = -rate * np.vdot(last.gap, change) / (np.vdot(change, change) or 1.0)
            rate = np.clip(secant, safe, 10 * safe)
        return step


@dataclass(frozen=True)
class GradientNorm(rp.Weight):
    """The size of each column's gradient, which for sparse PCA is about twice its variance."""

    floor: float = rp.option(0.05, "The least weight, as a share of L.", above=0)

    def diagonal(self, run: rp.Run, point: rp.Point) -> rp.Steps:
        sizes = np.linalg.norm(point.gradient, axis=0, keepdims=True)
        return np.maximum(sizes, self.floor * run.lipschitz)


@dataclass(frozen=True)
class Pinball(rp.Penalty):
    """An l1 norm that charges negative entries `tilt` times as much as positive ones."""

    alpha: float = rp.option(1.0, "The weight of positive entries.", at_least=0)
    tilt: float = rp.option(2.0, "How much more a negative entry costs.", at_least=0)

    entrywise = True

    def value(self, x: rp.Array) -> float:
        return self.alpha * float(np.maximum(x, -self.tilt * x).sum())

    def prox(self, v: rp.Array, step: rp.Steps) -> rp.Array:
        return v - np.clip(v, -self.tilt * self.alpha * step, self.alpha * step)


class Balanced(Euclidean):
    """Vectors whose entries add up to zero."""

    def projection(self, point: rp.Array, vector: rp.Array) -> rp.Array:
        return vector - vector.mean()

    def random_point(self) -> rp.Array:
        return self.projection(np.zeros(0), super().random_point())


class BalancedGeometry(rp.geometry.Geometry):
    """One multiplier for the one constraint, where the general geometry would have one for each entry."""

    def constraint(self, x: rp.Array, vector: rp.Array) -> rp.Array:
        return vector.sum(keepdims=True) / len(x) ** 0.5

    def normal(self, x: rp.Array, multiplier: rp.Array) -> rp.Array:
        return np.full_like(x, multiplier[0] / len(x) ** 0.5)

    def nearest(self, v: rp.Array, near: rp.Array) -> rp.Array:
        return v - v.mean()

    def curvature(self, x: rp.Array, multiplier: rp.Array, direction: rp.Array) -> rp.Array:
        return np.zeros_like(direction)


@rp.data_arguments("parts", vectors=["response"])
def log_contrast(*, parts: rp.Array, response: rp.Array, alpha: float) -> rp.Problem:
    """A lasso on the logarithms of proportions, whose coefficients add up to zero."""
    logs, y = np.log(rp.checks.array("parts", parts)), rp.checks.array("response", response)
    return rp.Problem(
        Balanced(logs.shape[1]),
        lambda x: ((logs @ x - y) ** 2).sum() / 2,
        rp.penalties.L1(alpha),
        gradient=lambda x: logs.T @ (logs @ x - y),
        metrics=lambda x: {"rms error": float(np.sqrt(np.mean((logs @ x - y) ** 2)))},
    )


def spiked(shape: list[int], *, seed: int, support: int = 5, strength: float = 3.0) -> rp.Array:
    """Noise, and one factor that the first `support` features share."""
    rng = np.random.default_rng(seed)
    data = rng.standard_normal(shape)
    data[:, :support] += strength * rng.standard_normal((len(data), 1))
    return data


def nonzeros(result: Path, out: Out = None, as_json: Json = False, force: Force = False) -> None:
    """List the rows of a saved result that are not zero."""

    def work(output: Output) -> None:
        output.reserve(["nonzeros.csv"])
        rows = np.unique(np.nonzero(rp.load(result).x)[0]).tolist()
        output.write(lambda: {"nonzeros.csv": csv_text([["row"], *([row] for row in rows)])})
        output.show({"rows": rows}, [f"{len(rows)} rows are not zero: {rows}"])

    execute(work, as_json, out, force)


@rp.hookimpl
def riemprox_sources() -> dict[str, object]:
    return {"spiked": spiked}


@rp.hookimpl
def riemprox_commands() -> dict[str, object]:
    return {"nonzeros": nonzeros}


@rp.hookimpl
def riemprox_models() -> dict[str, object]:
    return {"log_contrast": log_contrast}


@rp.hookimpl
def riemprox_geometries() -> dict[type, type]:
    return {Balanced: BalancedGeometry}


@rp.hookimpl
def riemprox_solvers() -> dict[str, type]:
    return {"heavy_ball": HeavyBall}


@rp.hookimpl
def riemprox_subproblems() -> dict[str, type]:
    return {"secant_ascent": SecantAscent}


@rp.hookimpl
def riemprox_weights() -> dict[str, type]:
    return {"gradient_norm": GradientNorm}


@rp.hookimpl
def riemprox_penalties() -> dict[str, type]:
    return {"pinball": Pinball}

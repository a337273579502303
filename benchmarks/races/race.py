"""A race between a call of ours and a peer's, and the stopping that peers share."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

#: Seconds for one solve.
LIMIT = 30
#: A peer has reached our objective when it is within this share of its size.
SAME = 1e-9


class Race(NamedTuple):
    #: Where it returns a `Result`, that must have converged.
    ours: Callable
    #: Where it returns a float, that is its objective.
    peer: Callable
    remark: str = ""


class Group(NamedTuple):
    title: str
    peer: str
    #: Each makes a `Race` from a generator and a scale, with which its data grows in proportion.
    #: It may write files in the working folder.
    races: dict[str, Callable]


def side(length, scale):
    """That of a matrix whose entries grow with the scale."""
    return round(length * scale**0.5)


class _Reached(Exception):
    pass


def least_on_the_way(method, goal):
    """Runs `method(note)`, which notes each objective, until one meets the goal. Returns the least."""
    least = float("inf")

    def note(objective):
        nonlocal least
        least = min(least, objective)
        if least <= goal:
            raise _Reached

    with suppress(_Reached):
        method(note)
    return float(least)


def stopped_at(result, method):
    """The peer, stopped as soon as it reaches our objective, which spares it any test of its own.

    If it ends higher, in another minimum or by its own limits, it is timed to that.
    """

    def goal(least):
        """The last term is for a minimum of zero."""
        return least + SAME * abs(least) + SAME**2 * abs(result.history["objective"][0] - least)

    ours = goal(result.objective)
    least = least_on_the_way(method, ours)
    return partial(least_on_the_way, method, ours if least <= ours else goal(least))


def evaluations(problem, count=100):
    """The baseline where there is no peer: so many gradients of the cost and of the penalty."""
    form = problem.factored()
    x = form.geometry.pack(problem.start())

    def evaluate():
        for _ in range(count):
            form.f.evaluate(x)[1]()
            form.g.subgradient(x)

    return evaluate

"""Times every feature through every interface, beside a peer, on a fresh input and on one of ten times the size.

A speed is the peer's time over ours. `races/` has the inputs and the peers.
"""

import argparse
import contextlib
import math
import re
import secrets
import tempfile
import warnings
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import riemprox as rp
from races import every_group
from report import heading, interleaved, machine, peak_growth, row, timed

SCALES = (1, 10)
#: A race is repeated for about so many seconds, and at most so many times.
SPELL, MOST_REPEATS = 0.4, 15
FAILED = "we ended as"


class Timing(NamedTuple):
    ours: float
    peer: float
    #: By how many bytes the process's memory rose in our call. A command has a process of its own, which this misses.
    peak: int
    remark: str

    @property
    def speed(self):
        return self.peer / self.ours


def remark(ours, theirs):
    """What keeps the two times from being those to the same answer."""
    if not isinstance(ours, rp.Result):
        return ""
    if not ours.converged:
        return f"{FAILED} {ours.status}"
    if isinstance(theirs, float) and not math.isclose(ours.objective, theirs, rel_tol=1e-5, abs_tol=1e-9):
        return f"objectives {ours.objective:.6g} and the peer's {theirs:.6g}"
    return ""


def measure(race):
    """The first calls warm the caches. One counts only if it is too long for that to matter."""
    (answer, ours), peak = peak_growth(lambda: timed(race.ours))
    their_answer, theirs = timed(race.peer)
    seconds = {race.ours: ours, race.peer: theirs}
    if short := [call for call in seconds if seconds[call] < SPELL]:
        repeats = min(math.ceil(SPELL / sum(map(seconds.get, short))), MOST_REPEATS)
        seconds.update(zip(short, interleaved(short, repeats), strict=True))
    remarks = remark(answer, their_answer), race.remark
    return Timing(*seconds.values(), peak, ", ".join(filter(None, remarks)))


def at_each_scale(make, seed):
    """A real data set has one size, so its race is None at the other."""
    timings = []
    for scale in SCALES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            np.random.seed(seed)  # pymanopt draws its points from there
            if race := make(np.random.default_rng(seed), scale):
                with threadpool_limits(1):  # the race may have loaded another library
                    timings.append(measure(race))
    return timings


def figures(values):
    return ", ".join(f"{value:.0f}" if value >= 99.5 else f"{value:.2g}" for value in values)


def print_race(name, timings):
    small, large = timings[0], timings[-1]
    growth = figures([large.ours / small.ours, large.peer / small.peer]) if large is not small else ""
    row(
        name,
        figures(each.speed for each in timings),
        figures(1e3 * each.ours for each in timings),
        growth,
        figures(each.peak / 1e6 for each in timings),
        "; ".join(each.remark for each in timings if each.remark),
    )


def least_speed(timings):
    return min(each.speed for each in timings)


def print_group(group, races):
    means = [
        geometric_mean(timings[place].speed for timings in races.values() if timings[place:])
        for place in range(max(map(len, races.values())))
    ]
    worst = min(races, key=lambda name: least_speed(races[name]))
    row(group.title, len(races), group.peer, figures(means), f"{figures([least_speed(races[worst])])} ({worst})")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--match", default="", help="a pattern that 'group: name' must have")
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6), help="by default a new one")
    parser.add_argument("--data", type=lambda text: Path(text).resolve(), help="the folder of the expression sets")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    groups = every_group(arguments.data)
    threadpool_limits(1)
    print(f"{machine()}, seed {arguments.seed}")

    columns = "race", "speed", "ours, ms", "growth of our time, and of the peer's", "our memory, MB", "remarks"
    heading("As they finish; pairs are for the small input and the large", *columns)
    found = {group.title: {} for group in groups}
    for group in groups:
        for name, make in group.races.items():
            if re.search(arguments.match, f"{group.title}: {name}"):
                found[group.title][name] = timings = at_each_scale(make, arguments.seed)
                print_race(f"{group.title}: {name}", timings)

    heading("Slowest first", *columns)
    every = {f"{title}: {name}": timings for title, races in found.items() for name, timings in races.items()}
    for name in sorted(every, key=lambda name: least_speed(every[name])):
        print_race(name, every[name])

    heading("By geometric mean", "work", "races", "beside", "speed", "least")
    for group in groups:
        if found[group.title]:
            print_group(group, found[group.title])
    if failed := [name for name, timings in every.items() if any(FAILED in each.remark for each in timings)]:
        raise SystemExit(f"Not converged, so their speeds mean nothing: {'; '.join(failed)}")


if __name__ == "__main__":
    main()

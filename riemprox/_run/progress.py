"""The progress bar, which fills as the stationarity falls towards the tolerance."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .._base.progress import bar
from .limits import Progress


@contextmanager
def progress_bar(tol: float) -> Iterator[Callable[[Progress], None]]:
    with bar("starting", wanted=True) as show:

        def update(now: Progress) -> None:
            decades = math.log(min(max(now.stationarity, 1e-16), 1.0)) / math.log(min(max(tol, 1e-16), 0.5))
            text = f"iteration {now.iteration}  F {now.objective:.8g}  stationarity {now.stationarity:.1e}"
            show(min(decades, 0.99), text)

        yield update

"""The progress bar, which fills as the stationarity falls towards the tolerance."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .limits import Progress


@contextmanager
def progress_bar(tol: float) -> Iterator[Callable[[Progress], None]]:
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.TextColumn("{task.description}"), progress.TimeElapsedColumn()
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=1.0)

        def update(now: Progress) -> None:
            decades = math.log(min(max(now.stationarity, 1e-16), 1.0)) / math.log(min(max(tol, 1e-16), 0.5))
            text = f"iteration {now.iteration}  F {now.objective:.8g}  stationarity {now.stationarity:.1e}"
            bar.update(task, completed=min(decades, 0.99), description=text)

        yield update

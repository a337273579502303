"""`compare`, which runs a study from Python."""

import os
import warnings
from concurrent.futures import Executor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from riemprox import ConvergenceWarning, InputError, checks
from riemprox.io._locking import locked
from riemprox.support import warn_unless_converged

from . import sheets
from .comparison import Comparison
from .config import leaves
from .job import log
from .study import Study


def compare(
    config: Any,
    *,
    progress: bool = False,
    executor: Executor | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    resume: str | os.PathLike[str] | None = None,
    **varied: Any,
) -> Comparison:
    """Run every combination of methods, seeds and arguments, and return the results by label.

    `config` is a config, a `Problem`, or a function that makes one. `varied` adds to the config's `compare`
    table: `solver=[...]`, `method=[...]`, `setting=[...]`, `seed=range(5)`, `tol=[...]`, `**{"solver.rho": [...]}`,
    and any argument of the model or the function. Each run reports the method's own iterates, time and counts.
    Runs go to `jobs` processes, to the Dask cluster whose `scheduler` has this address, or to any
    `concurrent.futures` executor. With a config, `resume` is a folder that keeps finished runs, and that
    `Comparison.load` opens. A method that cannot work is left out, with a warning in the "riemprox" log.
    """
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise InputError(f"executor must be a concurrent.futures executor, not {executor!r}.")
    is_here = executor is None and scheduler is None and jobs == 1
    study = Study(config, varied, watch_code=resume is not None or not is_here)
    if resume is not None and not _is_plain(study):
        raise InputError(
            "resume needs a config of names, numbers and files, so that a run can be found again by its settings."
        )
    if study.first.job:
        study.first.job.log()
    for label, reason in study.refused.items():
        log.warning("%s is refused: %s", label, reason)
    with ExitStack() as stack:
        journal = None
        if resume is not None:
            stack.enter_context(locked(Path(resume)))
            journal = study.journal(Path(resume))
            for doubt in journal.doubts():
                log.warning(doubt)
        found = study.run(executor, checks.count("jobs", jobs), journal, progress, scheduler)
        if journal and found:
            journal.put_sheets(sheets.written(found))
    for row in found.rows:
        if row["F"] is None:
            log.warning("%s failed: %s", found.label(row), row["reason"])
    if found.missing:
        warnings.warn(study.interruption(found), ConvergenceWarning, stacklevel=2)
    for result in found.values():
        warn_unless_converged(result)
    return found


def _is_plain(study: Study) -> bool:
    values = leaves([study.subject.maker, study.subject.config, study.tasks])
    return all(isinstance(value, str | int | float | os.PathLike | None) for value in values)

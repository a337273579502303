"""Runs a study: every method on every instance, here or in workers."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from .. import checks
from .._base.errors import IncompatibleError, InputError
from .._problem.problem import Problem
from .._problem.result import Status
from .._run.method import chain
from .._run.solve import warn_unless_converged
from .comparison import Comparison
from .config import PARTS, STOP_KEYS, parsed
from .grid import expand
from .instances import Instance, Outcome, Subject, describe, run_packed
from .journal import Journal
from .plugin_files import PluginFile, install

_FIXED = ("n_starts", "kernels", "x0")


class Study:
    """A checked grid of runs. What is wrong with all of them is raised here, before any has started."""

    def __init__(self, source: Any, varied: dict[str, Any], plugins: Sequence[PluginFile] = ()) -> None:
        install(plugins)
        direct = isinstance(source, Problem) or callable(source)
        config, folder = ({}, Path()) if direct else parsed(source)
        listed = config.pop("compare", None)
        config |= {key: varied.pop(key) for key in _FIXED if key in varied}
        for key in [key for key in STOP_KEYS if isinstance(varied.get(key), int | float)]:
            config["stop"] = {**config.get("stop", {}), key: varied.pop(key)}
        if varied:
            listed = {"method": listed} if isinstance(listed, list) else dict(listed or {})
            listed |= {_key(key): value for key, value in varied.items()}
        methods, instances = expand(listed)
        if isinstance(source, Problem) and (keys := [key for key in instances[0] if key.startswith("model.")]):
            raise InputError(f"A Problem has no argument {keys[0][6:]!r} to vary. Pass a function that makes it.")
        self.subject, self.refused = Subject(config, folder, source if direct else None, plugins), dict[str, str]()
        self.first = self._first(instances)
        for label, parts in methods:
            try:
                chain(self.first.problem, **{part: (self.first.arguments | parts).get(part, "auto") for part in PARTS})
            except IncompatibleError as refusal:
                self.refused |= {label: str(refusal)} if len(instances) == 1 else {}
        self.tasks = [
            (settings, method) for settings in instances for method in methods if method.label not in self.refused
        ]
        if not self.tasks:
            raise IncompatibleError(next(iter(self.refused.values())))

    def _first(self, instances: list[dict[str, Any]]) -> Instance:
        """Some instance that can be built. One that cannot is only a row, unless none of those tried can."""
        for settings in [instances[0], *instances[:0:-1][:: len(instances) // 8 + 1]] if len(instances) > 1 else ():
            with suppress(Exception):
                return self.subject.instance(settings)
        return self.subject.instance(instances[0])

    def run(self, executor: Executor | None, jobs: int, journal: Journal | None, progress: bool) -> Comparison:
        """Ctrl-C ends it with the runs so far."""
        keys = [self.subject.fingerprint(*task) for task in self.tasks] if journal else []
        done = {i: kept for i, key in enumerate(keys) if journal and (kept := journal.get(key))}
        self.resumed, waiting = len(done), [i for i in range(len(self.tasks)) if i not in done]
        with ExitStack() as stack, suppress(KeyboardInterrupt):
            advance = stack.enter_context(_bar(len(self.tasks), len(done), progress))
            if executor is None and jobs > 1 and waiting:
                executor = stack.enter_context(_processes(min(jobs, len(waiting))))
            here = ((i, self.subject.run(*self.tasks[i])) for i in waiting)
            for i, outcome in stack.enter_context(closing(self._in_workers(executor, waiting) if executor else here)):
                done[i] = outcome
                if outcome.result and outcome.result.status is Status.INTERRUPTED:
                    break
                if journal:
                    journal.put(keys[i], outcome)
                advance()
        found = Comparison((*self.tasks[i], done[i]) for i in sorted(done))
        found.refused = self.refused
        self.finished = len(done) == len(self.tasks) and all(row["status"] != "interrupted" for row in found.rows)
        return found

    def _in_workers(self, executor: Executor, waiting: list[int]) -> Generator[tuple[int, Outcome], None, None]:
        subject, futures = self.subject.packed(), {}
        try:
            for i in waiting:
                futures[executor.submit(run_packed, subject, cloudpickle.dumps(self.tasks[i]))] = i
            for future in as_completed(futures):
                error = future.exception()
                yield futures[future], Outcome(None, {}, "error", describe(error)) if error else future.result()
        finally:
            for future in futures:
                future.cancel()


def _key(name: str) -> str:
    if "." in name or name in (*PARTS, "method", "seed", "model", "penalty", "stop"):
        return name
    return f"stop.{name}" if name in STOP_KEYS else f"model.{name}"


def _start_worker(threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the study
    threadpool_limits(threads)

    def end_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def _processes(jobs: int) -> Iterator[Executor]:
    threads, earlier = max((os.cpu_count() or 1) // jobs, 1), set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker, (threads,))
    try:
        yield pool
    finally:
        for worker in set(multiprocessing.active_children()) - earlier:
            worker.terminate()
        pool.shutdown(cancel_futures=True)


@contextmanager
def _bar(total: int, done: int, shown: bool) -> Iterator[Callable[[], None]]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("runs"),
        progress.TimeRemainingColumn(),
    )
    with (
        progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
        if shown
        else nullcontext() as bar
    ):
        task = bar.add_task("", total=total, completed=done) if bar else None
        yield lambda: bar.advance(task) if bar and task is not None else None


def compare(
    config: Any,
    *,
    progress: bool = False,
    executor: Executor | None = None,
    jobs: int = 1,
    resume: str | os.PathLike[str] | None = None,
    **varied: Any,
) -> Comparison:
    """Run every combination of methods, seeds and arguments, and return the results by label.

    `config` is a config, a `Problem`, or a function that makes one. `varied` adds to the config's `compare`
    table: `solver=[...]`, `seed=range(5)`, `tol=[...]`, and any argument of the model or the function.
    Runs go to `jobs` processes, or to any `concurrent.futures` executor. With a config, `resume` is a
    folder that keeps finished runs. A method that cannot work is left out, with a warning in the "riemprox" log.
    """
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise InputError(f"executor must be a concurrent.futures executor, not {executor!r}.")
    study, log = Study(config, varied), logging.getLogger("riemprox")
    if resume is not None and (study.subject.source is not None or not _is_plain([study.subject.config, study.tasks])):
        raise InputError(
            "resume needs a config of names, numbers and files, since nothing tells when code or an array changed."
        )
    for note in study.first.job.notes if study.first.job else ():
        log.info(note)
    for label, reason in study.refused.items():
        log.warning("%s is refused: %s", label, reason)
    found = study.run(executor, checks.count("jobs", jobs), None if resume is None else Journal(Path(resume)), progress)
    for row in found.rows:
        if row["F"] is None:
            log.warning("%s failed: %s", row["method"], row["reason"])
    for result in found.values():
        warn_unless_converged(result)
    return found


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict | list | tuple):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str | int | float | os.PathLike | None)

"""Does a study's runs in other processes. A process that dies takes one run with it, and no more."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, as_completed, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import lru_cache
from typing import Any

import cloudpickle

from riemprox import InputError
from riemprox.support import registry

from .cores import limit_threads, threads_for_each
from .instances import DIED, Outcome, Subject, reason_for
from .job import log
from .provenance import Changed, source_digest

Outcomes = Generator[tuple[int, Outcome], None, None]
_unpacking = threading.Lock()


def packed(subject: Subject) -> bytes:
    """With the components that this process registered, for another one."""
    local = [entry for entries in registry().entries.values() for entry in entries if entry.plugin == "local"]
    fields = subject.config, subject.folder.absolute(), subject.maker, subject.plugins, subject.files, subject.modules
    try:
        return cloudpickle.dumps((fields, local))
    except Exception as error:
        raise InputError(f"The problem cannot be sent to workers ({error}). Pass a function that makes it.") from error


@lru_cache(maxsize=1)
def _unpacked(packet: bytes) -> tuple[Subject, dict[str, list[str]]]:
    """The subject, and the digests of those of its modules that are still to be verified."""
    fields, local = cloudpickle.loads(packet)
    subject = Subject(*fields)
    for plugin in subject.plugins:
        plugin.install()
    for entry in local:
        registry().put(entry)
    return subject, dict(subject.modules)


def _verify(modules: dict[str, list[str]]) -> None:
    """A module is compared once it is imported. What happens to its file after that is harmless."""
    for name, digest in list(modules.items()):
        if name in sys.modules:
            if source_digest(name) != digest:
                raise Changed(f"The module {name} changed while the study ran.")
            modules.pop(name, None)


def _run_packed(packet: bytes, task: bytes) -> Outcome:
    """One run, in a worker."""
    with _unpacking:
        subject, modules = _unpacked(packet)
    _verify(modules)
    outcome = subject.run(*cloudpickle.loads(task))
    _verify(modules)
    return outcome


def _start(threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the study
    limit_threads(threads)

    def end_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


class _Worker:
    """A pool of one. In a larger pool, one death fails every run, and nothing tells whose it was."""

    def __init__(self, threads: int) -> None:
        earlier = set(multiprocessing.active_children())
        self.pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start, (threads,))
        self._started = self.pool.submit(os.getpid)
        self._processes = set(multiprocessing.active_children()) - earlier

    def submit(self, subject: bytes, task: Any) -> Future[Outcome]:
        try:
            return self.pool.submit(_run_packed, subject, cloudpickle.dumps(task))
        except BrokenProcessPool as error:
            failed = Future[Outcome]()
            failed.set_exception(error)
            return failed

    def close(self) -> None:
        for process in self._processes:
            process.kill()
        self.pool.shutdown(cancel_futures=True)

    def obituary(self) -> Outcome:
        self.pool.shutdown()
        if self._started.exception():
            raise InputError(
                "A worker process could not start. In a script, call compare under `if __name__ == '__main__':`."
            )
        code = next((process.exitcode for process in self._processes), None) or 0
        how = f"exit status {code}" if code >= 0 else signal.strsignal(-code)
        if how == "Killed":
            how += ", as when memory runs out"
        return Outcome(None, {}, "error", f"{DIED} ({how}).")


def _outcome(future: Future[Outcome]) -> Outcome:
    error = future.exception()
    if isinstance(error, Changed):
        raise error
    return Outcome(None, {}, "error", reason_for(error)) if error else future.result()


def in_processes(subject: bytes, tasks: Mapping[int, Any], jobs: int) -> Outcomes:
    threads = threads_for_each(jobs)
    waiting = deque(tasks)
    idle: list[_Worker] = []
    busy: dict[Future[Outcome], tuple[int, _Worker]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                i = waiting.popleft()
                worker = idle.pop() if idle else _Worker(threads)
                busy[worker.submit(subject, tasks[i])] = i, worker
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                i, worker = busy.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    yield i, worker.obituary()
                else:
                    idle.append(worker)
                    yield i, _outcome(future)
    finally:
        for worker in [*idle, *(worker for _, worker in busy.values())]:
            worker.close()


def in_executor(subject: bytes, tasks: Mapping[int, Any], executor: Executor, jobs: int) -> Outcomes:
    """A pool of processes that breaks is replaced by `jobs` of our own."""
    futures = {}
    left = dict(tasks)
    try:
        with suppress(BrokenProcessPool):
            for i, task in tasks.items():
                futures[executor.submit(_run_packed, subject, cloudpickle.dumps(task))] = i
        for future in as_completed(futures):
            if not isinstance(future.exception(), BrokenProcessPool):
                del left[futures[future]]
                yield futures[future], _outcome(future)
    finally:
        for future in futures:
            future.cancel()
    if left:
        log.warning("The executor broke. The other %d runs go to new processes.", len(left))
        yield from in_processes(subject, left, jobs)

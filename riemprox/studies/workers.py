"""Does a study's runs in other processes. A process that dies takes one run with it, and no more."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import lru_cache
from queue import SimpleQueue
from typing import Any

import cloudpickle

from riemprox import InputError
from riemprox.support import registry

from .agenda import Agenda
from .cores import limit_threads, threads_for_each
from .instances import DIED, Outcome, Subject, reason_for
from .job import log
from .provenance import Changed, source_digest

#: Whoever reads these tells the agenda of each before asking for the next, which may let further runs start.
Outcomes = Generator[tuple[int, Outcome], None, None]
_unpacking = threading.Lock()


def packed(subject: Subject) -> bytes:
    """With the components that this process registered, for another one."""
    local = [entry for entries in registry().entries.values() for entry in entries if entry.plugin == "local"]
    fields = subject.config, subject.folder.absolute(), subject.maker, subject.plugins, subject.files, subject.modules
    try:
        return cloudpickle.dumps(((*fields, subject.traces_stationarity), local))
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


def run_packed(packet: bytes, task: bytes) -> Outcome:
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


def _submit(executor: Executor, subject: bytes, task: Any) -> Future[Outcome]:
    try:
        return executor.submit(run_packed, subject, cloudpickle.dumps(task))
    except BrokenProcessPool as error:
        failed = Future[Outcome]()
        failed.set_exception(error)
        return failed


class _Worker:
    """A pool of one. In a larger pool, one death fails every run, and nothing tells whose it was."""

    def __init__(self, threads: int) -> None:
        earlier = set(multiprocessing.active_children())
        self.pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start, (threads,))
        self._started = self.pool.submit(os.getpid)
        self._processes = set(multiprocessing.active_children()) - earlier

    def submit(self, subject: bytes, task: Any) -> Future[Outcome]:
        return _submit(self.pool, subject, task)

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


def outcome_of(future: Future[Outcome]) -> Outcome:
    error = future.exception()
    if isinstance(error, Changed):
        raise error
    return Outcome(None, {}, "error", reason_for(error)) if error else future.result()


def in_processes(subject: bytes, agenda: Agenda, jobs: int) -> Outcomes:
    threads = threads_for_each(jobs)
    idle: list[_Worker] = []
    busy: dict[Future[Outcome], tuple[int, _Worker]] = {}
    try:
        while agenda.has_ready or busy:
            while agenda.has_ready and len(busy) < jobs:
                i, task = agenda.take()
                worker = idle.pop() if idle else _Worker(threads)
                busy[worker.submit(subject, task)] = i, worker
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                i, worker = busy.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    yield i, worker.obituary()
                else:
                    idle.append(worker)
                    yield i, outcome_of(future)
    finally:
        for worker in [*idle, *(worker for _, worker in busy.values())]:
            worker.close()


def in_executor(subject: bytes, agenda: Agenda, executor: Executor, jobs: int) -> Outcomes:
    """A pool of processes that breaks is replaced by `jobs` of our own."""
    busy: dict[Future[Outcome], int] = {}
    finished = SimpleQueue[Future[Outcome]]()
    is_broken = False
    try:
        while busy or (agenda.has_ready and not is_broken):
            while agenda.has_ready and not is_broken:
                i, task = agenda.take()
                future = _submit(executor, subject, task)
                busy[future] = i
                future.add_done_callback(finished.put)
            future = finished.get()
            i = busy.pop(future)
            if isinstance(future.exception(), BrokenProcessPool):
                is_broken = True
                agenda.put_back(i)
            else:
                yield i, outcome_of(future)
    finally:
        for future in busy:
            future.cancel()
    if is_broken:
        log.warning("The executor broke. The other runs go to new processes.")
        yield from in_processes(subject, agenda, jobs)

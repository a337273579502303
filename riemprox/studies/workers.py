"""Does a study's runs in other processes. A process that dies takes one run with it, and no more."""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, as_completed, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import cloudpickle

from riemprox import InputError

from .cores import limit_threads, threads_for_each
from .instances import DIED, Outcome, describe, run_packed
from .provenance import Changed

Outcomes = Generator[tuple[int, Outcome], None, None]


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
            return self.pool.submit(run_packed, subject, cloudpickle.dumps(task))
        except BrokenProcessPool as error:
            (failed := Future[Outcome]()).set_exception(error)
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
        hint = ", as when memory runs out" * (how == "Killed")
        return Outcome(None, {}, "error", f"{DIED} ({how}{hint}).")


def _outcome(future: Future[Outcome]) -> Outcome:
    if isinstance(error := future.exception(), Changed):
        raise error
    return Outcome(None, {}, "error", describe(error)) if error else future.result()


def in_processes(subject: bytes, tasks: Mapping[int, Any], jobs: int) -> Outcomes:
    threads = threads_for_each(jobs)
    waiting = deque(tasks)
    idle, busy = list[_Worker](), dict[Future[Outcome], tuple[int, _Worker]]()
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                i, worker = waiting.popleft(), idle.pop() if idle else _Worker(threads)
                busy[worker.submit(subject, tasks[i])] = i, worker
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                (i, worker), died = busy.pop(future), isinstance(future.exception(), BrokenProcessPool)
                idle += [] if died else [worker]
                yield i, worker.obituary() if died else _outcome(future)
    finally:
        for worker in [*idle, *(worker for _, worker in busy.values())]:
            worker.close()


def in_executor(subject: bytes, tasks: Mapping[int, Any], executor: Executor, jobs: int) -> Outcomes:
    """A pool of processes that breaks is replaced by `jobs` of our own."""
    futures, left = dict[Future[Outcome], int](), dict(tasks)
    try:
        for i, task in tasks.items():
            try:
                futures[executor.submit(run_packed, subject, cloudpickle.dumps(task))] = i
            except BrokenProcessPool:
                break
        for future in as_completed(futures):
            if not isinstance(future.exception(), BrokenProcessPool):
                del left[futures[future]]
                yield futures[future], _outcome(future)
    finally:
        for future in futures:
            future.cancel()
    if left:
        logging.getLogger("riemprox").warning("The executor broke. The other %d runs go to new processes.", len(left))
        yield from in_processes(subject, left, jobs)

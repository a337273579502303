"""Does a study's runs on a Dask cluster. The scheduler gives a dead worker's run to another."""

import threading
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from typing import Any

import cloudpickle

from riemprox import InputError

from .agenda import Agenda
from .instances import DIED, Outcome
from .job import log
from .workers import Outcomes, outcome_of, run_packed

#: Seconds after which the list of workers is read again, so that one that has joined gets a run.
_LOOK_AGAIN = 1.0
_LOST = "The Dask scheduler went away before the study was done."
_turn = threading.Lock()


@contextmanager
def connected(address: Any) -> Iterator[Any]:
    """A client of that scheduler."""
    if not isinstance(address, str) or not address.strip():  # with none, Dask would start a cluster of its own
        raise InputError(f"The scheduler is an address, such as tcp://head:8786; not {address!r}.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask: pip install 'riemprox[dask]'.") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client


def _run_alone(subject: bytes, task: bytes) -> Outcome:
    """Runs in the threads of one worker would spoil each other's times."""
    with _turn:
        return run_packed(subject, task)


def _workers(client: Any) -> set[str]:
    if client.status != "running":
        raise InputError(_LOST)
    try:
        return set(client.nthreads())
    except (OSError, AttributeError):  # a client that is closing has no `scheduler`
        raise InputError(_LOST) from None


def _outcome(future: Future[Outcome]) -> Outcome:
    from distributed import KilledWorker

    if future.cancelled():
        raise InputError(_LOST)
    if isinstance(future.exception(), KilledWorker):
        return Outcome(None, {}, "error", f"{DIED} on each worker that tried it.")
    return outcome_of(future)


def on_cluster(subject: bytes, agenda: Agenda, client: Any) -> Outcomes:
    """Each worker is given one run at a time. Left to Dask, one with several threads would take as many."""
    busy: dict[Future[Outcome], tuple[int, str]] = {}
    had_workers = True
    while agenda.has_ready or busy:
        workers = _workers(client)
        if had_workers and not workers:
            log.warning("The cluster has no workers. The study waits for some.")
        had_workers = bool(workers)
        free = workers - {worker for _, worker in busy.values()}
        while free and agenda.has_ready:
            worker = free.pop()
            i, task = agenda.take()
            executor = client.get_executor(pure=False, workers=[worker], allow_other_workers=True)
            busy[executor.submit(_run_alone, subject, cloudpickle.dumps(task))] = i, worker
        # With no worker there is nothing to wait for but the time.
        for future in wait(busy or [Future()], _LOOK_AGAIN, FIRST_COMPLETED).done:
            i, _ = busy.pop(future)
            yield i, _outcome(future)

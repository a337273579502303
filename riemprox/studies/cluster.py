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

#: Seconds after which the workers are counted again, so that one that has joined gets a run.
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


def _workers(client: Any) -> int:
    if client.status != "running":
        raise InputError(_LOST)
    try:
        return len(client.nthreads())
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
    """There are as many runs under way as workers, so that one with several threads does not hold several.

    No run is tied to a worker: if that died while there was no other, Dask would never start the run again.
    """
    executor = client.get_executor(pure=False)
    busy: dict[Future[Outcome], int] = {}
    had_workers = True
    while agenda.has_ready or busy:
        workers = _workers(client)
        if had_workers and not workers:
            log.warning("The cluster has no workers. The study waits for some.")
        had_workers = workers > 0
        # With no worker, a run that waits is what makes an adaptive cluster start one.
        while agenda.has_ready and len(busy) < max(workers, 1):
            i, task = agenda.take()
            busy[executor.submit(_run_alone, subject, cloudpickle.dumps(task))] = i
        for future in wait(busy, _LOOK_AGAIN, FIRST_COMPLETED).done:
            yield busy.pop(future), _outcome(future)

"""Runs a command's work, and turns how it ended into an exit status."""

import sys
import traceback
import warnings
from collections.abc import Callable
from contextlib import ExitStack, redirect_stdout
from pathlib import Path

import typer

from .._base.errors import ConvergenceWarning, RiemproxError
from .._base.progress import showing_progress
from .output import Output
from .world import World

BAD_INPUT = 2
_UNEXPECTED = 3
_INTERRUPTED = 130


def execute(
    work: Callable[[Output], bool],
    as_json: bool = False,
    out: Path | None = None,
    force: bool = False,
    mpi: bool = False,
) -> None:
    """Call `work` with the `Output` that these flags ask for, and exit. It returns whether it converged."""
    world = World.of_launcher() if mpi else World()
    output = Output(world, as_json, out, force)
    try:
        with warnings.catch_warnings(), redirect_stdout(sys.stderr), ExitStack() as stack:  # a plugin may print
            output.lock(stack)
            stack.enter_context(showing_progress(output.progress))
            warnings.simplefilter("ignore", ConvergenceWarning)  # every command prints the status itself
            warnings.showwarning = lambda message, *_, **__: output.notice(doubts=[str(message)])
            status = 0 if work(output) else 1
    except (Exception, KeyboardInterrupt) as error:
        status, message = _explained(error)
        with world.failing(message, status) as messages:
            output.notice(*messages)
    raise typer.Exit(status)


def _explained(error: BaseException) -> tuple[int, str]:
    if isinstance(error, RiemproxError):
        return BAD_INPUT, f"Error: {error}"
    if isinstance(error, MemoryError):
        return BAD_INPUT, f"Error: out of memory. {error}"
    if isinstance(error, KeyboardInterrupt):
        return _INTERRUPTED, "Interrupted."
    traceback.print_exception(error)
    return _UNEXPECTED, f"Unexpected error, in riemprox or a plugin: {type(error).__name__}: {error}"

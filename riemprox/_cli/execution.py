"""Runs a command's work, and turns how it ended into an exit status."""

import sys
import traceback
import warnings
from collections.abc import Callable
from contextlib import ExitStack, redirect_stdout
from pathlib import Path

import typer

from riemprox.io._locking import locked

from .._base.errors import ConvergenceWarning, RiemproxError
from .._base.progress import showing_progress
from .output import Output
from .world import World

_BAD_INPUT = 2
_UNEXPECTED = 3
_INTERRUPTED = 130


def execute(
    work: Callable[[Output], bool | None],
    as_json: bool = False,
    out: Path | None = None,
    force: bool = False,
    mpi: bool = False,
) -> None:
    """Call `work` with the `Output` that these flags ask for, and exit.

    `work` returns False if it stopped early, which is exit status 1. Meanwhile no other command can write to `out`,
    and whatever is printed, other than by `Output.show`, goes to standard error.
    """
    world = World.of_launcher() if mpi else World()
    output = Output(world, as_json, out, force)
    try:
        with warnings.catch_warnings(), redirect_stdout(sys.stderr), ExitStack() as stack:  # a plugin may print
            if out is not None:
                world.together(lambda: world.rank or stack.enter_context(locked(out)))
            stack.enter_context(showing_progress(output.progress))
            warnings.simplefilter("ignore", ConvergenceWarning)  # every command prints the status itself
            warnings.simplefilter("ignore", DeprecationWarning)  # a library's advice to programmers is no doubt
            warnings.showwarning = lambda message, *_, **__: output.notice(doubts=[str(message)])
            converged = work(output)
            status = 0 if converged or converged is None else 1
    except (Exception, KeyboardInterrupt) as error:
        if ends_on_purpose(error):
            raise
        status, message = explained(error)
        with world.failing(message, status) as messages:
            output.notice(*messages)
    raise typer.Exit(status)


def ends_on_purpose(error: BaseException) -> bool:
    """Whether it is one of typer's ways to end a command, such as `Exit` or `BadParameter`."""
    return type(error).__module__.partition(".")[0] in ("typer", "click")


def explained(error: BaseException) -> tuple[int, str]:
    """The exit status and the message. For a bug, it also prints the traceback."""
    if isinstance(error, RiemproxError):
        return _BAD_INPUT, f"Error: {error}"
    if isinstance(error, MemoryError):
        return _BAD_INPUT, f"Error: out of memory. {error}"
    if isinstance(error, KeyboardInterrupt):
        return _INTERRUPTED, "Interrupted."
    traceback.print_exception(error)
    return _UNEXPECTED, f"Unexpected error, in riemprox or a plugin: {type(error).__name__}: {error}"

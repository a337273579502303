"""The shell of the command line. Its commands come from the hook `riemprox_commands`, and load when they are used."""

import io
import sys
from contextlib import redirect_stdout, suppress
from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperGroup

from .. import _kernels
from .._base.errors import PluginError
from .._base.registry import registry
from .._base.version import __version__
from .execution import ends_on_purpose, explained
from .loading import PLAIN, command_of
from .text import printable


class _Commands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        """One that cannot load is left out. `riemprox plugins` says why."""
        names = []
        for entry in registry().entries["command"]:
            name = entry.name if entry.bundled else registry().label(entry)
            with suppress(PluginError):
                command_of(entry, name)
                names.append(name)
        return sorted(names)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        with redirect_stdout(sys.stderr):  # a plugin may print as it loads
            return command_of(registry().find("command", cmd_name, prefer_bundled=True), cmd_name)

    def invoke(self, ctx: Any) -> Any:
        """Every command fails in the same way, whether or not it uses `execute`."""
        try:
            return super().invoke(ctx)
        except Exception as error:
            if ends_on_purpose(error):
                raise
            status, message = explained(error)
        print(printable(message), file=sys.stderr)
        raise typer.Exit(status)


app = typer.Typer(cls=_Commands, no_args_is_help=True, **PLAIN)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"riemprox {__version__}\nkernels: {_kernels.kernels_in_use()}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        Option("--version", callback=_version, is_eager=True, help="Print the version and the kernels in use."),
    ] = False,
) -> None:
    """Nonsmooth optimization on manifolds. Exit status: 0 converged, 1 stopped early, 2 bad input, 3 a bug."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name need not fit the terminal's encoding
    app(prog_name="riemprox")

"""The shell of the command line. Its commands come from the hook `riemprox_commands`, and load when they are used."""

import io
import sys
from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperGroup

from .. import _kernels
from .._base.errors import RiemproxError
from .._base.registry import registry
from .._base.version import __version__
from .execution import BAD_INPUT
from .output import printable

_PLAIN: dict[str, Any] = {"add_completion": False, "pretty_exceptions_enable": False, "rich_markup_mode": None}


class _Commands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        """One that cannot load is left out. `riemprox plugins` says why."""
        usable = [entry for entry in registry().entries["command"] if entry.factory_or_none]
        return sorted(entry.name if entry.bundled else registry().label("command", entry) for entry in usable)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        entry = registry().find("command", cmd_name, prefer_bundled=True)
        command = typer.Typer(**_PLAIN)
        command.command(cmd_name)(entry.factory)
        return typer.main.get_command(command)

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except RiemproxError as error:
            print(printable(f"Error: {error}"), file=sys.stderr)
            raise typer.Exit(BAD_INPUT) from None


app = typer.Typer(cls=_Commands, no_args_is_help=True, **_PLAIN)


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

"""Makes a command of the function that a plugin offers."""

from typing import Any

import typer

from .._base.registry import Entry

#: The settings of typer for help and errors in plain text.
PLAIN: dict[str, Any] = {"add_completion": False, "pretty_exceptions_enable": False, "rich_markup_mode": None}


def command_of(entry: Entry, name: str) -> Any:
    """One that cannot load, or whose parameters typer cannot take, is a `PluginError`."""
    function = entry.factory
    app = typer.Typer(**PLAIN)
    try:
        app.command(name)(function)
        return typer.main.get_command(app)
    except Exception as error:
        raise entry.unusable(f"typer cannot run it: {type(error).__name__}: {error}") from error

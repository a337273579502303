"""Offers this application's commands and sources of data, through the same entry point as any plugin."""

import riemprox as rp


@rp.hookimpl
def riemprox_commands() -> dict[str, str]:
    return {name: f"riemprox.studies.commands.{name}:{name}" for name in ("run", "compare")}


@rp.hookimpl
def riemprox_sources() -> dict[str, str]:
    return {name: f"riemprox.studies.sources:{name}" for name in ("file", "dataset", "gaussian")}

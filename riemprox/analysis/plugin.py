"""Offers this application's commands, through the same entry point as any plugin."""

import riemprox as rp


@rp.hookimpl
def riemprox_commands() -> dict[str, str]:
    return {name: f"riemprox.analysis.commands.{name}:{name}" for name in ("spca", "cca", "project")}

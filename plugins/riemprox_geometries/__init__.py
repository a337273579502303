"""The geometries that no part of the core needs."""

from typing import Any

import riemprox as rp


@rp.hookimpl
def riemprox_geometries() -> dict[type, Any]:
    return {}

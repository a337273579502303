"""A pickle names the module of its class. New ones name `riemprox`, and earlier releases' name where it was then."""

import sys

_MODULES = ("_estimator", "_result", "_study", "_study.comparison")


def alias_released_modules() -> None:
    for name in _MODULES:
        sys.modules[f"riemprox.{name}"] = sys.modules["riemprox"]

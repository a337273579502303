"""Brings a result that an earlier release saved or pickled up to date."""

from typing import Any


def upgraded(fields: dict[str, Any]) -> dict[str, Any]:
    """The compiled kernels were once Numba's, and `solve` does not take that name."""
    config = fields["config"]
    if config.get("kernels") == "numba":
        return fields | {"config": config | {"kernels": "compiled"}}
    return fields

"""The finished runs of a study that is under way, so that it can go on after it was cut short."""

import json
import shutil
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from .._base.errors import InputError
from .._problem.result import load
from .instances import Outcome

FOLDER = ".finished-runs"


class Journal:
    """A result for each run, named by its fingerprint. A run that failed is tried again."""

    def __init__(self, out: Path) -> None:
        self.folder = out / FOLDER

    def get(self, key: str) -> Outcome | None:
        with suppress(InputError, KeyError):
            result = load(self.folder / f"{key}.npz")
            config = dict(result.config)
            metrics, reason = json.loads(config.pop("outcome"))
            return Outcome(replace(result, config=config), metrics, "", reason)
        return None

    def put(self, key: str, outcome: Outcome) -> None:
        if outcome.result is None:
            return
        config = outcome.result.config | {"outcome": json.dumps([outcome.metrics, outcome.reason])}
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            replace(outcome.result, config=config).save(self.folder / f"{key}.npz")
        except (InputError, OSError) as error:
            warnings.warn(f"A finished run could not be kept for resuming: {error}", stacklevel=2)

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

"""The finished runs of a study that is under way, so that it can go on after it was cut short."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from riemprox import InputError, Result, __version__, load
from riemprox.support import atomic, plain, warn

from . import stored
from .dotted import applied
from .grid import Task
from .instances import Instance, Outcome, Subject
from .provenance import Code, digests, key_of, same_problem, watched

FOLDER = ".finished-runs"
_MOST_NAMED = 3
#: In the folder: a line with the digest and the name of each file that the study has written beside it.
_WRITTEN = "written.txt"
#: In the folder of a study that was run from Python: what `Comparison.load` needs.
_SHEETS = ("runs.csv", "curves.csv", "study.json")


def _opened(path: Path) -> tuple[Result, list[Any], dict[str, Any]]:
    """A finished run: its result, its metrics and any reason, and what else is known of it."""
    result = load(path)
    config = dict(result.config)
    outcome = json.loads(config.pop("outcome"))
    about = json.loads(config.pop("study", "{}"))
    return replace(result, config=config), outcome, about


def results_in(folder: Path) -> list[Result]:
    """Those of a journal's folder, in no order."""
    return [_opened(path)[0] for path in folder.glob("*.npz")]


def _config_of(subject: Subject, task: Task) -> dict[str, Any]:
    settings, method = task
    stop = {f"stop.{key}": value for key, value in method.stop.items()}
    return applied(subject.config, settings | stop) | method.parts


class Journal:
    """A result for each run, named by its settings and by what it was made from. A run that failed is tried again."""

    def __init__(self, out: Path, subject: Subject, code: Code, tasks: Sequence[Task]) -> None:
        self.folder = out / FOLDER
        self._subject = subject
        self._code = code
        self._tasks = tasks
        self._configs = [_config_of(subject, task) for task in tasks]
        self._keys = [key_of([plain(self._configs[i]), method.label]) for i, (_, method) in enumerate(tasks)]
        self._home = str(subject.folder.resolve())
        #: The runs that can be used, by their place among the tasks.
        self.kept: dict[int, Outcome] = {}
        #: The files of this study, and those that another one has finished.
        self.own: list[Path] = []
        self.foreign: list[Path] = []
        #: For each run that cannot be used, what has changed since.
        self._changes: dict[int, list[str]] = {}
        self._of_other_releases: set[int] = set()
        #: Those of release 0.3.0 and before.
        self._early: set[int] = set()
        #: Whether a release that listed none of the files that it wrote has worked on this study.
        self.has_unlisted_files = False
        self._read()

    def _made_from(self, i: int) -> dict[str, Any]:
        files = {name: self._subject.files[name] for name in watched(self._configs[i], self._subject.folder)}
        return files | self._code.of(self._configs[i])

    def _read(self) -> None:
        paths = sorted(self.folder.glob("*.npz"), key=lambda path: path.stat().st_mtime_ns)
        if not paths:
            return
        # Settings that differ only in what a method does not have are the same run of that method.
        places = defaultdict(list)
        for i, (_, method) in enumerate(self._tasks):
            places[self._keys[i]].append(i)
            places[stored.first_key(self._configs[i], method.label, self._subject)].append(i)
        for path in paths:
            taken = [self._take(i, path) for i in places[path.stem.partition("-")[0]]]
            if any(taken):
                self.own.append(path)
            else:
                self.foreign.append(path)

    def _take(self, i: int, path: Path) -> bool:
        """Keep the run if it still holds. Returns whether it is this study's."""
        try:
            result, (metrics, reason), about = _opened(path)
        except (InputError, KeyError):  # a damaged one is done again
            return True
        if "opened" not in about:  # up to release 0.3.0
            self.has_unlisted_files = not (self.folder / _WRITTEN).exists()
            result = replace(result, config=stored.without_data(result.config, self._configs[i]))
        now = self._made_from(i)
        changes = [name for name, then in about.get("made_from", {}).items() if now.get(name) != then]
        if changes:
            self._changes[i] = changes
            return about["home"] == self._home
        opened = about.get("opened", {})
        # One that is gone may have moved with the study. The probe then decides.
        changes = [name for name, then in opened.items() if digests(Path(), name) not in (then, [])]
        if not about and not result.converged:
            changes = ["the way that riemprox reports a run that stops early"]
        if changes:
            self._changes[i] = changes
            return True
        outcome = Outcome(result, metrics, "", reason, about.get("curve"), about.get("probe", []), opened)
        self.kept[i] = outcome._replace(led_to=about.get("led_to"))
        self._early.discard(i)
        if "opened" not in about:
            self._early.add(i)
        if about.get("version") != __version__:
            self._of_other_releases.add(i)
        return True

    def doubt(self, settings: Mapping[str, Any], instance: Instance) -> None:
        """Keep nothing if this instance, built just now, is not the one that its runs were on."""
        earlier = stored.probe_on_whole(instance.problem) if self._early else None
        is_same = True
        for i, run in self.kept.items():
            probe = instance.probe
            if earlier and i in self._early:
                probe = earlier
                self.kept[i] = run._replace(probe=())  # later runs cannot be compared with it
            if self._tasks[i][0] == settings:
                is_same &= same_problem(run.probe, probe)
        if not is_same:
            self.redo(list(self.kept), "the problem that the model builds")

    def redo(self, runs: Iterable[int], change: str) -> None:
        for i in runs:
            self._changes[i] = [change]
            del self.kept[i]

    def doubts(self) -> Iterator[str]:
        """What the user should know of the runs that were found."""
        redone = [changes for i, changes in self._changes.items() if i not in self.kept]
        if redone:
            names = list(dict.fromkeys(name for changes in redone for name in changes))
            named = ", ".join(names[:_MOST_NAMED])
            if len(names) > _MOST_NAMED:
                named += " and more"
            yield f"{len(redone)} finished runs are done again. Changed since: {named}."
        older = len(self._of_other_releases & self.kept.keys())
        if older:
            yield (
                f"{older} runs were made by another release of riemprox, so their times and counts do not compare with "
                f"the others'. To do them again, delete {self.folder}."
            )

    def put(self, i: int, outcome: Outcome) -> None:
        if outcome.result is None:
            return
        made_from = {name: digest for name, digest in self._made_from(i).items() if name not in self._code.state}
        about: dict[str, Any] = {"made_from": made_from, "home": self._home, "version": __version__}
        about |= {"curve": outcome.curve, "probe": outcome.probe, "opened": outcome.opened, "led_to": outcome.led_to}
        texts = {"outcome": json.dumps([outcome.metrics, outcome.reason]), "study": json.dumps(about)}
        path = self.folder / f"{self._keys[i]}-{key_of([made_from, outcome.opened])[:8]}.npz"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            replace(outcome.result, config=outcome.result.config | texts).save(path)
            self.own.append(path)
        except (InputError, OSError) as error:
            warn(f"A finished run could not be kept for resuming: {error}")

    def put_sheets(self, texts: Mapping[str, str]) -> None:
        """Here, where they replace nothing of the user's."""
        try:
            for name in _SHEETS:
                with atomic(self.folder / name) as stream:
                    stream.write(texts[name].encode(errors="backslashreplace"))
        except (InputError, OSError) as error:
            warn(f"The study's rows could not be kept for loading: {error}")

    def _mark(self, i: int) -> Path:
        return self.folder / f"{self._keys[i]}.begun"

    def deaths(self, i: int) -> int:
        """How often the process has ended in the middle of this run."""
        return self._mark(i).stat().st_size if self._mark(i).exists() else 0

    def forgive(self, i: int) -> None:
        with suppress(OSError):
            self._mark(i).unlink()

    @contextmanager
    def running(self, i: int) -> Iterator[None]:
        """Leaves a mark that only the death of the process keeps."""
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            self._mark(i).write_text("x" * (self.deaths(i) + 1))
        try:
            yield
        finally:
            self.forgive(i)

    def note_written(self, name: str, content: bytes) -> None:
        """Before the file appears, so that a crash cannot leave it unlisted."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with (self.folder / _WRITTEN).open("a") as stream:
            print(hashlib.sha256(content).hexdigest(), name, file=stream)

    def written(self) -> set[str]:
        """The files beside the folder that this study wrote, and that nobody has changed since."""
        try:
            lines = (self.folder / _WRITTEN).read_text(errors="replace").splitlines()
        except OSError:
            return set()
        listed = (line.partition(" ") for line in lines)
        return {name for digest, _, name in listed if name and digests(self.folder.parent, name) == [digest]}

    def close(self) -> None:
        """The study is complete."""
        (self.folder / _WRITTEN).unlink(missing_ok=True)
        self.discard(self.own)

    def discard(self, paths: Sequence[Path]) -> None:
        sheets = [self.folder / name for name in _SHEETS]
        for path in [*paths, *sheets, *self.folder.glob("*.begun"), *self.folder.glob(".*.part")]:
            path.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()

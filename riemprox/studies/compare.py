"""Runs a study: every method on every instance, here or in workers."""

import logging
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from riemprox import ConvergenceWarning, IncompatibleError, InputError, Problem, Status, checks
from riemprox.commands import PluginFile, install
from riemprox.io._locking import locked
from riemprox.support import abridged, chain, declared_by, registry, require_shallow, warn_unless_converged, whole

from .comparison import Comparison
from .config import PARTS, STOP_KEYS, gives_only_options, parsed
from .grid import Method, applied, expand, with_options
from .instances import DIED, Instance, Outcome, Subject
from .journal import Journal
from .provenance import Changed, Code, digests, has_own_model, same_problem
from .provenance import watched as watched_files
from .recording import abridged_text, recorded_settings
from .workers import Outcomes, in_executor, in_processes

_FIXED = ("n_starts", "kernels", "x0")
#: One death in a run may be chance, as when a job's time is up. After this many it is the run's doing.
_FATAL = 2


class Study:
    """A checked grid of runs. What is wrong with all of them is raised here, before any has started."""

    def __init__(
        self, source: Any, varied: dict[str, Any], plugins: Sequence[PluginFile] = (), *, watched: bool = True
    ) -> None:
        """The code must be `watched` unless all runs are made now, by this process."""
        install(plugins)
        for key, value in varied.items():
            require_shallow(key, value)
        direct = isinstance(source, Problem) or callable(source)
        config, folder = ({}, Path()) if direct else parsed(source)
        listed = config.pop("compare", None)
        config |= {key: varied.pop(key) for key in _FIXED if key in varied}
        config |= {"finish": varied.pop("finish")} if isinstance(varied.get("finish"), bool) else {}
        for key in [key for key in STOP_KEYS if isinstance(varied.get(key), int | float)]:
            config["stop"] = {**config.get("stop", {}), key: varied.pop(key)}
        if varied:
            listed = {"method": listed} if isinstance(listed, list) else dict(listed or {})
            listed |= {_key(key): value for key, value in varied.items()}
        grid, source = expand(listed), source if direct else None
        instances = grid.instances
        if isinstance(source, Problem) and (keys := [key for key in instances[0] if key.startswith("model.")]):
            raise InputError(f"A Problem has no argument {keys[0][6:]!r} to vary. Pass a function that makes it.")
        self.code = Code([config, grid.methods, instances] if watched else [], source if watched else None, plugins)
        names = {name for settings in instances for name in watched_files(applied(config, settings), folder)}
        files = {name: digests(folder, name) for name in names}
        self.subject = Subject(config, folder, source, plugins, files, self.code.imported)
        self._first_settings, self.first = self._first(instances)
        self._require_effect(self._first_settings, len({repr(each.get("model.alpha")) for each in instances}) > 1)
        methods, self.refused = with_options(grid, self._spec), dict[str, str]()
        for method in methods:
            try:
                self._chain(method)
            except IncompatibleError as refusal:
                self.refused |= {method.label: str(refusal)} if len(instances) == 1 else {}
        self.tasks = [
            (settings, method) for settings in instances for method in methods if method.label not in self.refused
        ]
        if not self.tasks:
            raise IncompatibleError(next(iter(self.refused.values())))

    def _require_effect(self, settings: dict[str, Any], varies_alpha: bool) -> None:
        """In a bundled model, alpha is the weight of its own penalty."""
        config = applied(self.subject.config, settings)
        penalty = config.get("penalty")
        if not varies_alpha or penalty is None or self.first.job is None or has_own_model(config):
            return
        if not gives_only_options(penalty) or "alpha" in penalty:
            raise InputError(
                "model.alpha varies, but [penalty] overrides it, so all its values would give the same problem. "
                'Vary "penalty.alpha" instead.'
            )

    def _shown(self, settings: dict[str, Any], method: Method) -> tuple[dict[str, Any], Method]:
        """A task for labels and tables, with digests in place of data."""
        factory = self.subject.source
        if factory is None:
            with suppress(InputError):  # its row says that there is no such model
                factory = registry().find("model", str(applied(self.subject.config, settings)["model"]["name"])).factory
        options = {key: abridged(whole(value)) for key, value in method.options.items()}
        method = method._replace(label=abridged_text(method.label), latex=abridged_text(method.latex), options=options)
        return recorded_settings(settings, declared_by(factory)), method

    def _chain(self, method: Method) -> list[Any]:
        given = self.first.arguments | method.parts
        return chain(self.first.problem, **{part: given.get(part, "auto") for part in PARTS})

    def _spec(self, method: Method, part: str) -> Any:
        """A subproblem or weight that is left to the solver is the one that it takes on the first instance."""
        spec = (self.first.arguments | method.parts).get(part, "auto")
        if spec != "auto" or part == "solver":
            return spec
        with suppress(IncompatibleError):
            return (self._chain(method)[-1].config[part] or {}).get("name")
        return None

    def _first(self, instances: list[dict[str, Any]]) -> tuple[dict[str, Any], Instance]:
        """Some instance that can be built. One that cannot is only a row, unless none of those tried can."""
        for settings in [instances[0], *instances[:0:-1][:: len(instances) // 8 + 1]] if len(instances) > 1 else ():
            with suppress(Exception):
                return settings, self.subject.instance(settings)
        return instances[0], self.subject.instance(instances[0])

    def journal(self, out: Path) -> Journal:
        journal = Journal(out, self.subject, self.code, self.tasks)
        journal.doubt(self._first_settings, self.first.probe)
        return journal

    def run(self, executor: Executor | None, jobs: int, journal: Journal | None, progress: bool) -> Comparison:
        """Ctrl-C ends it with the runs so far."""
        done = dict(journal.kept) if journal else {}
        waiting = {i: task for i, task in enumerate(self.tasks) if i not in done}
        probes = {repr(self.tasks[i][0]): outcome for i, outcome in done.items()}
        if not waiting or (executor is None and jobs == 1):
            outcomes = self._here(list(waiting), journal)
        elif executor is None:
            outcomes = in_processes(self.subject.packed(), waiting, jobs)
        else:
            outcomes = in_executor(self.subject.packed(), waiting, executor, jobs)
        try:
            with ExitStack() as stack, suppress(KeyboardInterrupt):
                advance = stack.enter_context(_bar(len(self.tasks), len(done), progress))
                for i, outcome in stack.enter_context(closing(outcomes)):
                    self._require_same_problem(i, outcome, probes)
                    done[i] = outcome
                    if outcome.result and outcome.result.status is Status.INTERRUPTED:
                        break
                    if journal:
                        journal.put(i, outcome)
                    advance()
        except Changed as error:
            kept = f" Those are kept in {journal.folder}." if journal and done else ""
            stop = Changed(
                f"{error} It stopped after {len(done)} of {len(self.tasks)} runs, so as not to mix them.{kept}"
            )
            stop.study = self._comparison(done)
            raise stop from None
        return self._comparison(done)

    def _require_same_problem(self, i: int, outcome: Outcome, probes: dict[str, Outcome]) -> None:
        settings = self.tasks[i][0]
        before = probes.get(repr(settings), outcome)
        same_files = all(before.opened.get(name, now) == now for name, now in outcome.opened.items())
        if not (same_files and same_problem(before.probe, outcome.probe)):
            where = "".join(f" {key}={value}" for key, value in self._shown(*self.tasks[i])[0].items())
            raise Changed(
                f"The instance{where} is another problem than it was for an earlier run: the model reads something "
                "that changed, or draws numbers without the seed."
            )
        probes[repr(settings)] = before if before.probe else outcome

    def _here(self, waiting: list[int], journal: Journal | None) -> Outcomes:
        """A run in which the process has died before comes last, so that the others get done."""
        deaths = {i: journal.deaths(i) if journal else 0 for i in waiting}
        for i in sorted(waiting, key=deaths.__getitem__):
            if journal and deaths[i] >= _FATAL:
                journal.forgive(i)
                yield i, Outcome(None, {}, "error", f"{DIED} each time that it was tried.")
                continue
            with journal.running(i) if journal else nullcontext():
                outcome = self.subject.run(*self.tasks[i])
            yield i, outcome

    def _comparison(self, done: dict[int, Outcome]) -> Comparison:
        found = Comparison((*self._shown(*self.tasks[i]), done[i]) for i in sorted(done))
        found.refused = {abridged_text(label): reason for label, reason in self.refused.items()}
        found.missing = len(self.tasks) - sum(row["status"] != "interrupted" for row in found.rows)
        return found


def interruption(found: Comparison) -> str:
    finished = sum(row["status"] != "interrupted" for row in found.rows)
    return f"Interrupted after {finished} of {finished + found.missing} runs. The means leave out the others."


def _key(name: str) -> str:
    if "." in name or name in (*PARTS, "method", "seed", "model", "penalty", "stop"):
        return name
    return f"stop.{name}" if name in STOP_KEYS else f"model.{name}"


@contextmanager
def _bar(total: int, done: int, shown: bool) -> Iterator[Callable[[], None]]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("runs"),
        progress.TimeRemainingColumn(),
    )
    with (
        progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
        if shown
        else nullcontext() as bar
    ):
        task = bar.add_task("", total=total, completed=done) if bar else None
        yield lambda: bar.advance(task) if bar and task is not None else None


def compare(
    config: Any,
    *,
    progress: bool = False,
    executor: Executor | None = None,
    jobs: int = 1,
    resume: str | os.PathLike[str] | None = None,
    **varied: Any,
) -> Comparison:
    """Run every combination of methods, seeds and arguments, and return the results by label.

    `config` is a config, a `Problem`, or a function that makes one. `varied` adds to the config's `compare`
    table: `solver=[...]`, `seed=range(5)`, `tol=[...]`, `**{"solver.rho": [...]}`, and any argument of the model or
    the function. Each run reports the method's own iterates, time and counts.
    Runs go to `jobs` processes, or to any `concurrent.futures` executor. With a config, `resume` is a
    folder that keeps finished runs. A method that cannot work is left out, with a warning in the "riemprox" log.
    """
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise InputError(f"executor must be a concurrent.futures executor, not {executor!r}.")
    study, log = (
        Study(config, varied, watched=resume is not None or executor is not None or jobs != 1),
        logging.getLogger("riemprox"),
    )
    if resume is not None and (study.subject.source is not None or not _is_plain([study.subject.config, study.tasks])):
        raise InputError(
            "resume needs a config of names, numbers and files, so that a run can be found again by its settings."
        )
    if study.first.job:
        study.first.job.log()
    for label, reason in study.refused.items():
        log.warning("%s is refused: %s", label, reason)
    with nullcontext() if resume is None else locked(Path(resume)):
        journal = None if resume is None else study.journal(Path(resume))
        for doubt in journal.doubts() if journal else ():
            log.warning(doubt)
        found = study.run(executor, checks.count("jobs", jobs), journal, progress)
    for row in found.rows:
        if row["F"] is None:
            log.warning("%s failed: %s", found.label(row), row["reason"])
    if found.missing:
        warnings.warn(interruption(found), ConvergenceWarning, stacklevel=2)
    for result in found.values():
        warn_unless_converged(result)
    return found


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict | list | tuple):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str | int | float | os.PathLike | None)

"""Runs a study: every method on every instance, here or in workers."""

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import closing, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from riemprox import IncompatibleError, InputError, Problem, Status
from riemprox.commands import PluginFile
from riemprox.support import abridged, bar, chain, declared_by, registry, require_shallow, whole

from . import stored
from .comparison import Comparison
from .config import PARTS, STOP_KEYS, gives_only_options, parsed
from .grid import Method, applied, expand, with_options
from .instances import DIED, Instance, Outcome, Subject
from .journal import Journal
from .provenance import Changed, Code, digests, has_own_model, same_problem, watched
from .recording import abridged_text, recorded_settings
from .workers import Outcomes, in_executor, in_processes, packed

#: One death in a run may be chance, as when a job's time is up. After this many it is the run's doing.
_FATAL = 2
#: If the first instance cannot be built, about so many others are tried before the study is refused.
_TRIED = 8


def _take_fixed(config: dict[str, Any], keywords: dict[str, Any]) -> None:
    """Move the keywords that vary nothing into the config."""
    for key, value in list(keywords.items()):
        require_shallow(key, value)
        if key in ("n_starts", "kernels", "x0") or (key == "finish" and isinstance(value, bool)):
            config[key] = keywords.pop(key)
        elif key in STOP_KEYS and isinstance(value, int | float):
            config["stop"] = {**config.get("stop", {}), key: keywords.pop(key)}


class Study:
    """A checked grid of runs. What is wrong with all of them is raised here, before any has started."""

    def __init__(
        self, given: Any, keywords: dict[str, Any], plugins: Sequence[PluginFile] = (), *, watch_code: bool = True
    ) -> None:
        """`given` is a config, a problem or a function. Code needs no watching if all runs are made here and now."""
        maker = given if isinstance(given, Problem) or callable(given) else None
        config, folder = parsed(given if maker is None else {})
        _take_fixed(config, keywords)
        grid = expand(config.pop("compare", None), keywords)
        for key in grid.instances[0]:
            if isinstance(maker, Problem) and key.startswith("model."):
                raise InputError(f"A Problem has no argument {key[6:]!r} to vary. Pass a function that makes it.")
        configs = [applied(config, settings) for settings in grid.instances]
        self.code = Code([], None, plugins)
        if watch_code:
            self.code = Code([*configs, *(method.parts for method in grid.methods)], maker, plugins)
        names = {name for each in configs for name in watched(each, folder)}
        files = {name: digests(folder, name) for name in names}
        self.subject = Subject(config, folder, maker, plugins, files, self.code.imported)
        self._first_settings, self.first = self._first(grid.instances)
        if len({repr(settings.get("model.alpha")) for settings in grid.instances}) > 1:
            self._require_that_alpha_acts()
        methods = with_options(grid, self._spec)
        #: The methods that cannot work, and why. With several instances, a refusal is only a row.
        self.refused: dict[str, str] = {}
        for method in methods:
            try:
                self._chain(method)
            except IncompatibleError as refusal:
                if len(configs) == 1:
                    self.refused[method.label] = str(refusal)
        methods = [method for method in methods if method.label not in self.refused]
        if not methods:
            raise IncompatibleError(next(iter(self.refused.values())))
        self.tasks = [(settings, method) for settings in grid.instances for method in methods]

    def _first(self, instances: list[dict[str, Any]]) -> tuple[dict[str, Any], Instance]:
        """Some instance that can be built. One that cannot is only a row, unless none of those tried can."""
        first, *others = instances
        if others:
            for settings in [first, *others[:: -(len(instances) // _TRIED + 1)]]:
                with suppress(Exception):
                    return settings, self.subject.instance(settings)
        return first, self.subject.instance(first)

    def _require_that_alpha_acts(self) -> None:
        """In a bundled model, alpha is the weight of its own penalty."""
        config = applied(self.subject.config, self._first_settings)
        penalty = config.get("penalty")
        if penalty is None or self.first.job is None or has_own_model(config):
            return
        if not gives_only_options(penalty) or "alpha" in penalty:
            raise InputError(
                "model.alpha varies, but [penalty] overrides it, so all its values would give the same problem. "
                'Vary "penalty.alpha" instead.'
            )

    def _chain(self, method: Method) -> list[Any]:
        given = self.first.arguments | method.parts
        return chain(self.first.problem, *(given.get(part, "auto") for part in PARTS))

    def _spec(self, method: Method, part: str) -> Any:
        """A subproblem or weight that is left to the solver is the one that it takes on the first instance."""
        spec = (self.first.arguments | method.parts).get(part, "auto")
        if spec != "auto" or part == "solver":
            return spec
        with suppress(IncompatibleError):
            return (self._chain(method)[-1].config[part] or {}).get("name")
        return None

    def journal(self, out: Path) -> Journal:
        journal = Journal(out, self.subject, self.code, self.tasks)
        journal.doubt(self._first_settings, self.first)
        config = stored.with_present_kernels(self.subject.config)
        if journal.own and config is not self.subject.config:
            self.subject = replace(self.subject, config=config)
        return journal

    def run(self, executor: Executor | None, jobs: int, journal: Journal | None, progress: bool) -> Comparison:
        """Ctrl-C ends it with the runs so far."""
        done = dict(journal.kept) if journal else {}
        waiting = {i: task for i, task in enumerate(self.tasks) if i not in done}
        earlier = {repr(self.tasks[i][0]): outcome for i, outcome in done.items()}
        if not waiting or (executor is None and jobs == 1):
            outcomes = self._here(list(waiting), journal)
        elif executor is None:
            outcomes = in_processes(packed(self.subject), waiting, jobs)
        else:
            outcomes = in_executor(packed(self.subject), waiting, executor, jobs)
        total = len(self.tasks)
        try:
            with (
                bar(f"{len(done)} of {total} runs", wanted=progress) as show,
                closing(outcomes),
                suppress(KeyboardInterrupt),
            ):
                for i, outcome in outcomes:
                    self._require_same_problem(i, outcome, earlier)
                    done[i] = outcome
                    if outcome.result and outcome.result.status is Status.INTERRUPTED:
                        break
                    if journal:
                        journal.put(i, outcome)
                    show(len(done) / total, f"{len(done)} of {total} runs")
        except Changed as error:
            kept = f" Those are kept in {journal.folder}." if journal and done else ""
            stop = Changed(f"{error} It stopped after {len(done)} of {total} runs, so as not to mix them.{kept}")
            stop.study = self._comparison(done)
            raise stop from None
        return self._comparison(done)

    def _here(self, waiting: list[int], journal: Journal | None) -> Outcomes:
        """A run in which the process has died before comes last, so that the others get done."""
        if journal:
            waiting.sort(key=journal.deaths)
        for i in waiting:
            if journal and journal.deaths(i) >= _FATAL:
                journal.forgive(i)
                yield i, Outcome(None, {}, "error", f"{DIED} each time that it was tried.")
                continue
            with journal.running(i) if journal else nullcontext():
                outcome = self.subject.run(*self.tasks[i])
            yield i, outcome

    def _require_same_problem(self, i: int, outcome: Outcome, earlier: dict[str, Outcome]) -> None:
        """`earlier` has an outcome for each instance that has been run."""
        instance = repr(self.tasks[i][0])
        before = earlier.get(instance, outcome)
        same_files = all(before.opened.get(name, now) == now for name, now in outcome.opened.items())
        if not (same_files and same_problem(before.probe, outcome.probe)):
            where = "".join(f" {key}={value}" for key, value in self._shown(*self.tasks[i])[0].items())
            raise Changed(
                f"The instance{where} is another problem than it was for an earlier run: the model reads something "
                "that changed, or draws numbers without the seed."
            )
        earlier[instance] = before if before.probe else outcome

    def _shown(self, settings: dict[str, Any], method: Method) -> tuple[dict[str, Any], Method]:
        """A task for labels and tables, with digests in place of data."""
        model = self.subject.maker
        if model is None:
            with suppress(InputError):  # its row says that there is no such model
                model = registry().find("model", str(applied(self.subject.config, settings)["model"]["name"])).factory
        options = {key: abridged(whole(value)) for key, value in method.options.items()}
        method = Method(abridged_text(method.label), method.parts, abridged_text(method.latex), options)
        return recorded_settings(settings, declared_by(model)), method

    def _comparison(self, done: dict[int, Outcome]) -> Comparison:
        found = Comparison((*self._shown(*self.tasks[i]), done[i]) for i in sorted(done))
        found.refused = {abridged_text(label): reason for label, reason in self.refused.items()}
        found.missing = len(self.tasks) - sum(row["status"] != "interrupted" for row in found.rows)
        return found

    def interruption(self, found: Comparison) -> str:
        total = len(self.tasks)
        return f"Interrupted after {total - found.missing} of {total} runs. The means leave out the others."

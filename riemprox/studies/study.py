"""Runs a study: every method on every instance, here or in workers."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from riemprox import IncompatibleError, InputError, Problem, Status
from riemprox.commands import PluginFile
from riemprox.support import abridged, bar, chain, declared_by, describe, plain, registry, require_shallow, whole

from . import stored
from .agenda import Agenda
from .cluster import connected, on_cluster
from .comparison import Comparison
from .config import PARTS, STOP_KEYS, as_table, parsed
from .dotted import applied, value_at
from .grid import Grid, Method, expand
from .instances import DIED, Instance, Outcome, Subject
from .journal import Journal
from .penalty import own_term
from .provenance import Changed, Code, digests, has_own_model, same_problem, watched
from .recording import abridged_text, recorded_settings
from .report import checked_report, without_unknown
from .targets import leaders_of, outdated, require_that_leaders_run, require_valid_stop
from .variants import tasks_of, with_options
from .workers import Outcomes, in_executor, in_processes, packed

#: One death in a run may be chance, as when a job's time is up. After this many it is the run's doing.
_FATAL = 2
#: If the first instance cannot be built, about so many others are tried before the study is refused.
_TRIED = 8
#: As keywords, these are a model's arguments if it has such, since they are common words.
_MODELS_FIRST = ("target", "margin", "max_gradients", "setting")


def _model_of(config: Mapping[str, Any], maker: Any) -> Any:
    """The problem, or the function that makes it. None if the config names no model."""
    with suppress(InputError, KeyError, TypeError):  # building it will say what is wrong
        return maker or registry().find("model", str(config["model"]["name"])).factory
    return None


def _with_models_keys(keywords: Mapping[str, Any], model: Any) -> dict[str, Any]:
    own = describe(model).keys() & _MODELS_FIRST if callable(model) else ()
    return {f"model.{key}" if key in own else key: value for key, value in keywords.items()}


def _is_one_rule(key: str, value: Any) -> bool:
    """A list varies a stopping rule, but one of methods is a single target."""
    if key == "target" and isinstance(value, list | tuple):
        return any(isinstance(each, str) for each in value)
    return key in STOP_KEYS and isinstance(value, int | float | str)


def _take_fixed(config: dict[str, Any], keywords: dict[str, Any]) -> None:
    """Move the keywords that vary nothing into the config."""
    for key, value in list(keywords.items()):
        require_shallow(key, value)
        if key in ("n_starts", "kernels", "x0") or (key == "finish" and isinstance(value, bool)):
            config[key] = keywords.pop(key)
        elif _is_one_rule(key, value):
            config["stop"] = as_table("[stop]", config.get("stop", {})) | {key: keywords.pop(key)}


class Study:
    """A checked grid of runs. What is wrong with all of them is raised here, before any has started."""

    def __init__(
        self, given: Any, keywords: dict[str, Any], plugins: Sequence[PluginFile] = (), *, watch_code: bool = True
    ) -> None:
        """`given` is a config, a problem or a function. Code needs no watching if all runs are made here and now."""
        maker = given if isinstance(given, Problem) or callable(given) else None
        config, folder = parsed(given if maker is None else {})
        keywords = _with_models_keys(keywords, _model_of(config, maker))
        _take_fixed(config, keywords)
        grid = expand(config.pop("compare", None), keywords)
        self._report = checked_report(config.pop("report", {}))
        self._keys = grid.keys
        for key in grid.keys:
            if isinstance(maker, Problem) and key.startswith("model."):
                raise InputError(f"A Problem has no argument {key[6:]!r} to vary. Pass a function that makes it.")
        configs = [applied(config, settings) for settings in grid.instances]
        for stop in [*(each.get("stop", {}) for each in configs), *(method.stop for method in grid.methods)]:
            require_valid_stop(stop)
        self.code = Code([], None, plugins)
        if watch_code:
            self.code = Code([*configs, *(method.parts for method in grid.methods)], maker, plugins)
        names = {name for each in configs for name in watched(each, folder)}
        files = {name: digests(folder, name) for name in names}
        traces_stationarity = "stationarity" in self._report.get("curves", ["stationarity"])
        self.subject = Subject(config, folder, maker, plugins, files, self.code.imported, traces_stationarity)
        if len({str(plain(self._filled(settings))) for settings in grid.instances}) < len(grid.instances):
            raise InputError("The settings in [compare] must differ, and be told apart when printed.")
        self._first_settings, self.first = self._first(grid.instances)
        if len({repr(settings.get("model.alpha")) for settings in grid.instances}) > 1:
            self._require_that_alpha_acts()
        #: The methods that cannot work, and why. With several instances, a refusal is only a row.
        self.refused: dict[str, str] = {}
        methods = self._accepted(grid)
        self.tasks = tasks_of(grid, methods, self._spec)
        self._leaders = leaders_of(config, self.tasks, methods)

    def _accepted(self, grid: Grid) -> list[Method]:
        """The methods that are to run. Notes the others."""
        methods = with_options(grid, self._spec)
        for method in methods:
            try:
                self._chain(method)
            except IncompatibleError as refusal:
                if len(grid.instances) == 1:
                    self.refused[method.label] = str(refusal)
        require_that_leaders_run(self.first.arguments.get("target"), methods, self.refused)
        methods = [method for method in methods if method.label not in self.refused]
        if not methods:
            raise IncompatibleError(next(iter(self.refused.values())))
        return methods

    def _filled(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """With every key that varies."""
        return {key: settings.get(key, value_at(self.subject.config, key)) for key in self._keys}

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
        own = own_term(penalty)
        if own is None or "alpha" in own:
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
        journal.redo(outdated(self._leaders, journal.kept), "the runs that set their target")
        config = stored.with_present_kernels(self.subject.config)
        if journal.own and config is not self.subject.config:
            self.subject = replace(self.subject, config=config)
        return journal

    def run(
        self,
        executor: Executor | None,
        jobs: int,
        journal: Journal | None,
        progress: bool,
        scheduler: str | None = None,
    ) -> Comparison:
        """Ctrl-C ends it with the runs so far."""
        if scheduler is not None and (executor is not None or jobs != 1):
            raise InputError("With a scheduler, the cluster's workers do the runs. Leave out jobs and executor.")
        # A run in which the process has died before comes last, so that the others get done.
        if journal:
            agenda = Agenda(self.tasks, self._leaders, journal.kept, priority=journal.deaths)
        else:
            agenda = Agenda(self.tasks, self._leaders, {}, priority=lambda i: 0)
        done = agenda.done
        earlier = {repr(self.tasks[i][0]): outcome for i, outcome in done.items()}
        total = len(self.tasks)
        try:
            with ExitStack() as stack, suppress(KeyboardInterrupt):
                if not agenda.has_ready or (scheduler is None and executor is None and jobs == 1):
                    outcomes = self._here(agenda, journal)
                elif scheduler is not None:
                    outcomes = on_cluster(packed(self.subject), agenda, stack.enter_context(connected(scheduler)))
                elif executor is not None:
                    outcomes = in_executor(packed(self.subject), agenda, executor, jobs)
                else:
                    outcomes = in_processes(packed(self.subject), agenda, jobs)
                show = stack.enter_context(bar(f"{len(done)} of {total} runs", wanted=progress))
                for i, outcome in stack.enter_context(closing(outcomes)):
                    self._require_same_problem(i, outcome, earlier)
                    if outcome.result and outcome.result.status is Status.INTERRUPTED:
                        done[i] = outcome
                        break
                    agenda.finish(i, outcome)
                    if journal:
                        journal.put(i, outcome)
                    show(len(done) / total, f"{len(done)} of {total} runs")
        except Changed as error:
            kept = f" Those are kept in {journal.folder}." if journal and done else ""
            stop = Changed(f"{error} It stopped after {len(done)} of {total} runs, so as not to mix them.{kept}")
            stop.study = self._comparison(done)
            raise stop from None
        return self._comparison(done)

    def _here(self, agenda: Agenda, journal: Journal | None) -> Outcomes:
        while agenda.has_ready:
            i, task = agenda.take()
            if journal and journal.deaths(i) >= _FATAL:
                journal.forgive(i)
                yield i, Outcome(None, {}, "error", f"{DIED} each time that it was tried.")
                continue
            with journal.running(i) if journal else nullcontext():
                outcome = self.subject.run(*task)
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
        model = _model_of(applied(self.subject.config, settings), self.subject.maker)
        options = {key: abridged(whole(value)) for key, value in method.options.items()}
        method = Method(abridged_text(method.label), method.parts, abridged_text(method.latex), options)
        return recorded_settings(self._filled(settings), declared_by(model)), method

    def _comparison(self, done: dict[int, Outcome]) -> Comparison:
        found = Comparison((*self._shown(*self.tasks[i]), done[i]) for i in sorted(done))
        found.refused = {abridged_text(label): reason for label, reason in self.refused.items()}
        found.report = without_unknown(found, self._report)
        found.missing = len(self.tasks) - sum(row["status"] != "interrupted" for row in found.rows)
        return found

    def interruption(self, found: Comparison) -> str:
        total = len(self.tasks)
        return f"Interrupted after {total - found.missing} of {total} runs. The means leave out the others."

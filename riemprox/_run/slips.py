"""The slips that one call has found in the user's functions, and what each means for its answer."""

from contextlib import suppress

from .._base.arrays import Array
from .._base.deadline import OutOfTime
from .._base.notices import warn
from .._check.slips import gradient_slip, hessian_slip, jacobian_slip, prox_slip
from .._problem.result import Status
from .diagnosis import Ending
from .history import Outcome
from .lower_bound import is_disproved
from .run import Run


class Slips:
    def __init__(self, *, quiet: bool) -> None:
        self._quiet = quiet
        #: A sentence for each of "gradient", "hessian", "jacobian", "prox" and "lower_bound" that is wrong.
        self.found: dict[str, str] = {}

    def _note(self, name: str, sentence: str | None) -> None:
        if sentence and name not in self.found:
            self.found[name] = sentence
            if not self._quiet:
                warn(sentence)

    def _compare_derivatives(self, run: Run, x: Array, *, at_answer: bool) -> None:
        self._note("gradient", gradient_slip(run, x, at_answer=at_answer))
        if "gradient" not in self.found:  # a Hessian is compared with it
            self._note("hessian", hessian_slip(run, x))

    def look_at_start(self, run: Run) -> None:
        with suppress(OutOfTime):
            self._compare_derivatives(run, run.start.x, at_answer=False)

    def judged(self, run: Run, outcome: Outcome) -> Ending:
        """The run's ending, unless it has converged on a wrong derivative or prox, or could not be compared."""
        converged = outcome.ending.status is Status.CONVERGED
        try:
            self._compare_derivatives(run, outcome.x, at_answer=True)
            self._note("jacobian", jacobian_slip(run, outcome.x))
            self._note("prox", prox_slip(run, outcome.x, outcome.dual))
        except OutOfTime:
            return Ending(Status.MAX_TIME) if converged else outcome.ending
        except KeyboardInterrupt:
            return Ending(Status.INTERRUPTED)
        for name in ("gradient", "jacobian", "prox"):
            if converged and name in self.found:
                return Ending(Status.STALLED, f"it is stationary for a wrong {name}")
        return outcome.ending

    def true_bound(self, bound: float | None, objective: float) -> float | None:
        """The lower bound to report beside this objective, which may show that it is none."""
        if bound is None:
            return None
        if is_disproved(bound, objective):
            self._note("lower_bound", f"The lower_bound {bound:.9g} is wrong: the objective is {objective:.9g}.")
            return None
        return min(bound, objective)

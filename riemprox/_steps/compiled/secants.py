"""`Secants` in single precision and few passes. A search direction needs no more digits."""

from ..._base.arrays import Array
from ..._kernels import native
from ..._linalg.secants import OVERSTEP, Secants, Step
from .tables import as_table, varies_by_row


class CompiledSecants(Secants):
    """For steps with one length for each column. Any other kind goes to the NumPy code."""

    def __init__(self, memory: int, shape: tuple[int, ...]) -> None:
        super().__init__(memory)
        self.kernel = native.Secants(memory, OVERSTEP, *shape)

    def forget(self) -> None:
        super().forget()
        self.kernel.forget()

    def learn(self, old: Array, new: Array, before: Step, after: Step) -> None:
        if varies_by_row(before.steps) or varies_by_row(after.steps):
            super().learn(old, new, before, after)
        else:
            self.kernel.learn(old, _fields(before), new, _fields(after))

    def correction(self, step: Step) -> Array:
        return super().correction(step) if varies_by_row(step.steps) else self.kernel.correction(_fields(step))


def _fields(step: Step) -> tuple[Array, Array, Array, float]:
    return step.direction, step.target, as_table(step.steps, 1, step.target.shape[1]), step.norm

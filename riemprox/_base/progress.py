"""Progress bars on standard error. Only the outermost task draws one."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

_wanted = ContextVar("wanted", default=False)
_drawing = ContextVar("drawing", default=False)


@contextmanager
def showing_progress(wanted: bool) -> Iterator[None]:
    """Within this, `tracked` loops draw a bar."""
    token = _wanted.set(wanted or _wanted.get())
    try:
        yield
    finally:
        _wanted.reset(token)


@contextmanager
def bar(text: str, *, wanted: bool = False) -> Iterator[Callable[[float, str], None]]:
    """Gives a function that takes the share that is done, and the text beside the bar.

    The bar is drawn if it is `wanted`, or within `showing_progress`.
    """
    if _drawing.get() or not (wanted or _wanted.get()):
        yield lambda share, text: None
        return
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.TextColumn("{task.description}"), progress.TimeElapsedColumn()
    token = _drawing.set(True)
    try:
        with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as shown:
            task = shown.add_task(text, total=1.0)
            yield lambda share, text: shown.update(task, completed=share, description=text)
    finally:
        _drawing.reset(token)


@contextmanager
def tracked(items: Collection[T], text: str) -> Iterator[Iterator[T]]:
    """Gives the items one by one, with a bar that counts them."""
    with bar(text) as update:

        def one_by_one() -> Iterator[T]:
            for done, item in enumerate(items):
                update(done / len(items), f"{text}: {done + 1} of {len(items)}")
                yield item

        yield one_by_one()

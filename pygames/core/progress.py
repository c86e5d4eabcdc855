"""Show, on a terminal or in a notebook, how far a long call has got.

A public call is wrapped in `shown`, and the loops inside it call `report` or run over `steps`. Only
the outermost call draws. A thread of its own does the drawing, so the clock runs on during one long
step, and a report costs next to nothing. ``TQDM_DISABLE=1`` in the environment turns it all off.
"""

import sys
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

from pygames.core.speed import AT_WORK

Item = TypeVar("Item")

QUIET_SECONDS = 2.0
SECONDS_BETWEEN_DRAWS = 0.25


@dataclass
class Task:
    """A call under way. If it has a `total`, add to `done` as its pieces end."""

    what: str
    total: int | None = None
    done: int = 0
    latest: str = ""
    inner: list["Task"] = field(default_factory=list)

    def position(self) -> str:
        counted = [task for task in tuple(self.inner) if task.total]
        counts = [f"{t.what} {min(t.done + 1, t.total or 0):,} of {t.total:,}" for t in counted]
        return ", ".join(filter(None, [*counts, self.latest]))


_OUTERMOST: ContextVar[Task | None] = ContextVar("outermost", default=None)


@contextmanager
def shown(
    what: str, total: int | None = None, done: int = 0, wanted: bool | None = None
) -> Iterator[Task]:
    """A decorator or a ``with`` block, which shows `what` and the time once it has run a while.

    `wanted` is a user's ``progress=``. True draws at once and anywhere. False, in an outermost
    call, hides it and all that it calls.
    """
    task, outermost = Task(what, total, done), _OUTERMOST.get()
    if outermost is not None and not wanted:
        with _inside(outermost, task):
            yield task
        return
    token, ended = _OUTERMOST.set(task), threading.Event()
    drawing = None
    if wanted or (wanted is None and _is_watched()):
        wait = 0.0 if wanted else QUIET_SECONDS
        drawing = threading.Thread(target=_draw, args=(task, done, wait, ended), daemon=True)
        drawing.start()
    try:
        yield task
    finally:
        _OUTERMOST.reset(token)
        ended.set()
        if drawing is not None:
            drawing.join()


def report(position: str) -> None:
    """Say where the innermost loop is, as in ``"iteration 12, change 3e-05"``."""
    if (outermost := _OUTERMOST.get()) is not None:
        outermost.latest = position


def steps(items: Collection[Item], name: str) -> Iterator[Item]:
    """The items, counted as they are used: with the name "start", ``start 2 of 3``."""
    task = Task(name, len(items))
    with _inside(_OUTERMOST.get() or Task(""), task):
        for item in items:
            yield item
            task.done += 1


@contextmanager
def _inside(outermost: Task, task: Task) -> Iterator[None]:
    outermost.inner.append(task)
    try:
        yield
    finally:
        outermost.inner = [each for each in outermost.inner if each is not task]
        outermost.latest = ""


def _is_watched() -> bool:
    if AT_WORK.is_set() or sys.stderr is None:
        return False
    in_notebook = any(kind.__module__.startswith("ipykernel") for kind in type(sys.stderr).__mro__)
    return in_notebook or sys.stderr.isatty()


def _draw(task: Task, done_before: int, wait: float, ended: threading.Event) -> None:
    started = time.time()
    if wait and ended.wait(wait):
        return
    from tqdm import tqdm

    layout = None if task.total else "{desc} [{elapsed}{postfix}]"
    options = {"bar_format": layout, "initial": done_before, "leave": False}
    with tqdm(desc=task.what, total=task.total, **options) as bar:
        bar.start_t = started
        while not ended.is_set():
            bar.n = task.done
            bar.set_postfix_str(task.position())
            ended.wait(SECONDS_BETWEEN_DRAWS)

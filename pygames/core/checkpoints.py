"""A file that keeps each result of a long run as it arrives, so that the run can be resumed.

Version 1 is JSON, one object on each line. The first has ``format``, ``version`` and ``design``,
which `designs.describe` makes. Each other has a task's ``number``, its ``result``, encoded as in a
saved estimate, and ``sha256``, the digest of the two as a list. Lines are only ever added, so a
kill can tear only the last, which is then computed again.
"""

import json
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from pygames.core import designs, files, storage
from pygames.core.errors import DataError, ModelError, WorkersLost
from pygames.core.files import File

FORMAT = "pygames.Checkpoint"
VERSION = 1
# A result computed again must agree this well. Another processor changes the last digits, and a
# search can carry that change as far as its own tolerance.
AGREEMENT = 1e-5
SECONDS_BETWEEN_SYNCS = 2.0


def checked_path(path: File) -> Path:
    return files.writable_path("checkpoint", path, "study.jsonl")


def claimed(path: File) -> AbstractContextManager[None]:
    """Hold a checkpoint of any kind for this job alone, from before it is read until the end."""
    file = checked_path(path)
    return files.held(file, _in_use(file))


def stored_design(path: File | None) -> dict[str, str]:
    """What a checkpoint says of the run that began it; nothing if it holds no result.

    A call whose default has changed reads this, so as to go on as the file began.
    """
    if path is None or not (file := checked_path(path)).exists():
        return {}
    design, results = _read(file, file.read_bytes())
    return design if results else {}


@contextmanager
def opened(
    path: File | None,
    design: Mapping[str, Any],
    to_plain: Callable[[Any], Any],
    from_plain: Callable[[Any], Any],
) -> Iterator["Checkpoint | None"]:
    """The checkpoint at `path`, claimed for the block; None if there is no path."""
    try:
        with nullcontext() if path is None else claimed(path):
            yield None if path is None else Checkpoint(path, design, to_plain, from_plain)
    except WorkersLost as error:
        advice = (
            "Run it again with checkpoint='study.jsonl', which lets a run resume where it stopped."
            if path is None
            else f"What has finished is in the checkpoint {path}. To resume, start new workers and "
            "make the same call again."
        )
        raise WorkersLost(f"{error} {advice}") from None


class Checkpoint:
    """Opening it refuses a file that is damaged or from another design, and leaves that as it is.

    `to_plain` turns a result into numbers, text, lists, dicts and arrays, or into None if it should
    not be kept. `from_plain` turns it back.
    """

    def __init__(
        self,
        path: File,
        design: Mapping[str, Any],
        to_plain: Callable[[Any], Any],
        from_plain: Callable[[Any], Any],
    ) -> None:
        self.path = checked_path(path).absolute()  # an experiment may change the working folder
        self._to_plain, self._from_plain = to_plain, from_plain
        self._synced = -np.inf
        described = designs.describe(design)
        content = self.path.read_bytes() if self.path.exists() else b""
        before, self._plain = _read(self.path, content)
        if not self._plain:  # nothing to lose
            header = {"format": FORMAT, "version": VERSION, "design": described}
            content = _line(header)
            self.path.write_bytes(content)
        elif changes := designs.differences(before, described):
            raise self._another_design("; ".join(changes[:3]))
        self._header = content.partition(b"\n")[0]
        self._size, self._torn = len(content), len(content.rpartition(b"\n")[2])

    def stored(self, tasks: int) -> dict[int, Any]:
        """The results kept of the first so many tasks, by number."""
        return {k: self._from_plain(plain) for k, plain in self._plain.items() if k < tasks}

    def confirm(self, number: int, result: Any) -> None:
        """Check a kept result against a new run of its task, for changes that a design misses."""
        if not _agree(self._plain[number], self._to_plain(result)):
            raise self._another_design(
                "its first result, computed again, is not the same, so something that the run uses "
                "has changed, or it draws random numbers that do not come from its seed"
            )

    def add(self, number: int, result: Any) -> None:
        if (plain := self._to_plain(result)) is None:
            return
        encoded = storage.encode(plain)
        entry = {"number": number, "result": encoded, "sha256": storage.digest([number, encoded])}
        with self.path.open("r+b") as file:
            # Some clusters' file systems have no locks, or none that other nodes can see.
            if file.read(len(self._header)) != self._header or file.seek(0, 2) != self._size:
                raise ModelError(_in_use(self.path))
            if self._torn:
                file.truncate(file.seek(-self._torn, 2))
            file.write(_line(entry))
            self._size, self._torn = file.tell(), 0
            if time.monotonic() - self._synced > SECONDS_BETWEEN_SYNCS:
                file.flush()
                os.fsync(file.fileno())
                self._synced = time.monotonic()

    def _another_design(self, reason: str) -> ModelError:
        return ModelError(
            f"The checkpoint {self.path} is from another design: {reason}. Restore that design to "
            "resume it, or give this run a file of its own."
        )


def _in_use(path: Path) -> str:
    return (
        f"The checkpoint {path} is in use by another job, and two would mix their results. Wait "
        "for that job to end, or give this run a file of its own."
    )


def _line(entry: dict[str, Any]) -> bytes:
    return json.dumps(entry, allow_nan=False).encode() + b"\n"


def _read(path: Path, content: bytes) -> tuple[dict[str, str], dict[int, Any]]:
    *lines, torn = content.split(b"\n")
    opening = _line({"format": FORMAT})[:-2]
    if not lines and torn[: len(opening)] == opening[: len(torn)]:
        return {}, {}
    try:
        header = json.loads(lines[0])
        if header["format"] != FORMAT or header["version"] < 1:
            raise ValueError
        design = dict(header["design"]) if header["version"] <= VERSION else None
    except storage.SIGNS_OF_DAMAGE:
        raise DataError(
            f"{path} is not a checkpoint of repeated runs, or its first line is damaged. Name a "
            "file that does not exist yet."
        ) from None
    if design is None:
        raise storage.too_new(path, header["version"], VERSION)
    results: dict[int, Any] = {}
    for position, line in enumerate(lines[1:], start=2):
        try:
            entry = json.loads(line)
            if entry["sha256"] != storage.digest([entry["number"], entry["result"]]):
                raise ValueError
            number, result = entry["number"], storage.decode(entry["result"])
        except storage.SIGNS_OF_DAMAGE:
            raise DataError(
                f"Line {position} of the checkpoint {path} is damaged. Delete that line, and its "
                "result will be computed again."
            ) from None
        if not _agree(results.setdefault(number, result), result):
            raise DataError(
                f"The checkpoint {path} holds two different results for task {number}, so two jobs "
                "wrote to it at once and its results cannot be told apart. Start a new file."
            )
    return design, results


def _agree(kept: Any, fresh: Any) -> bool:
    """Whether the numbers agree. Messages and counts of iterations may differ between versions."""
    if isinstance(kept, dict):
        if not isinstance(fresh, dict):
            return False
        old, new = ({k for k in each if not isinstance(each[k], str)} for each in (kept, fresh))
        return old == new and all(_agree(kept[key], fresh[key]) for key in old)
    if isinstance(kept, float | np.ndarray):
        return (
            fresh is not None
            and np.shape(kept) == np.shape(fresh)
            and np.allclose(kept, fresh, rtol=AGREEMENT, atol=AGREEMENT**2, equal_nan=True)
        )
    return (kept is None) == (fresh is None)

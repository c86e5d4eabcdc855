"""Write a file whole or not at all, and hold one for a single job."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias
from uuid import uuid4

from pygames.core.errors import ModelError

File: TypeAlias = str | os.PathLike[str]


def writable_path(name: str, path: File, example: str) -> Path:
    """With ``~`` expanded, in a folder that exists."""
    if not isinstance(path, str | os.PathLike) or (file := Path(path).expanduser()).is_dir():
        raise ModelError(f"{name} must name a file, such as {example!r}; got {path!r}.")
    if not file.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {file}: create the folder {file.parent}.")
    return file


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A draft beside the file, which takes its place once it is complete."""
    target = path.resolve()  # through a link, and not over it
    draft = target.with_name(f".{target.name}.{uuid4().hex}")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:  # name the user's file, and not the draft
        raise OSError(error.errno, f"Cannot save to {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def held(path: Path, refusal: str) -> Iterator[None]:
    """Hold a file for this job, or raise if another does. A job that is killed lets go at once.

    The lock is on an empty file beside it, so the file itself may be replaced. In a read-only
    folder, or on a file system without locks, nothing is held.
    """
    target = path.resolve()
    marker = target.with_name(f".{target.name}.lock")
    try:
        descriptor = _lock(marker)
    except BlockingIOError:
        raise ModelError(refusal) from None
    except OSError:
        descriptor = None
    try:
        yield
    finally:
        if descriptor is not None and sys.platform == "win32":  # it cannot delete an open file
            os.close(descriptor)
        with suppress(OSError):
            marker.unlink()
        if descriptor is not None and sys.platform != "win32":
            os.close(descriptor)


def _lock(marker: Path) -> int:
    while True:
        descriptor = os.open(marker, os.O_CREAT | os.O_RDWR, 0o666)
        try:
            _lock_descriptor(descriptor)
        except OSError:
            os.close(descriptor)
            raise
        # The last holder may have deleted this marker between our opening and our locking.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), marker.stat()):
                return descriptor
        os.close(descriptor)


def _lock_descriptor(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            raise BlockingIOError from None
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

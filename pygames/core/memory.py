"""How much more memory this process can get, under the tightest limit on the machine or the job."""

import math
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

ROOT = Path("/")


class Limit(NamedTuple):
    spare_bytes: int
    owner: str


def tightest_limit() -> Limit:
    limits = [Limit(psutil.virtual_memory().total, "this machine")]
    if sys.platform == "linux":  # elsewhere swap grows on demand, and jobs have no such limits
        limits += [*_unused_on_machine(), *_process_limits(), *_cgroup_limits()]
    return min(limits)


def _unused_on_machine() -> Iterator[Limit]:
    with suppress(OSError, KeyError):
        kilobytes = _counters(ROOT / "proc/meminfo")
        yield Limit(1024 * (kilobytes["MemAvailable"] + kilobytes["SwapFree"]), "this machine")


def _process_limits() -> Iterator[Limit]:
    import resource

    for kind, counted, flag in (
        (resource.RLIMIT_AS, "vms", "v"),
        (resource.RLIMIT_DATA, "data", "d"),
    ):
        if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            used = getattr(psutil.Process().memory_info(), counted)
            yield Limit(most - used, f"this job, limited to {size(most)} by ulimit -{flag},")


def _cgroup_limits() -> Iterator[Limit]:
    """SLURM, Docker and Kubernetes set these. A limit binds every group below its own."""
    try:
        groups = [
            line.split(":", 2) for line in (ROOT / "proc/self/cgroup").read_text().split("\n")
        ]
    except OSError:
        return
    for _, controllers, path in (group for group in groups if len(group) == 3):
        if not controllers:  # version 2
            mount, files, counter = "", ["memory.max", "memory.high"], "anon"
        elif "memory" in controllers.split(","):
            mount, files, counter = "memory", ["memory.limit_in_bytes"], "total_rss"
        else:
            continue
        own = PurePosixPath(path.lstrip("/"))
        for folder in (ROOT / "sys/fs/cgroup" / mount / each for each in [own, *own.parents]):
            for file in files:
                with suppress(OSError, ValueError):  # no such group, or "max" for no limit
                    most = int((folder / file).read_text())
                    used = _in_use(folder, counter)
                    yield Limit(most - used, f"this job, limited to {size(most)} by its cgroup,")


def _in_use(group: Path, counter: str) -> int:
    """Without cached files, which give way to a program that needs the room."""
    with suppress(OSError, KeyError):
        return _counters(group / "memory.stat")[counter]
    return psutil.Process().memory_info().rss


def _counters(file: Path) -> dict[str, int]:
    lines = re.findall(r"^(\w+):? +(\d+)", file.read_text(), re.MULTILINE)
    return {name: int(count) for name, count in lines}


def size(count: int) -> str:
    """A number of bytes as text, however large."""
    if count < 10**9:
        return f"{max(count, 0) / 1e6:.0f} MB"
    if count < 10**11:
        return f"{count / 1e9:.1f} GB"
    return f"{count // 10**9:,} GB" if count < 10**24 else f"10^{math.log10(count) - 9:.0f} GB"

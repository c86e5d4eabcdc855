"""Run one notebook on one core, in an empty folder."""

import os
import re
from pathlib import Path
from tempfile import TemporaryDirectory

from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbformat import NotebookNode

import pygames
from tools.book import BookError

PACKAGE = Path(pygames.__file__).parent
SECONDS_FOR_A_CELL = 900

_CORE_LIMITS = [
    "LOKY_MAX_CPU_COUNT",  # joblib's count of cores, which workers=-1 follows
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
]
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")


def environment() -> dict[str, str]:
    """For a kernel that has one core to itself, draws no progress, and imports our package."""
    settings = os.environ | dict.fromkeys(_CORE_LIMITS, "1") | {"TQDM_DISABLE": "1"}
    paths = [str(PACKAGE.parent), settings.get("PYTHONPATH")]
    settings["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    for name in ("PYGAMES_DATA", "PYGAMES_CACHE"):
        if settings.get(name):  # the kernel starts in another folder
            settings[name] = str(Path(settings[name]).expanduser().resolve())
    for name in ("MPLBACKEND", "PYGAMES_STATIC"):
        settings.pop(name, None)
    return settings


def execute(notebook: NotebookNode, settings: dict[str, str]) -> None:
    """Fill in the outputs. An exception in any cell is an error."""
    # With no folder to search, the only kernel is this interpreter's.
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(notebook, manager, timeout=SECONDS_FOR_A_CELL, startup_timeout=300)
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder, TemporaryDirectory() as sockets:
        if os.name == "posix":  # so that kernels that start together cannot pick the same port
            manager.transport, manager.ip = "ipc", f"{sockets}/kernel"
        try:
            client.execute(cwd=folder, env=settings, cleanup_kc=True)
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            raise BookError(_COLOUR.sub("", str(error))) from None


def stray_warnings(notebook: NotebookNode) -> list[str]:
    """What cells wrote to stderr, unless a tag says that their author knows."""
    return [
        f"This cell wrote to stderr:\n\n{cell.source}\n\n{output.text}\n\nRemove the cause, or, if "
        "the page reports it in another way, tag the cell remove-stderr."
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        if output.get("name") == "stderr" and "remove-stderr" not in cell.metadata.get("tags", [])
    ]

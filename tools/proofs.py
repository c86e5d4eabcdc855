"""Run each download once under nbval, and on the way try its self-checks with no answers.

One execution so shows three things: the download runs alone in an empty folder, each self-check
fails while its exercise is blank, and it passes once the solution has run.
"""

import inspect
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell

from pygames import datasets
from pygames.datasets import SOURCES
from tools import exercises, kernels
from tools.book import BookError, Page
from tools.chapter import is_check
from tools.editions import Editions
from tools.names import names

_HIDE_THE_DATA = 'import os; os.environ.update(PYGAMES_DATA="", PYGAMES_CACHE="no-data")'


def _fails_when_blank(scope: dict, check: str, absent: list[str], hidden: list[str]) -> None:
    """This runs in the notebook's kernel, just before a solution."""
    try:
        exec(check, {name: value for name, value in scope.items() if name not in hidden})
    except NameError as error:
        if error.name not in absent:
            raise
    else:
        raise AssertionError(f"This self-check passes with no answer:\n{check}")


def with_blank_trials(editions: Editions, page: Page) -> NotebookNode:
    notebook = editions.notebook(page, "reader")
    starts = [cell for cell in notebook.cells if "jp-MarkdownHeadingCollapsed" in cell.metadata]
    for start, review in zip(starts, exercises.reviews(page), strict=True):
        calls, absent = [], set(review.asked)
        for check in filter(is_check, review.solution.cells):
            arguments = (check.source, sorted(absent), sorted(review.hidden))
            calls.append(f"_fails_when_blank(globals(), *{arguments!r})")
            absent |= names(check.source).defined  # a check that fails leaves these undefined
        if calls:
            trial = new_code_cell("\n".join([inspect.getsource(_fails_when_blank), *calls]))
            notebook.cells.insert(notebook.cells.index(start), trial)
    return notebook


def run(editions: Editions, pages: list[Page], also_without_data: list[Page], workers: int) -> None:
    has_data = any(map(datasets.available, SOURCES))
    with TemporaryDirectory(ignore_cleanup_errors=True) as root:
        files = []
        for page in pages:
            notebook = with_blank_trials(editions, page)
            files.append(_write_alone(notebook, Path(root), page.short_name))
            if has_data and page in also_without_data:
                notebook.cells.insert(0, new_code_cell(_HIDE_THE_DATA))
                files.append(_write_alone(notebook, Path(root), f"{page.short_name}-without-data"))
        options = ["--nbval-lax", "--nbval-current-env", "--quiet", "--rootdir", root]
        options += ["--nbval-kernel-startup-timeout", "300"]
        if workers > 1:
            options += ["-n", str(workers), "--dist", "loadscope", "--no-loadscope-reorder"]
        command = [sys.executable, "-m", "pytest", *options, *files]
        if subprocess.run(command, cwd=root, env=kernels.environment()).returncode:
            raise BookError("A notebook failed. Its traceback is above.")


def _write_alone(notebook: NotebookNode, root: Path, name: str) -> str:
    path = root / name.replace("/", "-") / "chapter.ipynb"
    path.parent.mkdir()
    nbformat.write(notebook, path)
    return str(path.relative_to(root))

"""Execute the notebooks side by side, and keep their outputs for as long as they are current."""

import json
import re
import shutil
import sys
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from hashlib import sha256
from importlib import import_module, metadata
from multiprocessing import get_context
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from pygames import datasets
from pygames.datasets import SOURCES
from tools import kernels
from tools.book import Book, BookError, Page


def fingerprint() -> str:
    """A digest of all that outputs depend on, apart from a notebook's own code."""
    digest = sha256(sys.version.encode())
    for requirement in metadata.requires("pygames") or []:
        if "extra ==" not in requirement:
            digest.update(metadata.version(re.split(r"[^\w.-]", requirement)[0]).encode())
    for path in sorted(kernels.PACKAGE.rglob("*")):
        if path.is_file() and "__pycache__" not in path.parts:
            digest.update(path.relative_to(kernels.PACKAGE).as_posix().encode())
            digest.update(path.read_bytes())
    for name in filter(datasets.available, SOURCES):
        datasets.locate(name)  # checks the files, so the name stands for their contents
        digest.update(name.encode())
    digest.update(Path(kernels.__file__).read_bytes())
    return digest.hexdigest()[:16]


class Results:
    """The outputs in ``_build/executed``. Prose can change without making them stale."""

    def __init__(self, book: Book) -> None:
        self.book, self.fingerprint = book, fingerprint()

    def update(self, workers: int) -> None:
        """Execute each notebook that has no current outputs, and print every one's seconds."""
        stale = []
        for page in self.book.notebooks:
            if record := self._record(page):
                print(f"{record['seconds']:6.0f} s  {page.short_name} (unchanged, not run again)")
            else:
                stale.append(page)
        failures = self._execute_all(stale, workers) if stale else []
        for page in filter(self._record, self.book.notebooks):
            warnings = kernels.stray_warnings(self.executed(page))
            failures += [f"{page.short_name} failed. {warning}" for warning in warnings]
        if failures:
            raise BookError("\n\n".join(failures))

    def executed(self, page: Page) -> NotebookNode:
        """The notebook as it reads now, with its outputs."""
        notebook, record = page.read(), self._record(page)
        if record is None:
            raise BookError(f"{page.name} has no current outputs. Run: python -m tools book")
        for cell, outputs in zip(_code(notebook), record["outputs"], strict=True):
            cell.outputs = nbformat.from_dict(outputs)
        return notebook

    def seconds(self) -> dict[str, int]:
        records = {page.short_name: self._record(page) for page in self.book.notebooks}
        return {name: round(each["seconds"]) for name, each in sorted(records.items()) if each}

    def save(self, page: Page, notebook: NotebookNode, seconds: float) -> None:
        outputs = [cell.outputs for cell in _code(notebook)]
        record = {"key": self._key(notebook), "seconds": seconds, "outputs": outputs}
        path = self._path(page)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(json.dumps(record))
        path.with_suffix(".part").replace(path)

    def _execute_all(self, pages: list[Page], workers: int) -> list[str]:
        import_module("matplotlib.font_manager")  # or a kernel would say that it lists the fonts
        settings = kernels.environment()
        settings |= {"PYGAMES_STATIC": "1", "NUMBA_CACHE_DIR": str(self._numba_cache())}
        print(f"Executing {len(pages)} notebooks, {workers} at a time.", flush=True)
        failures, start = [], time.perf_counter()
        pool = ProcessPoolExecutor(min(workers, len(pages)), get_context("spawn"))
        try:
            running = {pool.submit(self._execute, page, settings): page for page in pages}
            for future in as_completed(running):
                name = running[future].short_name
                try:
                    print(f"{future.result():6.0f} s  {name}", flush=True)
                except BookError as error:
                    print(f"  FAILED  {name}", flush=True)
                    failures.append(f"{name} failed. {error}")
        finally:
            pool.shutdown(cancel_futures=True)
        print(f"{time.perf_counter() - start:6.0f} s  on the clock", flush=True)
        return failures

    def _execute(self, page: Page, settings: dict[str, str]) -> float:
        notebook, start = page.read(), time.perf_counter()
        kernels.execute(notebook, settings)
        seconds = time.perf_counter() - start
        self.save(page, notebook, seconds)
        return seconds

    def _numba_cache(self) -> Path:
        """Numba misses a change to a function that a kernel calls, so each version has its own."""
        current = self.book.build / "numba" / self.fingerprint
        for folder in set(current.parent.glob("*")) - {current}:
            shutil.rmtree(folder)
        return current

    def _record(self, page: Page) -> dict | None:
        if not self._path(page).exists():
            return None
        record = json.loads(self._path(page).read_text())
        return record if record["key"] == self._key(page.read()) else None

    def _key(self, notebook: NotebookNode) -> str:
        # These two tags change what the kernel's client does.
        tags = {"raises-exception", "skip-execution"}
        code = [
            (cell.source, sorted(tags.intersection(cell.metadata.get("tags", []))))
            for cell in _code(notebook)
        ]
        return sha256(json.dumps([self.fingerprint, code]).encode()).hexdigest()

    def _path(self, page: Page) -> Path:
        return self.book.build / "executed" / f"{page.short_name}.json"


def _code(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]

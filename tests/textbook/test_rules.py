"""What holds for every file in `pygames/textbook`. Other tests here hold each to the package."""

import ast
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tools import listings
from tools.book import Book

ROOT = Path(__file__).parents[2]
FILES = sorted((ROOT / "pygames" / "textbook").glob("[a-z]*.py"))
each_file = pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)


@each_file
def test_it_is_short_and_imports_only_numpy_scipy_and_the_standard_library(path):
    source, allowed = path.read_text(encoding="utf-8"), {"numpy", "scipy", *sys.stdlib_module_names}
    assert len(source.splitlines()) <= 180
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [each.name for each in node.names]
            modules = names if isinstance(node, ast.Import) else [node.module or ""]
            assert {module.partition(".")[0] for module in modules} <= allowed


@each_file
def test_it_runs_alone_in_an_empty_folder(path, tmp_path):
    shutil.copy(path, tmp_path)
    run = subprocess.run(
        [sys.executable, "-W", "error", path.name], cwd=tmp_path, capture_output=True, text=True
    )
    assert (run.returncode, run.stderr) == (0, "")
    assert any(character.isdigit() for character in run.stdout) and "nan" not in run.stdout.split()


@each_file
def test_it_cites_equations_and_a_chapter_shows_it_with_a_download(path):
    assert len(listings.CITATION.findall(path.read_text(encoding="utf-8"))) >= 2
    address = f"../../pygames/textbook/{path.name}"
    pages = ["\n".join(cell.source for cell in page.read().cells) for page in Book(ROOT).notebooks]
    assert any(
        f"{{literalinclude}} {address}" in page and f"<{address}>`" in page for page in pages
    )


def test_the_numbers_of_the_equations_are_current():
    assert not listings.renumbered(Book(ROOT)), "Run: python -m tools renumber"

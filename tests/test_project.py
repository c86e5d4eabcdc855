"""Rules for the project as a whole."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "book").glob("*/*.ipynb"))


def run(code, folder, env=None):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=folder, env=env, text=True)


def readme_example():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    return re.search(r"```python\n(.*?)```.*?```text\n(.*?)```", readme, re.DOTALL).groups()


def test_importing_loads_neither_matplotlib_nor_numba(tmp_path):
    loaded = run("import sys, pygames; pygames.choice; print(*sys.modules)", tmp_path).split()
    assert "pygames.choice" in loaded and not {"matplotlib", "numba"} & set(loaded)


def test_the_readme_example_prints_what_the_readme_shows(tmp_path):
    code, shown = readme_example()
    assert run(code, tmp_path) == shown


def test_it_runs_where_nothing_can_be_cached(tmp_path):
    """Permissions would not stop root, so a file stands where each cache folder would go."""
    copy = tmp_path / "pygames"
    shutil.copytree(ROOT / "pygames", copy, ignore=shutil.ignore_patterns("__pycache__"))
    for package in copy.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    (blocked := tmp_path / "home").touch()
    caches = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA", "NUMBA_CACHE_DIR"], blocked)
    before = set(tmp_path.rglob("*"))
    code, shown = readme_example()
    code += "import sys; print(pg.__file__, 'numba' in sys.modules)"
    assert run(code, tmp_path, os.environ | caches) == f"{shown}{copy / '__init__.py'} True\n"
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_are_in_the_book_and_stored_without_outputs(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
    assert path.relative_to(ROOT).with_suffix("").as_posix() in (ROOT / "_toc.yml").read_text()

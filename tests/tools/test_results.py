import json

import pytest
from nbformat.v4 import new_output

from pygames import datasets
from tests.tools.tiny import make_book
from tools import kernels
from tools.book import BookError
from tools.results import Results

GOOD = """
%md
# Good
%code
import os, joblib, pygames
pygames.monte_carlo(lambda rng: {"x": rng.normal()}, replications=3, seed=0, progress=True)
print(joblib.cpu_count(), os.environ["PYGAMES_STATIC"], os.listdir())
"""


def test_one_failure_spares_the_rest_and_is_reported_with_its_traceback(tmp_path, capsys):
    book = make_book(
        tmp_path,
        good=GOOD,
        broken="%code\ndef divide(): return 1 / 0\n%code\ndivide()",
        noisy="%code\nimport warnings; warnings.warn('mind ' + 'the gap')",
    )
    with pytest.raises(BookError) as raised:
        Results(book).update(workers=2)
    for text in ["part/broken failed", "1 / 0", "ZeroDivisionError", "noisy", "mind the gap"]:
        assert text in str(raised.value)
    assert " s  part/good\n" in capsys.readouterr().out
    (output,) = Results(book).executed(book.pages["book/part/good"]).cells[1].outputs
    assert output.text == "1 1 []\n"  # one core, static sliders, an empty folder, no progress bar
    assert list(Results(book).seconds()) == ["part/good", "part/noisy"]

    noisy = book.pages["book/part/noisy"].read().cells[0].source
    Results(make_book(tmp_path, noisy=f"%code remove-stderr\n{noisy}")).update(workers=1)
    assert "part/noisy (unchanged" in capsys.readouterr().out


@pytest.fixture
def book(tmp_path, monkeypatch):
    """A book with saved outputs, a stand-in for the package, and no data."""
    (tmp_path / "package").mkdir()
    (tmp_path / "package/table.csv").write_text("1")
    monkeypatch.setattr(kernels, "PACKAGE", tmp_path / "package")
    monkeypatch.setattr(datasets, "available", lambda name: False)
    book = make_book(tmp_path, good=GOOD)
    notebook = book.notebooks[0].read()
    notebook.cells[1].outputs = [new_output("stream", text="saved")]
    Results(book).save(book.notebooks[0], notebook, seconds=7)
    return book


def test_new_prose_keeps_the_outputs(book, capsys):
    make_book(book.root, good=GOOD.replace("# Good", "# Better\n%md\nMore."))
    Results(book).update(workers=1)
    assert "7 s  part/good (unchanged" in capsys.readouterr().out
    cells = Results(book).executed(book.notebooks[0]).cells
    assert cells[0].source == "# Better" and cells[2].outputs[0].text == "saved"


@pytest.mark.parametrize("change", ["code", "package", "data", "library"])
def test_anything_else_makes_them_stale(book, monkeypatch, change):
    if change == "code":
        make_book(book.root, good=GOOD.replace("seed=0", "seed=1"))
    elif change == "package":
        (book.root / "package/table.csv").write_text("2")
    elif change == "data":
        monkeypatch.setattr(datasets, "available", lambda name: name == "theaters")
        monkeypatch.setattr(datasets, "locate", lambda name: book.root)
    else:
        monkeypatch.setattr("importlib.metadata.version", lambda name: "99")
    with pytest.raises(BookError, match="no current outputs"):
        Results(book).executed(book.notebooks[0])


def test_new_notebooks_start_first_and_then_the_slowest(tmp_path):
    book = make_book(tmp_path, quick=GOOD, slow=GOOD, new=GOOD)
    book.timings.parent.mkdir()
    book.timings.write_text(json.dumps({"part/quick": 1, "part/slow": 9}))
    assert [page.path.stem for page in book.notebooks] == ["new", "slow", "quick"]

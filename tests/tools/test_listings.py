import pytest

from tests.tools.tiny import make_book
from tools import listings
from tools.book import BookError
from tools.editions import Editions

ADDRESS = "../../pygames/textbook/entry.py"
GAIN = "def gain(a):\n    return a  # eq. 7.7 (two)"
SOURCE = f'"""Eq. 1.1 (one)."""\n\n\n{GAIN}\n\n\nprint(gain(1))'


def book_with(root, text):
    (root / "pygames/textbook").mkdir(parents=True)
    (root / "pygames/textbook/entry.py").write_text(SOURCE + "\n")
    return make_book(root, first=f"%md\n# Entry\n\n$$\na\n$$ (one)\n\n$$\nb\n$$ (two)\n%md\n{text}")


def plain(root, text):
    book = book_with(root, text)
    return Editions(book).notebook(book.notebooks[0], "reader").cells[-1].source


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        (f"```{{literalinclude}} {ADDRESS}\n```", f"```python\n{SOURCE}\n```"),
        (f"```{{literalinclude}} {ADDRESS}\n:pyobject: gain\n```", f"```python\n{GAIN}\n```"),
        (f"{{download}}`entry.py <{ADDRESS}>`", "`pygames/textbook/entry.py`"),
    ],
)
def test_a_download_carries_the_code_that_the_site_shows(tmp_path, written, shown):
    assert plain(tmp_path, written) == shown


@pytest.mark.parametrize(
    ("written", "words"),
    [
        (f"```{{literalinclude}} {ADDRESS}\n:pyobject: loss\n```", "defines no loss"),
        (f"```{{literalinclude}} {ADDRESS}\n:lines: 1-3\n```", "lines"),
        ("{download}`it <../../pygames/textbook/exit.py>`", "not a file"),
    ],
)
def test_what_cannot_be_shown_is_refused(tmp_path, written, words):
    with pytest.raises(BookError, match=words):
        plain(tmp_path, written)


def test_an_equation_is_renumbered_by_its_label(tmp_path):
    (renumbered,) = listings.renumbered(book_with(tmp_path, "Text.")).values()
    assert renumbered == SOURCE.replace("7.7", "1.2") + "\n"

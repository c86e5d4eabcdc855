"""The files of `pygames/textbook` that chapters show, and the equations that those files cite."""

import ast
import re
from pathlib import Path

from tools.book import Book, BookError, Page
from tools.plain import myst
from tools.plain.labels import Labels

# As in "eq. 3.4 (pseudo-likelihood)". The label is what counts, and the number follows from it.
CITATION = re.compile(r"\b([Ee]q\.) [\d.]+ \(([\w-]+)\)")


def text(page: Page, directive: myst.Directive) -> str:
    """What a ``literalinclude`` shows: a whole file, or the function named by ``:pyobject:``."""
    if unknown := set(directive.options) - {"pyobject", "language"}:
        raise BookError(f"No plain form is known for literalinclude with {sorted(unknown)}.")
    source = _file(page, directive.argument).read_text(encoding="utf-8")
    if not (name := directive.options.get("pyobject")):
        return source.rstrip("\n")
    for node in ast.parse(source).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and node.name == name:
            first = min(each.lineno for each in [node, *node.decorator_list])
            return "\n".join(source.splitlines()[first - 1 : node.end_lineno])
    raise BookError(f"{directive.argument} defines no {name}.")


def installed_name(page: Page, address: str) -> str:
    """A reader of a notebook has the package, and so has the file already."""
    return "/".join(_file(page, address).parts[-3:])


def renumbered(book: Book) -> dict[Path, str]:
    """The new text of each file that cites an equation by a number that it no longer has."""
    labels, page = Labels(book), book.notebooks[0]

    def cite(match: re.Match[str]) -> str:
        return f"{match[1]} {labels.find('eq', match[2], page).number} ({match[2]})"

    files = sorted((book.root / "pygames" / "textbook").glob("*.py"))
    before = {path: path.read_text(encoding="utf-8") for path in files}
    return {path: new for path, old in before.items() if (new := CITATION.sub(cite, old)) != old}


def _file(page: Page, address: str) -> Path:
    path = (page.path.parent / address).resolve()
    if not path.is_file() or path.parent.name != "textbook":
        raise BookError(f"{address} is not a file in pygames/textbook, relative to this page.")
    return path

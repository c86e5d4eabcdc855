"""The commands behind the Makefile. Run them from the root of the repository."""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path

from joblib import cpu_count

from pygames import DataError
from tools import chapter, exercises, listings, proofs, website
from tools.book import Book, BookError, Page
from tools.editions import Editions
from tools.results import Results


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m tools", description=__doc__)
    parser.add_argument("--root", type=Path, default=Path(), help="the folder with _toc.yml")
    parser.add_argument("--workers", type=int, default=cpu_count(), help="notebooks at a time")
    commands = parser.add_subparsers(required=True)
    parsers = {}
    for command in (book, notebooks, assignments, check, test, renumber):
        parsers[command] = commands.add_parser(command.__name__, help=command.__doc__)
        parsers[command].set_defaults(command=command)
        if command not in (book, renumber):
            parsers[command].add_argument("chapters", nargs="*", help="files; by default all")
    parsers[book].add_argument("--record", action="store_true", help="renew tools/seconds.json")
    parsers[test].add_argument("--also-without-data", nargs="+", default=[], metavar="CHAPTER")
    options = parser.parse_args(arguments)
    if options.workers < 1:
        parser.error("--workers must be at least 1")
    try:
        options.command(Book(options.root.resolve()), options)
    except (BookError, DataError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


def book(source: Book, options: argparse.Namespace) -> None:
    """execute what has changed, and build the site in _build/html"""
    website.build(source, options.workers)
    if options.record:
        source.timings.write_text(json.dumps(Results(source).seconds(), indent=1) + "\n")


def notebooks(source: Book, options: argparse.Namespace) -> None:
    """write the chapters in plain Markdown, in notebooks/"""
    Editions(source).write(_chosen(source, options), "reader", source.root / "notebooks")


def assignments(source: Book, options: argparse.Namespace) -> None:
    """write the chapters without and with their solutions, in assignments/"""
    check(source, options)
    pages = [page for page in _chosen(source, options) if chapter.has_exercises(page)]
    editions, folder = Editions(source), source.root / "assignments"
    editions.write(pages, "student", folder / "student")
    editions.write(pages, "instructor", folder / "instructor")
    print(f"The notebooks are in {folder / 'student'} and {folder / 'instructor'}.")


def check(source: Book, options: argparse.Namespace) -> None:
    """list faults in the chapters' markup and exercises, without running them"""
    editions, faults = Editions(source), []
    for page in _chosen(source, options):
        try:
            editions.notebook(page, "reader")
            faults += [f"{page.name}: {fault}" for fault in exercises.faults(page)]
        except BookError as error:
            faults.append(str(error))
    if faults:
        raise BookError("\n".join(["These need an editor:", *faults]))
    print("The markup and the exercises follow the conventions.")


def test(source: Book, options: argparse.Namespace) -> None:
    """run each download under nbval, and try its self-checks with no answers"""
    twice = [source.notebook_at(name) for name in options.also_without_data]
    proofs.run(Editions(source), _chosen(source, options), twice, options.workers)


def renumber(source: Book, options: argparse.Namespace) -> None:
    """bring up to date the numbers of the equations that pygames/textbook cites"""
    for path, text in listings.renumbered(source).items():
        path.write_text(text, encoding="utf-8")
        print(f"Renumbered {path.name}.")


def _chosen(source: Book, options: argparse.Namespace) -> list[Page]:
    return [source.notebook_at(name) for name in options.chapters] or source.notebooks


if __name__ == "__main__":
    sys.exit(main())

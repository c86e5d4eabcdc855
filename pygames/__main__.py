"""The command line: ``python -m pygames replicate`` and ``python -m pygames data``."""

import argparse
import sys
from collections.abc import Sequence

from pygames import datasets, papers
from pygames.core.errors import DataError, ModelError
from pygames.datasets import SOURCES


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m pygames")
    commands = parser.add_subparsers(dest="command", required=True)
    replicate = commands.add_parser(
        "replicate",
        help="print published figures beside ours",
        description="Print each published figure, ours and a verdict. The exit status is 1 if a "
        "difference is unexplained, and 2 if the paper named cannot be run.",
    )
    replicate.add_argument("name", nargs="?", help=f"{', '.join(papers.NAMES)}; by default all")
    replicate.add_argument("--full", action="store_true", help="the paper's number of replications")
    replicate.add_argument(
        "--workers", type=int, default=-1, help="processes; by default all cores"
    )
    data = commands.add_parser("data", help="download the public data sets into the user's cache")
    data.add_argument("name", nargs="?", help=f"{' or '.join(SOURCES)}; by default all")
    options = parser.parse_args(arguments)
    try:
        if options.command == "data":
            return _download(options.name)
        return _replicate(options.name, options.full, options.workers)
    except (DataError, ModelError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


def _replicate(only: str | None, full: bool, workers: int) -> int:
    passed = True
    for name in [only] if only else papers.NAMES:
        try:
            scorecard = papers.replicate(name, full=full, workers=workers)
        except DataError as error:
            if only:
                raise
            print(f"{name}: NOT RUN. {error}")
        else:
            print(scorecard, end="\n\n", flush=True)
            passed &= scorecard.passed
    return 0 if passed else 1


def _download(only: str | None) -> int:
    for name in [only] if only else SOURCES:
        print(f"{name} is in {datasets.download(name)}\n  {SOURCES[name].credit}")
    return 0


if __name__ == "__main__":
    sys.exit(main())

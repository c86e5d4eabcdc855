"""Run the papers, quickly and in full, and record both: `python -m benchmarks.replications`."""

import argparse
import math
import sys
import time

from benchmarks import machine
from pygames import datasets, papers
from pygames.datasets import SOURCES
from pygames.papers import records


def record(name: str, full: bool, workers: int) -> bool:
    """List the figures that have left the old record, and replace it unless one DIFFERS."""
    start = time.perf_counter()
    scorecard = getattr(papers, name).scorecard(full=full, workers=workers, progress=None)
    seconds = time.perf_counter() - start
    print(f"{scorecard.summary()}\n{'full' if full else 'quick'}, {seconds:.0f} s", flush=True)
    if not (checked := records.held(scorecard, scorecard)).passed:
        print(f"{checked}\nNot recorded, since a figure differs.")
        return False
    try:
        old = records.read(name, full=full).scorecard
    except FileNotFoundError:
        old = scorecard
    for part in records.held(scorecard, old).sections:
        for c in filter(lambda check: check.fault, part.checks):
            change = "is gone" if math.isnan(c.ours) else f"is {c.ours:.6g}; {c.fault}"
            print(f"{part.title}; {c.group}; {c.item} {change}")
    records.write(name, records.Record(scorecard, seconds, machine.described()), full=full)
    return True


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.replications")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(papers.NAMES))
    parser.add_argument("--quick", action="store_true", help="record the quick runs alone")
    parser.add_argument("--workers", type=int, default=-1, help="processes; by default all cores")
    options = parser.parse_args()
    if unknown := set(options.names) - set(papers.NAMES):
        parser.error(f"no paper is named {min(unknown)}; choose from {', '.join(papers.NAMES)}")
    if not all(map(datasets.available, SOURCES)):
        sys.exit("The records include the real panels. Run `make data` first.")
    sizes = [False] if options.quick else [False, True]
    names = options.names or papers.NAMES
    passed = [record(name, full, options.workers) for name in names for full in sizes]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())

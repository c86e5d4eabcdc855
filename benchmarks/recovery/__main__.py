"""Run the recovery sweep, and rewrite its tables in the book."""

import argparse
import sys

import pandas as pd

from benchmarks import report
from benchmarks.recovery import sweep

RECORDED_DESIGNS = 200


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.recovery",
        description="Estimate on designs drawn at random. The exit status is 1 if a fit misses "
        f"the truth in silence. A run of {RECORDED_DESIGNS} designs from seed 0 is recorded.",
    )
    parser.add_argument("family", nargs="?", choices=sweep.FAMILIES, help="by default all")
    parser.add_argument("--designs", type=int, default=RECORDED_DESIGNS, help="for each family")
    parser.add_argument("--only", type=int, nargs="+", metavar="N", help="just these designs")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=-1, help="by default all cores")
    parser.add_argument("--verbose", action="store_true", help="list every warning and error")
    options = parser.parse_args()
    designs = options.only or list(range(options.designs))
    passed = True
    for family in [options.family] if options.family else sweep.FAMILIES:
        outcomes = sweep.sweep(family, designs, options.seed, options.workers)
        if options.verbose:
            for row in outcomes[outcomes["verdict"] != sweep.NEAR].itertuples():
                print(f"design {row.design}, {row.method}: {row.verdict}: {row.remark}")
        page, faults = _page(outcomes), sweep.faults(outcomes)
        print(f"{family}, {outcomes['seconds'].sum():.0f} s of fitting", page, *faults, sep="\n")
        if options.seed == 0 and designs == list(range(RECORDED_DESIGNS)):
            (report.FOLDER / f"recovery_{family}.md").write_text(page + "\n", encoding="utf-8")
        passed &= not faults
    return 0 if passed else 1


def _page(outcomes: pd.DataFrame) -> str:
    counts = sweep.tally(outcomes)
    rows = [[f"`{method}`", *map(str, row)] for method, row in counts.iterrows()]
    table = report.table(["Method", *(verdict.capitalize() for verdict in counts.columns)], rows)
    if unsolved := (outcomes["verdict"] == sweep.UNSOLVED).sum():
        drawn = outcomes["design"].nunique()
        table += f"\n\nIn {unsolved} of the {drawn} designs, solving or simulating raised an error."
    return table


if __name__ == "__main__":
    sys.exit(main())

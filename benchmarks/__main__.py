"""Measure, and rewrite the tables and the figure of the book's page on speed.

`python -m benchmarks NAME ...` runs only those files, and writes nothing.
"""

import sys
from importlib import import_module

from benchmarks import choice, machine, report, startup

NAMES = ["choice", "anonymous", "turnover", "free_entry", "investment"]


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(NAMES)}.")
    ratios, growth = [], []
    for name in names or NAMES:
        print(f"Measuring {name}", flush=True)
        module = import_module(f"benchmarks.{name}")
        ratios += module.ratios() if hasattr(module, "ratios") else []
        growth += module.growth()
    pages = {"ratios": report.ratio_table(ratios), "growth": report.growth_table(growth)}
    if not names:
        twelve = choice.twelve_firms()
        pages["limits"] = report.limit_table(
            [
                ("`import pygames`, with Python's own start", startup.import_seconds(), 1, "s"),
                ("The README's example, compiling included", startup.example_seconds(), 15, "s"),
                (twelve.work, twelve.megabytes, 1000, "MB"),
                ("The same, in time", twelve.seconds, None, "s"),
            ]
        )
        pages["estimators"] = report.estimator_table(choice.estimators())
        pages["machine"] = f"These figures were measured on {machine.described()}."
        report.write(pages, growth)
    print(*pages.values(), sep="\n\n")


if __name__ == "__main__":
    main(sys.argv[1:])

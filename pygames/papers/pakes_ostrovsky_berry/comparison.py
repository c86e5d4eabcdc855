"""Judge Tables 1 to 4 against the same experiments, under conventions inferred from them."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pygames.papers.pakes_ostrovsky_berry.experiments import run_experiment, table_draws
from pygames.papers.pakes_ostrovsky_berry.tables import KERNELS, STATES, TRUTH, TWELVE, published
from pygames.papers.scorecard import Beside, Check, Exploratory, Pattern, Scorecard, Section
from pygames.papers.tolerances import allowance, resamples

Design = tuple[int, int]  # markets and periods
Column = tuple[Design, str]  # of a table: a design and an estimator
# By (markets, periods, estimator, quantity): a mean and a standard deviation. Each of ours is an
# array, which holds the figure and then its resamples.
Figures = dict[tuple[int, int, str, str], Any]

TINY, SMALL, LARGE = (50, 5), (250, 5), (1000, 15)
TRUE = TRUTH["cournot"] | TRUTH["motels"]
PUBLISHED_SAMPLES = 500  # behind each mean in Tables 1 and 2
ENOUGH = 10  # samples, for a standard deviation to be worth showing

POOL, KERNEL, RATE = "the pool and the rule without entry", "the kernel", "that sigma is a rate"
RULE, WEIGHTS, MOTELS = "the motels' rule without entry", "the weights", "the motels' profits"
# The published figures that we looked at to choose a convention, which therefore cannot test it.
USED = {
    **{(d, "000", "mean of a"): POOL for d in (TINY, SMALL, (250, 15), LARGE)},
    **{(d, name, "mean of a"): KERNEL for d in (TINY, SMALL) for name in KERNELS[1:]},
    **{(TINY, name, "mean of sigma"): RATE for name in KERNELS},
    **{(SMALL, name, "mean of sigma"): RATE for name in ("000", "200")},
    **{(SMALL, name, "mean of a"): WEIGHTS for name in TWELVE[8:]},
    **{(LARGE, name, "mean of a"): WEIGHTS for name in TWELVE[8:10]},
    **{(SMALL, name, "mean of a_1"): RULE for name in ("000", "010")},
    (SMALL, "000", "mean of a_2"): "the edge of the search",
    **{(LARGE, "000", f"s.d. of {name}"): MOTELS for name in ("a_2", "sigma_1", "sigma_2")},
    **{
        ((500, 15), name, f"{statistic} of {parameter}"): MOTELS
        for name, statistic, parameter in product(["000", "010"], ["mean", "s.d."], TRUTH["motels"])
    },
}
CONVENTIONS = (
    "The article does not print its whole design. We infer from its tables that sigma is a rate, "
    "that T periods hold T - 1 moves, that one location has two potential entrants, that a state "
    "without entry has no entry value unless a kernel supplies one, that the distance weights "
    "states by their visits, and that searches stop at 100. Estimators are named by its OF, PR and "
    "VF."
)
TRIED = (
    "For one location we tried 7 designs with sigma as a mean, 20 with it as a rate, two counts of "
    "moves, three weights for the distance and three forms of the exit moment. For the motels we "
    "tried 258 sets of profits and three rules without entry; their structural transitions impute "
    "entry values. We widened that search once, after an earlier choice had missed all four of the "
    "motels' held-out patterns, so those are not a first test."
)
TOLERANCE = (
    "A mean may differ by four standard errors of the difference between two experiments, plus "
    "rounding. The article's outliers make that wide for the distance's sigma, so a match there "
    "says little. Standard deviations are not judged."
)
NOT_JUDGED = (
    "The motels' profits are ours, so digits are not judged. At T = 5 a few estimates at 100 "
    "dominate many of the means."
)


@dataclass(frozen=True)
class Experiments:
    """Each simulated sample's estimates."""

    one: dict[Design, pd.DataFrame]
    two: dict[Design, pd.DataFrame]
    iterated: dict[Design, pd.DataFrame]
    close: dict[Design, pd.DataFrame]


def scorecard(*, full: bool = False, workers: int = -1, progress: bool | None = None) -> Scorecard:
    """Judge the means of Tables 1 and 2 by their digits, and the article's patterns by their signs.

    Figures from which we inferred a convention are shown, and not judged. The quick version runs
    the smallest and largest designs a few times each. The full one draws as many samples as our
    copy of the article gives: 500, but 50 for Table 3's largest design and Table 4's iterations.
    """
    return compare(run_all(full, workers, progress))


def run_all(full: bool, workers: int, progress: bool | None) -> Experiments:
    def run(
        example: str, plan: dict[Design, tuple[list[str], int, int]], draw: Callable = table_draws
    ) -> dict[Design, Any]:
        """A design's plan is its estimators, and its samples in the quick and in the full run."""
        options = {"workers": workers, "progress": progress}
        return {
            (c, t): draw(
                example, names, markets=c, periods=t, replications=n[full], seed=c + t, **options
            )
            for (c, t), (names, *n) in plan.items()
            if n[full]
        }

    four, kernels = TWELVE[:4], KERNELS[1:]
    one = {
        TINY: (KERNELS, 12, 500),
        SMALL: (TWELVE + kernels, 12, 500),
        (250, 15): (TWELVE, 0, 500),
        LARGE: (TWELVE, 4, 500),
    }
    two = {
        SMALL: (four + kernels, 4, 500),
        (500, 5): (four, 0, 500),
        (500, 15): (four, 0, 500),
        LARGE: ([*four, "100"], 2, 50),
    }
    close = run("close motels", {LARGE: (["100"], 4, 50)}, run_experiment)
    return Experiments(
        run("one location", one),
        run("two locations", two),
        run("two locations", {SMALL: (["iterated"], 2, 50)}),
        {LARGE: close[LARGE].draws},
    )


def compare(runs: Experiments) -> Scorecard:
    sections = [
        _table(1, "one location", runs.one),
        _table(2, "kernels", runs.one),
        _patterns(runs),
        _states({"cournot": runs.one, "motels": runs.two}),
        _table(3, "two locations", runs.two),
        _table(4, "kernels", runs.two),
        _table(4, "iteration", runs.iterated),
    ]
    return Scorecard("Pakes, Ostrovsky and Berry (2007), on our calibration", sections)


def _figures(draws: dict[Design, pd.DataFrame]) -> Figures:
    """Whole samples are resampled, since a pattern compares estimators that share them."""
    figures: Figures = {}
    rng = np.random.default_rng(0)
    for (c, t), frame in draws.items():
        rows = np.vstack([np.arange(len(frame)), resamples(len(frame), rng)])
        for name, quantity in frame.columns:
            found = frame[name, quantity].to_numpy(dtype=float)[rows]
            figures[c, t, name, quantity] = found.mean(axis=1), found.std(axis=1, ddof=1)
    return figures


def _used(convention: str) -> str:
    return convention and f"used to infer {convention}"


def _table(table: int, subject: str, draws: dict[Design, pd.DataFrame]) -> Section:
    ours, checks, shown = _figures(draws), list[Check](), dict[Design, list[str]]()
    for key, (mean, spread) in published(table).iterrows():
        c, t, name, parameter = key
        repeats_last_table = table in (2, 4) and key[:3] == (*SMALL, "000")
        if key not in ours or repeats_last_table:
            continue
        shown.setdefault((c, t), []).append(name)
        rows = [("mean", mean, ours[key][0]), ("s.d.", spread, ours[key][1])]
        for statistic, theirs, mine in rows[: 1 + (len(draws[c, t]) >= ENOUGH)]:
            row = f"C = {c}, T = {t}, {name}", f"{statistic} of {parameter}", theirs, mine
            used = _used(USED.get(((c, t), name, row[1]), ""))
            if used or table > 2 or statistic == "s.d.":
                checks.append(Beside.of_resamples(*row, explanation=used))
            else:
                error = np.hypot(mine[1:].std(ddof=1), spread / np.sqrt(PUBLISHED_SAMPLES))
                tolerance = allowance(error, 2)
                checks.append(Check.of_resamples(*row, tolerance=tolerance, inputs_guessed=True))
    sizes = "; ".join(
        f"{len(draws[c, t])} at C = {c}, T = {t}, where "
        f"{np.mean([ours[c, t, name, 'failed'][0][0] for name in names]):.1%} of searches failed"
        for (c, t), names in shown.items()
    )
    judging = TOLERANCE if table <= 2 else NOT_JUDGED
    method = f"{CONVENTIONS} " * (table == 1) + (
        f"{judging} Simulated samples: {sizes}. Failed searches are kept, and include those on a "
        "sample with no entry or no exit in a location."
    )
    return Section(f"Table {table}: {subject}", method, checks)


def _differences(figures: Figures) -> dict[tuple[str, str], tuple[Any, str]]:
    """Each pattern in the tables, and the convention, if any, that it served to infer."""

    def bias(parameter: str, column: Column) -> Any:
        return figures[*column[0], column[1], parameter][0] - TRUE[parameter]

    def size(parameter: str, more: Column, less: Column) -> Any:
        return abs(bias(parameter, more)) - abs(bias(parameter, less))

    def rmse(parameter: str, *columns: Column) -> Any:
        more, less = (
            np.hypot(bias(parameter, (design, name)), figures[*design, name, parameter][1])
            for design, name in columns
        )
        return more - less

    base, large, tiny = (SMALL, "000"), (LARGE, "000"), (TINY, "000")
    kernel, tiny_kernel = (SMALL, KERNELS[1]), (TINY, KERNELS[1])
    likelihood, distance, structural = ((SMALL, name) for name in ("100", "200", "010"))
    path = [bias("sigma_1", (SMALL, f"iteration {k}")) for k in range(1, 5)]
    swing = np.abs(np.diff(path, axis=0)).mean(axis=0)
    shift = {name: bias(name, tiny_kernel) - bias(name, tiny) for name in ("a", "sigma")}
    worse = size("sigma_1", structural, base)
    patterns = [
        (1, "bias of a", bias("a", base), POOL),
        (1, "|bias| of a, less that at C = 1000, T = 15", size("a", base, large), POOL),
        (1, "RMSE of a: likelihood less moments", rmse("a", likelihood, base), ""),
        (1, "RMSE of sigma: distance less moments", rmse("sigma", distance, base), RATE),
        (1, "bias of sigma, distance", bias("sigma", distance), RATE),
        (2, "|bias| of a: C = 50 less C = 250", size("a", tiny, base), POOL),
        (2, "RMSE of a at C = 50: none less kernel", rmse("a", tiny, tiny_kernel), KERNEL),
        (2, "RMSE of sigma at C = 250: kernel less none", rmse("sigma", kernel, base), ""),
        (2, "a at C = 50: kernel less none", shift["a"], KERNEL),
        (2, "sigma at C = 50: kernel less none", shift["sigma"], RATE),
        (3, "bias of a_1", bias("a_1", base), RULE),
        (3, "RMSE of a_1, less that at C = 1000, T = 15", rmse("a_1", base, large), RULE),
        (3, "|bias| of a_1: empirical less structural", size("a_1", base, structural), RULE),
        (3, "|bias| of sigma_1: structural less empirical, less 0.1", worse - 0.1, ""),
        (4, "RMSE of a_2: none less kernel, less 0.1", rmse("a_2", base, kernel) - 0.1, ""),
        (4, "mean swing of sigma_1, less 0.1", swing - 0.1, ""),
    ]
    return {(f"Table {table}", item): (value, used) for table, item, value, used in patterns}


def _patterns(runs: Experiments) -> Section:
    printed = pd.concat([published(table) for table in range(1, 5)])
    theirs = _differences(dict(zip(printed.index, printed.to_numpy(), strict=True)))
    figures = _figures(runs.iterated) | _figures(runs.one) | _figures(runs.two)
    checks: list[Check] = []
    for name, (ours, used) in _differences(figures).items():
        firm = name[1] == "RMSE of a: likelihood less moments"  # on any calibration that we tried
        kind = Beside if used else Pattern if firm else Exploratory
        checks.append(kind.of_resamples(*name, theirs[name][0], ours, explanation=_used(used)))
    here, there = (each[*LARGE, "100", "failed"][0] for each in (figures, _figures(runs.close)))
    item = "share of likelihoods that fail at C = 1000, less 0.5"
    checks.append(Exploratory.of_resamples("text", item, 0.5, here - 0.5))
    inferring, held_out = (
        [check.ours * check.published > 0 for check in checks if bool(check.explanation) == flag]
        for flag in (True, False)
    )
    checks.append(
        Beside.of_resamples("text", "share that fail when qualities are close", np.nan, there)
    )
    method = (
        "C = 250 and T = 5 unless stated. Only signs are judged; where 0.1 is subtracted, the "
        "finding is a large difference. The text says that the likelihood 'typically' fails, which "
        f"is entered as always. Ours has the published sign in {sum(inferring)} of the "
        f"{len(inferring)} patterns used to infer a convention, which proves nothing, and in "
        f"{sum(held_out)} of the {len(held_out)} held out. {TRIED}"
    )
    return Section("Patterns", method, checks)


def _states(draws: dict[str, dict[Design, pd.DataFrame]]) -> Section:
    checks, used = list[Check](), _used("demand, profits and the count of moves")
    for example, designs in STATES.items():
        ours = _figures({key: frame[["states"]] for key, frame in draws[example].items()})
        for (c, t), counts in designs.items():
            for item, count in zip(("visited", "with terminal"), counts, strict=True):
                if (c, t) in draws[example]:
                    row = f"{example}, C = {c}, T = {t}", item, count, ours[c, t, "states", item][0]
                    checks.append(Beside.of_resamples(*row, explanation=used))
    method = "We calibrated to these, so agreement proves nothing."
    return Section("States in a sample", method, checks, digits=0)

"""Compare Pakes and McGuire's two algorithms, as in the second Marshall Lecture (Pakes 2004).

The lecture prints no parameters. Its Table 1 is run on an inferred design: the base case of
:func:`pygames.investment.quality_ladder`, with entry at level 5 and a scrap spread of 0.005. Those
two were inferred from the table's first column, so only the other five can test them.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pandas as pd

from pygames import investment
from pygames.core.parallel import run_tasks
from pygames.core.progress import shown
from pygames.investment.equilibrium import solution
from pygames.papers.scorecard import Beside, Check, Exploratory, Scorecard, Section
from pygames.papers.sources import read_table
from pygames.papers.tolerances import allowance

__all__ = ["compare_algorithms", "published", "table_1"]

SIZES, QUICK_SIZES = (5, 6, 7, 8, 9, 10), (5, 6)
INFERRED_FROM, ENTRY_LEVEL, SCRAP_SPREAD = 5, 5, 0.005
# Learning's standard errors, rounded up from three to six other seeds at each size. A long-run mean
# has this share of its variable's standard deviation, and a count of structures that of itself.
ERROR_OF_MEAN, ERROR_OF_COUNT = 0.015, 0.08
MEAN, POINTS, ITERATIONS = "mean firms", "structures, thousands", "iterations, millions"
GAP, RMS_GAP = "gap, %", "root mean square gap, %"
SHARES = [f"{firms} firms, %" for firms in range(2, 11)]
# Published, by market size. The row for two firms is not printed, but the others sum to 100. The
# iterations are printed as 7 + 5, 7 + 2, ...
_TABLE_1 = """| 5 6 7 8 9 10
    "2 firms, %"              0.0  0.0  0.0  0.0  0.0   0.0
    "3 firms, %"             58.3  0.8  0.0  0.0  0.0   0.0
    "4 firms, %"             33.7 77.5 48.9  4.4  0.7   0.1
    "5 firms, %"              6.3 16.8 41.4 62.3 33.0   7.2
    "6 firms, %"              1.5  4.2  7.3 25.0 44.3  41.8
    "7 firms, %"              0.2  0.6  2.2  6.5 15.3  34.3
    "8 firms, %"              0.0  0.1  0.2  1.7  5.9  13.1
    "9 firms, %"              0.0  0.0  0.0  0.0  0.8   3.5
    "10 firms, %"             0.0  0.0  0.0  0.0  0.0   0.0
    "mean firms"             3.43 4.26 4.64 5.39 5.95  6.64
    "structures, thousands"  21.3 30.5 44.2 68.1 98.0 117.5
    "iterations, millions"     12    9   28   11   16    10"""
# From the text: the recurrent class in percent of all structures, and the ratio of CPU times.
CLASS_AT_SIX, CLASS_AT_TEN, TIME_AT_SIX = 3.3, 0.4, 0.5


def published() -> pd.DataFrame:
    """The lecture's Table 1 without its times, with a column for each market size.

    Examples
    --------
    >>> from pygames.papers import pakes_mcguire
    >>> pakes_mcguire.published().loc["mean firms"].tolist()
    [3.43, 4.26, 4.64, 5.39, 5.95, 6.64]
    """
    return read_table(_TABLE_1).set_axis(pd.Index(SIZES, name="market size"), axis=1)


def table_1(sizes: Sequence[float] = SIZES, *, workers: int = 1) -> pd.DataFrame:
    """The same rows on the inferred design, learned with up to ten firms and ``seed=0``.

    The structures are those of the last round. Markets with under two firms have no row.

    Examples
    --------
    >>> from pygames.papers import pakes_mcguire
    >>> tiny = pakes_mcguire.table_1([0.5])  # the lecture's sizes take a minute or two
    >>> tiny.loc["mean firms"].round(1).to_dict()
    {0.5: 1.5}
    """
    return _table_with_tests(sizes, workers).drop([GAP, RMS_GAP])


def _table_with_tests(
    sizes: Sequence[float], workers: int, progress: bool | None = None
) -> pd.DataFrame:
    # The largest markets take much the longest, so they start first.
    order = sorted(sizes, reverse=True)
    found = run_tasks(_column, order, workers, progress, name="market size")
    columns, rows = [found[order.index(size)] for size in sizes], [*published().index, GAP, RMS_GAP]
    return pd.DataFrame(columns, pd.Index(sizes, name="market size"), rows).T


def _column(size: float) -> list[float]:
    model = replace(investment.quality_ladder(10, market_size=size), entry_level=ENTRY_LEVEL)
    learned = investment.solve(model, {"scrap_spread": SCRAP_SPREAD}, method="stochastic", seed=0)
    shares = learned.firm_distribution
    mean, points = shares @ shares.index, learned.recurrent.sum()
    column, test = [*(100 * shares.loc[2:]), mean, points / 1e3], learned.test()
    return [*column, learned.iterations / 1e6, 100 * test.gap, 100 * test.rms_gap]


@shown("Comparing the algorithms")
def compare_algorithms(max_firms: int) -> pd.Series:
    """Solve the base case by Jacobi sweeps and by learning, and compare costs and answers.

    Seconds are CPU time, and megabytes are those of the values and policies kept. The error in
    values is the mean absolute one, weighted by visits. The error in firms is the share of markets
    that would have to change their number of firms for the two distributions to agree. The errors
    in entry, exit and lifetime are those of the long-run means, with their signs.

    Examples
    --------
    >>> from pygames.papers import pakes_mcguire
    >>> found = pakes_mcguire.compare_algorithms(2)
    >>> int(found["structures"]), bool(found["error in values, %"] < 1)
    (210, True)
    """
    monopoly = investment.quality_ladder(1)  # so that compiling is not timed
    investment.solve(monopoly)
    investment.solve(monopoly, method="stochastic", seed=0, tol=100)
    model, started = investment.quality_ladder(max_firms), time.process_time()
    swept = investment.solve(model, threads=1)
    between = time.process_time()
    learned = investment.solve(model, method="stochastic", seed=0)
    ended = time.process_time()
    exact = swept.value[solution(swept).space.rows(learned.states)]
    error, size = learned.visits @ np.abs([learned.value - exact, exact]).sum(axis=2).T
    apart = (learned.firm_distribution - swept.firm_distribution).abs().sum() / 2
    off = 100 * (learned.describe() / swept.describe() - 1)
    return pd.Series(
        {
            "structures": model.structures,
            "visited": len(learned.states),
            "in the last round, %": 100 * learned.recurrent.sum() / model.structures,
            "seconds, sweeps": between - started,
            "seconds, learning": ended - between,
            "megabytes, sweeps": _megabytes(swept),
            "megabytes, learning": _megabytes(learned),
            "error in values, %": 100 * error / size,
            "error in firms, %": 100 * apart,
            "error in entry, %": off["entrants"],
            "error in exit, %": off["exits"],
            "error in lifetime, %": off["mean_lifetime"],
        },
        name=max_firms,
    )


def _megabytes(equilibrium: investment.Equilibrium) -> float:
    kept = solution(equilibrium)
    arrays = kept.space.states, kept.profit, kept.w, *kept.play
    return sum(array.nbytes for array in arrays) / 1e6


def scorecard(*, full: bool, workers: int, progress: bool | None) -> Scorecard:
    """Table 1 for two small markets; or all of it, and both algorithms with six firms."""
    ours = _table_with_tests(SIZES if full else QUICK_SIZES, workers if full else 1, progress)
    theirs, errors = published()[ours.columns], _std_errors(ours)
    sections = [_digits(theirs, ours, errors), _patterns(theirs, ours, errors)]
    if full:
        with shown("Comparing the algorithms", wanted=progress):
            sections.append(_costs(ours, compare_algorithms(6)))
    return Scorecard("Pakes and McGuire, in Pakes (2004)", sections)


def _std_errors(ours: pd.DataFrame) -> pd.DataFrame:
    shares, firms = ours.loc[SHARES] / 100, np.arange(2, 11)[:, None]
    errors = 100 * ERROR_OF_MEAN * (shares * (1 - shares)).abs() ** 0.5
    variance = (shares * (firms - ours.loc[MEAN].to_numpy()) ** 2).sum(skipna=False)
    errors.loc[MEAN] = ERROR_OF_MEAN * variance**0.5
    errors.loc[POINTS] = ERROR_OF_COUNT * ours.loc[POINTS]
    return errors


def _digits(theirs: pd.DataFrame, ours: pd.DataFrame, errors: pd.DataFrame) -> Section:
    checks: list[Check] = []
    for size, row in product(ours.columns, errors.index):
        figures = f"market size {size}", row, theirs.loc[row, size], ours.loc[row, size]
        error = errors.loc[row, size]
        if size == INFERRED_FROM:
            checks.append(Beside(*figures, explanation="used to infer the design", std_error=error))
        elif row == POINTS or theirs.loc[row, size] < 1:
            checks.append(Beside(*figures, std_error=error))
        else:
            tolerance = allowance(np.sqrt(2) * error, 2 if row == MEAN else 1)
            checks.append(Check(*figures, tolerance, inputs_guessed=True, std_error=error))

    def span(row: str, digits: int) -> str:
        return f"{ours.loc[row].min():.{digits}f} to {ours.loc[row].max():.{digits}f}"

    method = (
        "The lecture prints no parameters. We learn the base case with up to ten firms, entry at "
        f"level {ENTRY_LEVEL} and a scrap spread of {SCRAP_SPREAD}. These two were inferred from "
        f"market size {INFERRED_FROM}, which is therefore not judged. Its published shares imply a "
        "mean of 3.52, not the 3.43 printed below them. At the other sizes we judge the mean, and "
        "each published share of 1% or more. The tolerance is rounding plus four standard errors "
        "of a difference, taking the lecture's run to be as noisy as ours is across seeds. The "
        "count of structures depends on the length of the last round, and is not judged. Our runs "
        f"took at most {ours.loc[ITERATIONS].max():.0f} million iterations, and the lecture's, "
        f"under another stopping rule, 9 to 28 million. Our test's mean gap was {span(GAP, 2)}%. "
        f"The stricter root mean square, which it does not use, was {span(RMS_GAP, 1)}%."
    )
    return Section("Table 1, on the inferred design", method, checks, 2)


def _patterns(theirs: pd.DataFrame, ours: pd.DataFrame, errors: pd.DataFrame) -> Section:
    checks: list[Check] = [
        Exploratory(
            row,
            f"size {last} to {size}",
            theirs.loc[row, size] - theirs.loc[row, last],
            ours.loc[row, size] - ours.loc[row, last],
            std_error=np.hypot(errors.loc[row, size], errors.loc[row, last]),
        )
        for row in (MEAN, POINTS)
        for last, size in pairwise(ours.columns)
    ]
    method = "The change from one market size to the next. It matches if the signs do."
    return Section("Table 1, as the market grows", method, checks, 2)


def _costs(ours: pd.DataFrame, six: pd.Series) -> Section:
    ten = 1e5 * ours.loc[POINTS, 10] / investment.quality_ladder(10).structures
    checks: list[Check] = [
        Beside(firms, "recurrent class, %", theirs, share, std_error=ERROR_OF_COUNT * share)
        for firms, theirs, share in [
            ("six firms", CLASS_AT_SIX, six["in the last round, %"]),
            ("ten firms", CLASS_AT_TEN, ten),
        ]
    ]
    method = (
        "Six firms are the base case, and ten the inferred design at market size 10. With six, "
        f"learning took {six['seconds, learning'] / six['seconds, sweeps']:.2f} of the CPU time of "
        f"sweeps, and in the lecture about {TIME_AT_SIX}. The two algorithms' values differ by "
        f"{six['error in values, %']:.2f}%, weighted by visits, and their distributions of the "
        f"number of firms by {six['error in firms, %']:.2f}%. "
        f"Learning's rate of entry is off by {six['error in entry, %']:+.0f}%, and its rate of "
        f"exit by {six['error in exit, %']:+.0f}%."
    )
    return Section("The two algorithms", method, checks, 2)

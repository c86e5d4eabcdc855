"""Draw designs at random, estimate each by every method, and judge the fits against the truth.

A parameter's size is its true value, or the design's unit if that is larger. A fit is near the
truth if each parameter is within half its size of it, and also within 4.5 standard errors or 5% of
its size. A fit that is not near must warn, or raise one of the package's errors. If it misses by
half a size, the warning must come at the fit, and not later with the standard errors.
"""

import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import pygames as pg
from pygames.core.parallel import run_tasks

FAMILIES = ["choice", "turnover", "free_entry", "investment"]

# A normal estimate is this far out once in 150,000, and a family's sweep has some 10,000 estimates.
STANDARD_ERRORS = 4.5
# In a large sample the errors shrink below a bias that no user would mind. Beyond the second share,
# a wide interval is no excuse.
HARMLESS_SHARE, GROSS_SHARE = 0.05, 0.5

NEAR, CAUTIOUS, WARNED, REFUSED = "near", "near, but warns", "only warns", "refused"
SILENT_MISS, CRASH, UNSOLVED = "silent miss", "crash", "not solved"
OUR_ERRORS = pg.ConvergenceError, pg.DataError, pg.ModelError


@dataclass(frozen=True)
class Design:
    """What a family's ``draw(rng)`` returns. It may raise one of our errors if it cannot solve."""

    settings: Mapping[str, Any]  # what was drawn, to print beside a miss
    truth: Mapping[str, float]  # a fit is judged on those of its parameters that are here
    fits: Mapping[str, Callable[[], pg.Estimate]]  # by method, each on the simulated sample
    unit: float | Mapping[str, float] = 1.0  # an ordinary size, for a parameter that is near zero


class Outcome(NamedTuple):
    design: int
    method: str
    verdict: str
    seconds: float
    remark: str


def sweep(family: str, designs: Iterable[int], seed: int = 0, workers: int = 1) -> pd.DataFrame:
    """A row for each fit of the designs with these numbers."""
    found = run_tasks(partial(try_design, family, seed), list(designs), workers, progress=None)
    return pd.DataFrame([outcome for outcomes in found for outcome in outcomes])


def draw(family: str, seed: int, number: int) -> Design:
    rng = np.random.default_rng([seed, number])
    return import_module(f"benchmarks.recovery.{family}").draw(rng)


def try_design(family: str, seed: int, number: int) -> list[Outcome]:
    try:
        with warnings.catch_warnings(action="ignore", category=pg.ConvergenceWarning):
            design = draw(family, seed, number)
    except OUR_ERRORS as error:
        return [Outcome(number, "", UNSOLVED, 0.0, str(error))]
    outcomes = []
    for method, estimator in design.fits.items():
        started = time.process_time()
        verdict, remark = judge(estimator, design.truth, design.unit)
        if verdict in (SILENT_MISS, CRASH):
            remark += f" in {dict(design.settings)}"
        outcomes.append(Outcome(number, method, verdict, time.process_time() - started, remark))
    return outcomes


def judge(
    estimator: Callable[[], pg.Estimate],
    truth: Mapping[str, float],
    unit: float | Mapping[str, float] = 1.0,
) -> tuple[str, str]:
    """A verdict, and the warning, error or miss behind it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("always", pg.ConvergenceWarning)
        try:
            fit = estimator()
            doubts_at_fit = _doubts(caught)
            errors = fit.std_errors
        except OUR_ERRORS as error:
            return REFUSED, str(error)
        except Exception as error:
            return CRASH, f"{type(error).__name__}: {error}"
    true = pd.Series(truth, dtype=float).filter(fit.params.index)
    if true.empty:
        return CRASH, "the truth names none of the fit's parameters"
    size = np.maximum(true.abs(), pd.Series(unit, index=true.index, dtype=float).fillna(1.0))
    miss, errors = (fit.params[true.index] - true).abs(), errors[true.index]
    gross = ~(miss <= GROSS_SHARE * size)
    wrong = gross | ~(miss <= np.maximum(STANDARD_ERRORS * errors, HARMLESS_SHARE * size))
    doubts = doubts_at_fit if gross.any() or not fit.converged else _doubts(caught)
    if doubts:
        return WARNED if wrong.any() else CAUTIOUS, doubts[0]
    misses = [
        f"{name} is {fit.params[name]:.4g} ({errors[name]:.2g}) for {true[name]:.4g}"
        for name in true.index[wrong]
    ]
    if misses or not fit.converged:
        return SILENT_MISS, "; ".join(misses) or "it did not converge"
    return NEAR, ""


def _doubts(caught: list[warnings.WarningMessage]) -> list[str]:
    return [str(each.message) for each in caught if each.category is pg.ConvergenceWarning]


def faults(outcomes: pd.DataFrame) -> list[str]:
    """A line for each fit that broke the promise."""
    broken = outcomes[outcomes["verdict"].isin([SILENT_MISS, CRASH])]
    return [f"design {r.design}, {r.method}: {r.verdict}: {r.remark}" for r in broken.itertuples()]


def tally(outcomes: pd.DataFrame) -> pd.DataFrame:
    """How many fits of each method had each verdict. A crash counts as a silent miss."""
    fits = outcomes[outcomes["verdict"] != UNSOLVED].replace({"verdict": {CRASH: SILENT_MISS}})
    counts = pd.crosstab(fits["method"], fits["verdict"])
    verdicts = [NEAR, CAUTIOUS, WARNED, REFUSED, SILENT_MISS]
    return counts.reindex(index=fits["method"].unique(), columns=verdicts, fill_value=0)

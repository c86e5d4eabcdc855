"""Our results beside the published ones."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from pygames import datasets, free_entry
from pygames.core.monte_carlo import MonteCarlo
from pygames.papers.abbring import theater_checks
from pygames.papers.abbring.experiments import PERIODS, design, equilibrium, experiment
from pygames.papers.abbring.tables import PERCENTAGES, SAMPLES, SIZES, published
from pygames.papers.scorecard import (
    STANDARD_ERRORS,
    Check,
    Scorecard,
    Section,
    rounding,
    simulation_tolerance,
)

QUICK_SAMPLES = 40
# Calibrated to the standard errors of Table 2.
LOWER_GRID = 0.93
LARGE_SAMPLE = 200_000


def scorecard(*, full: bool, workers: int, progress: bool | None) -> Scorecard:
    """Tables 1 and 2, and Tables 5 to 8 if the theater panel is on this machine."""
    samples = SAMPLES if full else QUICK_SAMPLES
    sections = [_experiments(table, samples, workers, progress) for table in (1, 2)]
    title = "Abbring, Campbell, Tilly and Yang (2013)"
    if not datasets.available("theaters"):
        return Scorecard(f"{title}, without the theaters, which need `make data`", sections)
    return Scorecard(title, sections + theater_checks.sections())


def _experiments(table: int, samples: int, workers: int, progress: bool | None) -> Section:
    checks = []
    for markets in SIZES:
        study = experiment(
            table,
            markets=markets,
            replications=samples,
            seed=np.random.SeedSequence([table, markets]),
            test=True,
            workers=workers,
            progress=progress,
        )
        group = f"{markets} markets, {study.failures['replication'].nunique()} failed"
        if table == 2:
            rejected = (study.draws["constant k", "p_value"].dropna() < 0.05).mean()
            # A rate of 1 in the paper's samples is consistent with a few misses in ours.
            allowed = STANDARD_ERRORS * np.sqrt(3 / SAMPLES / samples)
            checks.append(Check(group, "constant k is rejected", 1, rejected, allowed))
            study = MonteCarlo(study.draws["NFXP"], study.std_errors["NFXP"], study.failures)
        checks += _column(table, markets, study, group)
    method = (
        f"Ours: {samples} simulated samples, from the paper's random starts. Drift and volatility "
        f"are in percent. Tolerance: {STANDARD_ERRORS} standard errors of the difference from "
        f"{SAMPLES:,} samples, plus rounding; for coverage, the binomial tail of that probability. "
        "The paper does not print the ends of its grid. A "
        "standard error is explained if ours comes within the tolerance once it is rescaled, by "
        f"the ratio of errors in {LARGE_SAMPLE:,} markets, to a grid {1 - LOWER_GRID:.0%} lower. "
        "That shift is calibrated to Table 2, so it shows only that one unprinted number is enough."
    )
    return Section(f"Table {table}", method, checks)


def _column(table: int, markets: int, study: MonteCarlo, group: str) -> list[Check]:
    truth, theirs = design(table)[1], published(table).loc[markets]
    ours, checks = study.summary(truth).to_frame(), []
    for name in truth.index:
        unit = 100 if name in PERCENTAGES else 1
        for statistic, draws in [("mean", study.draws), ("mean_std_error", study.std_errors)]:
            values, figure = (
                unit * draws[name].dropna().to_numpy(),
                unit * theirs.loc[name, statistic],
            )
            allowed = float(simulation_tolerance(np.mean, values, SAMPLES, digits=3))
            make = partial(Check, group, f"{name}, {statistic.replace('_', ' ')}", figure)
            check = make(values.mean(), allowed)
            if statistic == "mean_std_error" and abs(check.ours - figure) > allowed:
                rescaled = check.ours * _on_lower_grid(table)[name]
                if abs(rescaled - figure) <= allowed:
                    check = make(check.ours, allowed, f"{rescaled:.3f} on the lower grid")
            checks.append(check)
        rate = theirs.loc[name, "coverage"]
        allowed = _rate_tolerance(rate, len(values))
        checks.append(Check(group, f"{name}, coverage", rate, ours.loc[name, "coverage"], allowed))
    return checks


def _rate_tolerance(rate: float, samples: int) -> float:
    """Misses are too few to be normal, so each side gets the binomial tail of the same size."""
    from scipy.stats import binom, norm

    sizes = np.array([samples, SAMPLES])
    shortfalls = rate - binom.ppf(norm.cdf(-STANDARD_ERRORS), sizes, rate) / sizes
    return float(np.hypot(*shortfalls)) + rounding(3)


@cache
def _on_lower_grid(table: int) -> pd.Series:
    """Large-sample standard errors on the lower grid, as a share of those on ours."""
    model, truth = design(table)
    lower = free_entry.solve(replace(model, demand_grid=LOWER_GRID * model.demand_grid), truth)
    errors = []
    for solved in (lower, equilibrium(table)):
        panel = free_entry.simulate(solved, markets=LARGE_SAMPLE, periods=PERIODS, seed=0)
        errors.append(free_entry.estimate(solved.model, panel, start=truth).std_errors)
    return errors[0] / errors[1]

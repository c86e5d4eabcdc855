"""Our Monte Carlo results beside Tables 1 and 2, and the whole scorecard."""

import numpy as np

from pygames import datasets
from pygames.core.estimate import critical_value
from pygames.core.monte_carlo import MonteCarlo
from pygames.papers.abbring import theater_checks
from pygames.papers.abbring.experiments import INFERRED_GRID_SCALE, design, experiment
from pygames.papers.abbring.tables import PERCENTAGES, SAMPLES, SIZES, published
from pygames.papers.patterns import Beside
from pygames.papers.scorecard import (
    STANDARD_ERRORS,
    Check,
    Evidence,
    Scorecard,
    Section,
    rounding,
    simulation_tolerance,
)

QUICK_SAMPLES = 16
# The grid was inferred at 1,000 markets, so it is tried at another size.
HELD_OUT_SIZE = 250
USED_TO_INFER = ("k_1, mean std error", "k_5, mean std error")


def scorecard(*, full: bool, workers: int, progress: bool | None) -> Scorecard:
    """Tables 1 and 2, and Tables 5 to 8 if the theater panel is on this machine."""

    def run(table: int, markets: int, inferred: bool = False) -> MonteCarlo:
        return experiment(
            table,
            markets=markets,
            replications=SAMPLES if full else QUICK_SAMPLES,
            seed=np.random.SeedSequence([table, markets]),
            test=not inferred,
            grid_scale=INFERRED_GRID_SCALE if inferred else 1,
            workers=workers,
            progress=progress,
        )

    sections = [on_authors_grid(table, {m: run(table, m) for m in SIZES}) for table in (1, 2)]
    sections.append(on_inferred_grid({t: run(t, HELD_OUT_SIZE, inferred=True) for t in (1, 2)}))
    title = "Abbring, Campbell, Tilly and Yang (2013)"
    if not datasets.available("theaters"):
        return Scorecard(f"{title}, without the theaters, which need `make data`", sections)
    return Scorecard(title, sections + theater_checks.sections(theater_checks.compute()))


def on_authors_grid(table: int, studies: dict[int, MonteCarlo]) -> Section:
    """A table's rows, from a study for each number of markets."""
    checks = []
    for markets, study in studies.items():
        group = f"{markets} markets"
        if table == 2:
            p_values = study.draws["constant k", "p_value"]
            rejected = np.mean(np.heaviside(0.05 - p_values.to_numpy(), 0))
            # A rate of 1 in the paper's samples is consistent with a few misses in ours.
            error = np.sqrt(3 / SAMPLES / len(p_values))
            allowed = STANDARD_ERRORS * error
            checks.append(
                Check(group, "constant k is rejected", 1, rejected, allowed, std_error=error)
            )
            study = MonteCarlo(study.draws["NFXP"], study.std_errors["NFXP"], study.failures)
        checks += _column(table, markets, study, group, errors_may_miss=table == 2)
    method = (
        f"{_method(studies)} The paper does not print the ends of its demand grid. Ours are 0.5 "
        "and 5, as in its authors' later code."
    )
    if table == 2:
        method += (
            " The standard errors depend on those ends, so one that misses is marked as not "
            "reproduced. The next table tries other ends."
        )
    return Section(f"Table {table}", method, checks, evidence=Evidence.SOURCE)


def on_inferred_grid(studies: dict[int, MonteCarlo]) -> Section:
    """A column of each table, from a study for each table."""
    checks, used = [], "used to infer the grid"
    for table, study in studies.items():
        for c in _column(table, HELD_OUT_SIZE, study, f"Table {table}", errors_may_miss=False):
            beside = Beside(
                c.group, c.item, c.published, c.ours, explanation=used, std_error=c.std_error
            )
            checks.append(beside if table == 2 and c.item in USED_TO_INFER else c)
    method = (
        f"The columns for {HELD_OUT_SIZE} markets, with every level of demand multiplied by "
        f"{INFERRED_GRID_SCALE}. That is inferred from Table 2, and is in none of the authors' "
        "code. We chose to move the grid, among about 45 variants of the grid and of the start, "
        "to close the gaps in the standard errors of k(1) and k(5), and set the factor by that of "
        f"k(5) with 1,000 markets. So those two are not judged. {_method(studies)}"
    )
    return Section(
        "Tables 1 and 2, on an inferred grid", method, checks, evidence=Evidence.CALIBRATION
    )


def _method(studies: dict[int, MonteCarlo]) -> str:
    samples = min(len(study.draws) for study in studies.values())
    failed = sum(study.failures["replication"].nunique() for study in studies.values())
    return (
        f"Ours: {samples:,} simulated samples for each column, from the paper's random starts; "
        f"{failed} failed. The paper has {SAMPLES:,}. Drift and volatility are in percent. "
        f"Tolerance: {STANDARD_ERRORS} standard errors of the difference, plus rounding; for "
        "coverage, the binomial tail of that probability."
    )


def _column(
    table: int, markets: int, study: MonteCarlo, group: str, *, errors_may_miss: bool
) -> list[Check]:
    """In NumPy, since pandas would average over the samples that did not fail."""
    theirs, samples, checks = published(table).loc[markets], len(study.draws), []
    for name, truth in design(table)[1].items():
        unit = 100 if name in PERCENTAGES else 1
        estimates, errors = study.draws[name].to_numpy(), study.std_errors[name].to_numpy()
        for statistic, values in [("mean", unit * estimates), ("mean_std_error", unit * errors)]:
            checks.append(
                Check(
                    group,
                    f"{name}, {statistic.replace('_', ' ')}",
                    unit * theirs.loc[name, statistic],
                    values.mean(),
                    float(simulation_tolerance(np.mean, values, SAMPLES, digits=3)),
                    inputs_guessed=errors_may_miss and statistic == "mean_std_error",
                    std_error=values.std(ddof=1) / np.sqrt(samples),
                )
            )
        covered = np.heaviside(critical_value(0.95) * errors - abs(estimates - truth), 1)
        rate = theirs.loc[name, "coverage"]
        # At the published rate, since a few samples often all cover, and then show no spread.
        allowed, error = _rate_tolerance(rate, samples), np.sqrt(rate * (1 - rate) / samples)
        checks.append(
            Check(group, f"{name}, coverage", rate, covered.mean(), allowed, std_error=error)
        )
    return checks


def _rate_tolerance(rate: float, samples: int) -> float:
    """Misses are too few to be normal, so each side gets the binomial tail of the same size."""
    from scipy.stats import binom, norm

    sizes = np.array([samples, SAMPLES])
    shortfalls = rate - binom.ppf(norm.cdf(-STANDARD_ERRORS), sizes, rate) / sizes
    return float(np.hypot(*shortfalls)) + rounding(3)

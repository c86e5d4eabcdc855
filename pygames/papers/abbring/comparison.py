"""Judge Tables 1 and 2 against our Monte Carlo results, and Tables 5 to 8 on the real panel."""

from dataclasses import replace

import numpy as np

from pygames import datasets
from pygames.core.arrays import Floats
from pygames.core.estimate import Estimate, critical_value
from pygames.core.monte_carlo import MonteCarlo
from pygames.papers.abbring import experiments
from pygames.papers.abbring.designs import INFERRED_GRID_SCALE, design
from pygames.papers.abbring.experiments import STOPS_WITHIN, experiment, toughness
from pygames.papers.abbring.tables import GROUPS, PERCENTAGES, SAMPLES, SIZES, published
from pygames.papers.scorecard import Beside, Check, Evidence, Scorecard, Section
from pygames.papers.tolerances import STANDARD_ERRORS, rounding, simulation_tolerance

QUICK_SAMPLES = 16
# The grid was inferred at 1,000 markets, so it is tried at another size.
HELD_OUT_SIZE = 250
USED_TO_INFER = ("k_1, mean std error", "k_5, mean std error")
# Log likelihoods are printed to this, and a point this far below the maximum lies within
# NEAR standard errors of it.
LAST_DIGIT = 0.001
NEAR = np.sqrt(2 * LAST_DIGIT)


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
    return Scorecard(title, sections + on_theaters(experiments.estimate_theaters()))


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
    checks = []
    for table, study in studies.items():
        for c in _column(table, HELD_OUT_SIZE, study, f"Table {table}", errors_may_miss=False):
            if table == 2 and c.item in USED_TO_INFER:
                row = c.group, c.item, c.published, c.ours
                c = Beside(*row, explanation="used to infer the grid", std_error=c.std_error)
            checks.append(c)
    method = (
        f"The columns for {HELD_OUT_SIZE} markets, with every level of demand multiplied by "
        f"{INFERRED_GRID_SCALE}. That is inferred from Table 2, and is in none of the authors' "
        "code. We chose to move the grid, among about 45 variants of the grid and of the start, "
        "to close the gaps in the standard errors of k(1) and k(5), and set the factor by that of "
        f"k(5) with 1,000 markets. So those two are not judged. {_method(studies)}"
    )
    return Section("Tables 1 and 2, on an inferred grid", method, checks)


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
            item, figure = f"{name}, {statistic.replace('_', ' ')}", theirs.loc[name, statistic]
            allowed = float(simulation_tolerance(np.mean, values, SAMPLES, digits=3))
            row = group, item, unit * figure, values.mean(), allowed
            guessed = errors_may_miss and statistic == "mean_std_error"
            error = values.std(ddof=1) / np.sqrt(samples)
            checks.append(Check(*row, inputs_guessed=guessed, std_error=error))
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


def on_theaters(results: experiments.TheaterResults) -> list[Section]:
    """Tables 5 to 8, from the real panel."""
    pooled = results.fits["covariates"]
    on_their_data = [
        _frequencies(results.shares, results.moves),
        _static(results.probits),
        _likelihoods(results.fits),
        _estimates(pooled),
        _earlier_run(pooled),
        _ratios(pooled, results.fits["split by diversity"]),
    ]
    paid = _exact("", "fixed cost paid", 0.72, results.fixed_cost_paid, rounding(2))
    method = (
        "Ours is the long-run mean over years with a theater, which is our choice: the paper does "
        "not say how it averages, or how long it simulates. Tolerance: rounding."
    )
    checks = [replace(paid, inputs_guessed=True)]
    return [
        *(replace(part, evidence=Evidence.SOURCE) for part in on_their_data),
        Section("Section 6.3", method, checks),
    ]


def _exact(group: str, item: str, figure: float, ours: float, allowed: float) -> Check:
    """The panel is given, so our figures have no sampling error from one run to the next."""
    return Check(group, item, figure, ours, allowed, std_error=0)


def _explained(check: Check, other: float, cause: str) -> Check:
    """Explained only if `other`, which is ours computed in the way named, does match."""
    matches = abs(other - check.published) <= check.tolerance
    return replace(check, explanation=f"{other:.2f} {cause}" if matches else "")


def _frequencies(shares: Floats, moves: Floats) -> Section:
    theirs = published(5)
    forward, backward = (100 * each / each.sum(axis=1, keepdims=True) for each in (moves, moves.T))
    checks = [
        _exact("all", str(n), theirs.loc["all", n], 100 * shares[n], rounding(1)) for n in range(5)
    ]
    for before, after in np.ndindex(5, 5):
        figures = theirs.loc[before, after], forward[before, after]
        check = _exact(f"from {before}", f"to {after}", *figures, rounding(1))
        checks.append(_explained(check, backward[before, after], "backwards in time"))
    method = (
        "Percentages. Tolerance: rounding. A transition is explained if it matches the share of "
        "markets that had the second number of theaters a year before they had the first. That "
        "reading is inferred from the table, so it earns no match."
    )
    return Section("Table 5", method, checks, digits=1, summarises_data=True)


def _static(probits: dict[tuple[str, bool], Estimate]) -> Section:
    checks: list[Check] = []
    for group in GROUPS:
        ours, other = (
            toughness(probits[group, centred], group).summary().to_frame()
            for centred in (False, True)
        )
        for name, (value, error) in published(6)[group].iterrows():
            for column, figure in [("estimate", value), ("std_error", error)]:
                row = group, f"{name}, {column.replace('_', ' ')}", figure, ours.loc[name, column]
                moved, cause = other.loc[name, column], "with log income centred"
                if (group, name, column) == ("all", "break_even", "estimate"):
                    used = f"used to infer the origin of income; {moved:.2f} {cause}"
                    checks.append(Beside(*row, explanation=used, std_error=0))
                else:
                    checks.append(_explained(_exact(*row, rounding(2)), moved, cause))
    method = (
        "The ordered probit, with standard errors from the Hessian. Tolerance: rounding. We "
        "measure log income from the logarithm of its mean, as the replication package does. The "
        "first figure suggests that the paper measured it from the mean of its logarithm. That is "
        "inferred, and another figure is explained if it matches in that way."
    )
    return Section("Table 6", method, checks, digits=2)


def _likelihoods(fits: dict[str, Estimate]) -> Section:
    ours = {name: fit.loglik if fit.converged else np.nan for name, fit in fits.items()}
    ours["demand alone"] = fits["covariates"].details["steps"].loc["demand", "loglik"]
    theirs = published("package_likelihoods")["value"]
    checks = [
        _exact("", name, figure, ours[name] or np.nan, LAST_DIGIT)
        for name, figure in theirs.items()
    ]
    method = (
        "Published: the log of the authors' replication package. Ours: from the default start. "
        "Tolerance: one unit in the last digit."
    )
    return Section("Log likelihoods", method, checks)


def _estimates(fit: Estimate) -> Section:
    checks = []
    for name, figure in published("package_estimates")["value"].items():
        unit = 100 if name in PERCENTAGES else 1
        ours, error = unit * fit.params[name], unit * fit.std_errors[name]
        allowed = NEAR * error + rounding(4)
        checks.append(Check("", name, unit * figure, ours, allowed, std_error=STOPS_WITHIN * error))
    method = (
        "Published: the replication package. "
        f"Drift and volatility are in percent. Tolerance: rounding plus {NEAR:.3f} standard "
        f"errors, the distance at which the log likelihood falls by {LAST_DIGIT}."
    )
    return Section("Table 7", method, checks, digits=4)


def _earlier_run(fit: Estimate) -> Section:
    checks = []
    for name, figure in published(7)["all", "value"].filter(regex="^k_").items():
        allowed = NEAR * fit.std_errors[name] + rounding(3)
        check = _exact("", name, figure, fit.params[name], allowed)
        checks.append(replace(check, inputs_guessed=True))
    method = (
        "Published: the paper's own run, which is earlier than the package's and whose program we "
        "do not have. Its k are 1.58 times ours, for a reason that we have not found. Tolerance: "
        "as for Table 7."
    )
    return Section("Table 7 as printed", method, checks)


def _ratios(pooled: Estimate, split: Estimate) -> Section:
    checks = []
    for group in GROUPS:
        ours = toughness(pooled if group == "all" else split, group)
        for name, (figure, printed_error) in published("package_ratios")[group].iterrows():
            value, error = ours.params[name], ours.std_errors[name]
            checks.append(_exact(group, name, figure, value, NEAR * error + rounding(2)))
            allowed = NEAR * error**2 / value + rounding(2)
            check = _exact(group, f"{name}, std error", printed_error, error, allowed)
            checks.append(_explained(check, error / value**2, "for the ratio upside down"))
    method = (
        "Published: the replication package. Tolerance: as for Table 7, and the same share for a "
        "standard error. One is explained if it matches our standard error of k(n) / k(n + 1), "
        "which is the ratio that the package's code differentiates."
    )
    return Section("Table 8", method, checks, digits=2)

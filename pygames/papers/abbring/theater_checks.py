"""Compute Tables 5 to 8 from the real panel of theaters, and check them against the paper."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pygames import free_entry
from pygames.core.arrays import Floats
from pygames.core.estimate import Estimate
from pygames.papers.abbring.tables import GROUPS, PERCENTAGES, published
from pygames.papers.abbring.theaters import application, by_diversity, toughness
from pygames.papers.patterns import Beside
from pygames.papers.scorecard import Check, Evidence, Section, rounding

# Log likelihoods are printed to this, and a point this far below the maximum lies within
# NEAR standard errors of it.
LAST_DIGIT = 0.001
NEAR = np.sqrt(2 * LAST_DIGIT)
# Our search stops within this many standard errors of the maximum; where, rounding may decide.
STOPS_WITHIN = 1e-4


@dataclass(frozen=True)
class TheaterResults:
    """What is computed from the panel. Its tables of theaters count four or more as four."""

    shares: Floats
    moves: Floats  # counts, by [last year's theaters, this year's]
    probits: dict[tuple[str, bool], Estimate]  # by group, and whether log income is centred
    fits: dict[str, Estimate]
    fixed_cost_paid: float


def compute() -> TheaterResults:
    real = application()
    model, panel, split = real.model, real.panel, by_diversity(real.model)
    firms = panel["firms"].clip(upper=4)
    moves = pd.crosstab(firms.groupby(panel["market"]).shift(), firms).to_numpy()
    centred = panel.assign(income=panel["income"] - panel["income"].mean())
    probits = {}
    for is_centred, data in enumerate([panel, centred]):
        pooled, apart = (
            free_entry.ordered_probit(form, data, censor=4, std_errors="hessian")
            for form in (model, split)
        )
        for group in GROUPS:
            probits[group, bool(is_centred)] = pooled if group == "all" else apart
    models = {
        "no covariates": replace(model, covariates=()),
        "covariates": model,
        "split by diversity": split,
    }
    fits = {
        name: free_entry.estimate(form, panel, tol=STOPS_WITHIN) for name, form in models.items()
    }
    paid = _fixed_cost_paid(model, fits["covariates"])
    return TheaterResults(np.bincount(firms) / len(firms), moves, probits, fits, paid)


def _fixed_cost_paid(model: free_entry.Model, fit: Estimate) -> float:
    midwest = free_entry.solve(model, fit.params, market={"east_north_central": 1})
    # Weighting by the cost shock acts as if values were lower by this factor.
    lower = midwest.survival_value * np.exp(-(fit.params["shock_scale"] ** 2))
    weight = midwest.demand.transition.T @ midwest.steady_state
    served, paid = (
        (weight * (1 - each.transition[:, :, 0])).sum()
        for each in (midwest, replace(midwest, survival_value=lower))
    )
    return float(paid / served)


def sections(results: TheaterResults) -> list[Section]:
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
        Section("Section 6.3", method, checks, evidence=Evidence.CALIBRATION),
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

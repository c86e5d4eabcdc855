"""The scorecard: those of Lin's figures that the slides give us the means to recompute."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pygames import choice
from pygames.core.errors import ConvergenceWarning
from pygames.data.moves import as_columns
from pygames.papers.lin.design import (
    MARKETS,
    PERIODS,
    model,
    monopoly_profits,
    params,
)
from pygames.papers.lin.differences import guessed_sections
from pygames.papers.lin.published import QUALITIES, TURNOVER, TYPES, published
from pygames.papers.lin.reduced_form import published_moves
from pygames.papers.lin.scenarios import HORIZON, run_scenarios
from pygames.papers.lin.structure import sample_fit
from pygames.papers.scorecard import STANDARD_ERRORS, Check, Scorecard, Section, rounding

# The simulated sample, as a multiple of Lin's.
QUICK, FULL = 10, 100


def scorecard(*, full: bool, workers: int, progress: bool | None) -> Scorecard:
    """Nothing here is repeated, so `workers` and `progress` have no effect."""
    markets = MARKETS * (FULL if full else QUICK)
    sections = [
        Section(
            "Table 6: the data's quality and turnover",
            "Ours: our definitions of the statistics, applied to the published counts of Table 2. "
            "Tolerance: rounding.",
            list(_definition_checks()),
        ),
        Section(
            "Table 5: monopoly profits",
            "Ours: from the published estimates. The mean over types is calibrated for each "
            "quality, so only the differences between types are a test. Tolerance: rounding, of "
            "the profit and of the intercept, each less its mean over types.",
            list(_profit_checks()),
        ),
        Section(
            "Estimates: recovered by GMM from simulated data",
            f"Ours: one sample of {markets:,} markets over {PERIODS} years, simulated from the "
            "published estimates. This tests the estimator, and not Lin's data. Tolerance: "
            f"{STANDARD_ERRORS} of our standard errors. A miss is put down to the first stage only "
            "if GMM from the true probabilities, on the same sample, is within its own tolerance.",
            list(_recovery_checks(markets)),
        ),
        Section(
            "Table 8: direction of each scenario's effect",
            f"The sign of the scenario less the baseline in year {HORIZON}, for the two headline "
            "outcomes. On others, such as empty counties under cheap entry, signs can differ.",
            list(_direction_checks()),
            digits=0,
        ),
    ]
    return Scorecard("Lin (2015): nursing homes", [*sections, *guessed_sections()])


def _definition_checks() -> Iterator[Check]:
    counts = as_columns(published_moves().astype(np.int64)[None], as_turnover=False)
    ours = sample_fit(pd.DataFrame(counts).assign(market=1, period=1, market_type=1))
    for name in ["% low", *TURNOVER]:
        yield Check("data", name, published("6")["data"][name], ours[name], rounding(2))


def _profit_checks() -> Iterator[Check]:
    theirs, ours = published("5"), monopoly_profits(params())
    tolerance = 2 * rounding(2) * 2 * (1 - 1 / len(TYPES))
    for quality in QUALITIES:
        for kind in TYPES:
            figures = theirs[quality][kind], ours[quality][kind]
            yield Check(f"{quality} (mean calibrated)", f"type {kind}", *figures, tolerance)


def _recovery_checks(markets: int) -> Iterator[Check]:
    truth = choice.solve(model(), params())
    panel = choice.simulate(truth, markets=markets, periods=PERIODS, seed=0)
    # The first stage's bias, of which the fit warns, is named beside each figure that it moves.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fit, oracle = (
            choice.estimate(model(), panel, "gmm", first_stage=first)
            for first in ["logit", truth.ccp]
        )
        errors, oracle_errors = fit.std_errors, oracle.std_errors
    for name, value in params().items():
        cured = abs(oracle.params[name] - value) <= STANDARD_ERRORS * oracle_errors[name]
        cause = f"the logit first stage is biased; without it, {oracle.params[name]:.3f}"
        tolerance = STANDARD_ERRORS * errors[name]
        yield Check("GMM", str(name), value, fit.params[name], tolerance, cause if cured else "")


def _direction_checks() -> Iterator[Check]:
    ends = [table.xs(HORIZON, level="year") for table in (published("8"), run_scenarios(params()))]
    theirs, ours = (np.sign(end - end.loc["baseline"]).drop(index="baseline") for end in ends)
    for scenario in theirs.index:
        for name, sign in theirs.loc[scenario, ["homes", "% low"]].dropna().items():
            yield Check(scenario, name, sign, ours.loc[scenario, name], 0)

"""The scorecard: those of Lin's figures that the slides give us the means to recompute."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pygames import choice
from pygames.core.errors import ConvergenceWarning
from pygames.data.moves import as_columns
from pygames.papers.lin import differences
from pygames.papers.lin.design import MARKETS, PERIODS, model, monopoly_profits, params
from pygames.papers.lin.published import QUALITIES, TURNOVER, TYPES, published
from pygames.papers.lin.reduced_form import published_moves
from pygames.papers.lin.structure import sample_fit
from pygames.papers.patterns import Beside
from pygames.papers.scorecard import STANDARD_ERRORS, Check, Evidence, Scorecard, Section, rounding

# The simulated sample, as a multiple of Lin's.
QUICK, FULL = 10, 100


def scorecard(*, full: bool, workers: int, progress: bool | None) -> Scorecard:
    """Nothing here is repeated, so `workers` and `progress` have no effect."""
    markets, truth = MARKETS * (FULL if full else QUICK), choice.solve(model(), params())
    sections = [
        Section(
            "Table 6: the data's quality and turnover",
            "Ours: arithmetic on the published counts of Table 2. The slides do not define these "
            "percentages. We infer that each divides by the homes that are open after moving, and "
            "set one figure aside, since one is enough to fix that total. Tolerance: rounding.",
            list(_definition_checks()),
            evidence=Evidence.SOURCE,
        ),
        Section(
            "Table 5: monopoly profits",
            "Ours: arithmetic on the published estimates. The level of profit depends on the "
            "covariates' means, which the slides omit, so each profit is shown less its mean over "
            "types. Tolerance: rounding, of the profit and of the intercept, each less its mean.",
            list(_profit_checks()),
            evidence=Evidence.SOURCE,
        ),
        Section(
            "Estimates: recovered by GMM from simulated data",
            f"Ours: one sample of {markets:,} markets over {PERIODS} years, simulated from the "
            "published estimates. This tests the estimator, and reproduces nothing. Tolerance: "
            f"{STANDARD_ERRORS} of our standard errors. A miss is put down to the first stage only "
            "if GMM from the true probabilities, on the same sample, is within its own tolerance.",
            list(_recovery_checks(*_recover(truth, markets))),
            evidence=Evidence.RECOVERY,
        ),
        *differences.sections(differences.compute(truth)),
    ]
    return Scorecard("Lin (2015): nursing homes", sections)


def _definition_checks() -> Iterator[Check]:
    counts = as_columns(published_moves().astype(np.int64)[None], as_turnover=False)
    ours = sample_fit(pd.DataFrame(counts).assign(market=1, period=1, market_type=1))
    theirs, (first, *others) = published("6")["data"], TURNOVER
    yield Beside("data", first, theirs[first], ours[first], explanation="used to infer the total")
    for name in [*others, "% low"]:
        yield Check("data", name, theirs[name], ours[name], rounding(2), std_error=0)


def _profit_checks() -> Iterator[Check]:
    theirs, ours = (
        table - table.mean(skipna=False) for table in (published("5"), monopoly_profits(params()))
    )
    tolerance = 2 * rounding(2) * 2 * (1 - 1 / len(TYPES))
    for quality in QUALITIES:
        for kind in TYPES:
            figures = theirs[quality][kind], ours[quality][kind], tolerance
            yield Check(f"{quality}, less its mean", f"type {kind}", *figures, std_error=0)


def _recover(truth: choice.Equilibrium, markets: int) -> list[pd.DataFrame]:
    """GMM on one sample, from the logit first stage and from the true probabilities."""
    panel = choice.simulate(truth, markets=markets, periods=PERIODS, seed=0)
    # The first stage's bias, of which the fit warns, is named beside each figure that it moves.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fits = (choice.estimate(model(), panel, "gmm", first_stage=p) for p in ["logit", truth.ccp])
        return [pd.DataFrame({"estimate": f.params, "std_error": f.std_errors}) for f in fits]


def _recovery_checks(fit: pd.DataFrame, oracle: pd.DataFrame) -> Iterator[Check]:
    for name, value in params().items():
        (ours, error), (without, its_error) = fit.loc[str(name)], oracle.loc[str(name)]
        cured = abs(without - value) <= STANDARD_ERRORS * its_error
        cause = f"the logit first stage is biased; without it, {without:.3f}" if cured else ""
        yield Check("GMM", str(name), value, ours, STANDARD_ERRORS * error, cause, std_error=error)

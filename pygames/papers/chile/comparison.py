"""Table IX from Table VIII, and Table VIII from panels simulated with it."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from pygames import choice
from pygames.core.parallel import run_tasks
from pygames.papers.chile.design import VARIANCE, normalised, params, towns
from pygames.papers.chile.published import INDUSTRIES, table_9
from pygames.papers.scorecard import STANDARD_ERRORS, Check, Evidence, Scorecard, Section, rounding

MARKETS, PERIODS, TYPES = 189, 20, 21
# Ten restaurants would fill nearly every town for ever, and leave no entry to learn from.
RESTAURANT_PLAYERS = 20, 40


def scorecard(*, full: bool, workers: int, progress: bool | None) -> Scorecard:
    industries = INDUSTRIES if full else ("bookstores", "shoe shops")
    fits = run_tasks(partial(_recover, from_default=full), industries, workers, progress)
    recovered = [
        # The standard error is missing, and so the row fails, if the fit did not converge.
        Check(industry, name, params(industry)[name], estimate, STANDARD_ERRORS * error)
        for industry, fit in zip(industries, fits, strict=True)
        for name, estimate, error in fit.itertuples()
    ]
    sections = [
        Section(
            "Table VIII: estimates",
            f"The census is not public. Ours: mixture NPL with {TYPES} types, on {MARKETS} very "
            f"volatile towns simulated for {PERIODS} years from the published estimates, and "
            f"started from {'the default' if full else 'those'}. This tests our estimator, and "
            f"reproduces nothing. Tolerance: {STANDARD_ERRORS} of our standard errors.",
            recovered,
            evidence=Evidence.RECOVERY,
        ),
        Section(
            "Table IX: normalised parameters",
            "Ours: computed from the published Table VIII. Tolerance: the rounding of the figure, "
            "plus the most that the rounding of its inputs can move it.",
            list(_ratio_checks()),
            evidence=Evidence.SOURCE,
        ),
    ]
    return Scorecard("Aguirregabiria and Mira (2007): retail in Chile", sections)


def _recover(industry: str, from_default: bool) -> pd.DataFrame:
    truth = params(industry)
    kinds = towns(*RESTAURANT_PLAYERS) if industry == "restaurants" else towns()
    model = choice.Mixture(kinds, types=TYPES)
    panel = choice.simulate(choice.solve(model, truth), markets=MARKETS, periods=PERIODS, seed=0)
    fit = choice.estimate(model, panel, start=None if from_default else truth)
    return pd.DataFrame({"estimate": fit.params, "std_error": fit.std_errors})


def _ratio_checks() -> Iterator[Check]:
    for industry, figures in table_9().items():
        ours = normalised(estimates := params(str(industry)))
        corners = pd.DataFrame(
            normalised(estimates + rounding(3) * np.array(signs), VARIANCE + rounding(2) * last)
            for *signs, last in product([-1, 1], repeat=len(estimates) + 1)
        )
        allowed = rounding(3) + (corners - ours).abs().max()
        for name in ours.index:
            yield Check(str(industry), name, figures[name], ours[name], allowed[name], std_error=0)

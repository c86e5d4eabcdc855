"""Tables 3, 6 and 8 beside ours. Most figures differ by more than sampling error.

They depend on inputs that the slides do not give, such as the discount factor and the covariates'
distribution. No computation accounts for the gaps, so they are reported without an explanation.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from pygames import choice
from pygames.papers.lin import scenarios
from pygames.papers.lin.design import MARKETS, PERIODS, logit_variables, model, params
from pygames.papers.lin.published import QUALITIES, YEARS, published
from pygames.papers.lin.structure import FIT, long_run, panel_terms, ratios
from pygames.papers.scorecard import STANDARD_ERRORS, Check, Section, rounding

# Our logit's sample is this many times Lin's, and each standard error rests on this many draws.
MULTIPLE, DRAWS = 10, 400
_check = partial(Check, inputs_guessed=True)


def guessed_sections() -> list[Section]:
    """Tables 3, 6 and 8 beside the equilibrium at the published estimates."""
    truth, rng = choice.solve(model(), params()), np.random.default_rng(0)
    panel = choice.simulate(truth, markets=MULTIPLE * MARKETS, periods=PERIODS, seed=rng)
    tolerance = f"Tolerance: rounding, and {STANDARD_ERRORS} standard errors"
    return [
        Section(
            "Table 3: the first-stage logit",
            f"Ours: {MULTIPLE * MARKETS:,} simulated markets, with their true types. The constants "
            f"depend on the covariates' origins, and are left out. {tolerance} of the difference, "
            "scaled from the published ones.",
            list(_logit_checks(panel)),
        ),
        Section(
            "Table 6: the model's fit",
            f"Ours: the exact long run. {tolerance} of a simulation of {MARKETS:,} markets over "
            f"{PERIODS} years.",
            list(_fit_checks(long_run(truth.ccp), panel, rng)),
            digits=2,
        ),
        Section(
            "Table 8: the scenarios",
            f"Ours: exact expectations. {tolerance} of a simulation of {scenarios.MARKETS:,} "
            "markets.",
            list(_scenario_checks(rng)),
            digits=1,
        ),
    ]


def _logit_checks(panel: pd.DataFrame) -> Iterator[Check]:
    theirs = published("3").drop(index="constant")
    ours = choice.first_stage(model(), panel, variables=logit_variables()).coefficients
    assert ours is not None
    allowed = STANDARD_ERRORS * theirs["std_error"] * np.sqrt(1 + 1 / MULTIPLE) + rounding(2)
    for action, quality in enumerate(QUALITIES, start=1):
        for name, value in theirs["estimate", quality].items():
            yield _check(quality, str(name), value, ours[action][name], allowed[quality][name])


def _fit_checks(ours: pd.Series, panel: pd.DataFrame, rng: np.random.Generator) -> Iterator[Check]:
    terms = panel_terms(panel)
    draws = [ratios(rng.choice(terms, MARKETS).sum(axis=0)) for _ in range(DRAWS)]
    allowed = STANDARD_ERRORS * pd.DataFrame(draws, columns=FIT).std() + rounding(2)
    for name, value in published("6")["model"].items():
        yield _check("model", str(name), value, ours[name], allowed[name])


def _scenario_checks(rng: np.random.Generator) -> Iterator[Check]:
    theirs, markets = published("8"), scenarios.MARKETS
    for scenario, path in scenarios.state_paths(params()).items():
        ours = scenarios.table_rows(path)
        for year in YEARS:
            draws = rng.multinomial(markets, path[year] / path[year].sum(), DRAWS) / markets
            allowed = STANDARD_ERRORS * scenarios.table_rows(draws).std() + rounding(2)
            for name, value in theirs.loc[(scenario, year)].dropna().items():
                yield _check(
                    f"{scenario}, year {year}", name, value, ours[name][year], allowed[name]
                )

"""Replicate retail in Chile: section 5 of Aguirregabiria and Mira (2007).

Table IX is computed from Table VIII, and Table VIII is recovered from panels simulated with it.
The paper prints neither the towns' sizes nor their volatility, so those are our assumptions.
"""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from pygames import choice
from pygames.core import checks
from pygames.core.markov import MarkovChain
from pygames.core.parallel import run_tasks
from pygames.papers.scorecard import Check, Evidence, Scorecard, Section
from pygames.papers.sources import read_table
from pygames.papers.tolerances import STANDARD_ERRORS, rounding

__all__ = ["game", "normalised", "params", "published", "scorecard", "towns"]

SIZES, DISCOUNT = 10, 0.95
PERSISTENCE, MEDIAN_POPULATION, VARIANCE = 0.9757, 10_400, 1.16
QUARTILES = {"small": 5_400, "large": 17_900}
# Ours: the autoregression's share of the variance of log population. It makes towns far more
# volatile than real ones, without which firms at the published estimates would hardly ever move.
WITHIN = 0.5
MARKETS, PERIODS, TYPES = 189, 20, 21
# Ten restaurants would fill nearly every town for ever, and leave no entry to learn from.
RESTAURANT_PLAYERS = 20, 40

RATIOS = ["fixed cost", "entry cost", "a second firm", "share of variance"]
INDUSTRIES = ("restaurants", "gas stations", "bookstores", "shoe shops", "fish shops")
_HEADING = '| restaurants "gas stations" bookstores "shoe shops" "fish shops"'
_TABLES = {
    # Published: some of the census's descriptive statistics.
    "VI": f"""{_HEADING}
        "firms per 10,000 people"    14.6  1.0  1.9  0.9  0.7
        "% of markets with no firm"  32.2 58.6 49.5 67.1 74.1
        "entry rate, %"               9.8 14.6 19.7 12.8 21.3
        "exit rate, %"                9.9  7.4 13.5 10.4 14.5""",
    # Published: the NPL estimates, and then their standard errors.
    "VIII": f"""{_HEADING}
        fixed_cost   9.519 12.769 15.997 14.497 6.270
        market_size  1.743  1.929  2.029  2.030 0.914
        competition  1.643  2.818  1.606  2.724 1.395
        entry_cost   5.756 10.441  5.620  5.839 4.586
        type_sd      1.322  2.028  1.335  2.060 1.880""",
    "VIII errors": f"""{_HEADING}
        fixed_cost   0.478 1.251 0.141 1.206 1.233
        market_size  0.045 0.127 0.076 0.121 0.125
        competition  0.176 0.325 0.201 0.316 0.234
        entry_cost   0.030 0.150 0.081 0.145 0.121
        type_sd      0.471 1.247 0.133 1.197 1.231""",
    # Published: the normalised parameters.
    "IX": f"""{_HEADING}
        "fixed cost"         0.590 0.716 0.852 0.772 0.742
        "entry cost"         0.357 0.585 0.299 0.311 0.542
        "a second firm"      0.071 0.109 0.059 0.101 0.114
        "share of variance"  0.278 0.436 0.235 0.423 0.642""",
}


def published(table: str) -> pd.DataFrame:
    """Table ``"VI"`` (in part), ``"VIII"``, ``"VIII errors"`` or ``"IX"``, by industry.

    Examples
    --------
    >>> from pygames.papers import chile
    >>> chile.published("IX").loc["fixed cost"].idxmin()
    'restaurants'
    """
    return read_table(_TABLES[checks.one_of("table", table, _TABLES)])


def params(industry: str) -> pd.Series:
    """The published estimates for an industry (Table VIII).

    Examples
    --------
    >>> from pygames.papers import chile
    >>> chile.params("shoe shops")[["competition", "entry_cost", "type_sd"]].tolist()
    [2.724, 5.839, 2.06]
    """
    return published("VIII")[checks.one_of("industry", industry, INDUSTRIES)]


def game(players: int, population: float = MEDIAN_POPULATION) -> choice.Game:
    """One town's game (eqs. 50 and 51), with no unobserved type.

    ``market_size`` is the log of population, whose long-run mean is ``log(population)``.

    Examples
    --------
    >>> from pygames import choice
    >>> from pygames.papers import chile
    >>> shoes = chile.params("shoe shops").drop("type_sd")
    >>> town = choice.solve(chile.game(players=6, population=5000), shoes)
    >>> print(f"{town.describe()['mean_firms']:.1f} shops")
    2.8 shops
    """
    volatility = np.sqrt(WITHIN * VARIANCE * (1 - PERSISTENCE**2))
    mean = np.log(checks.positive_number("population", population))
    size = MarkovChain.tauchen(SIZES, persistence=PERSISTENCE, volatility=volatility, mean=mean)
    return choice.entry_game(
        players=players, market_size=size, discount=DISCOUNT, shocks="probit", anonymous=True
    )


def towns(small: int = 4, large: int = 10) -> choice.Markets:
    """Two equally common kinds of ``town``, at the paper's quartiles of population.

    The arguments are their numbers of potential entrants.

    Examples
    --------
    >>> from pygames import choice
    >>> from pygames.papers import chile
    >>> kinds = chile.towns(small=3, large=7)
    >>> {name: game.players for name, game in kinds.games.items()}
    {'small': 3, 'large': 7}
    >>> choice.Mixture(kinds, types=5).parameters == tuple(chile.params("bookstores").index)
    True
    """
    players = {"small": small, "large": large}
    games = {name: game(players[name], population) for name, population in QUARTILES.items()}
    return choice.Markets(games, column="town", shares=dict.fromkeys(games, 1))


def normalised(params: pd.Series, variance: float = VARIANCE) -> pd.Series:
    """The four ratios of Table IX, given the variance of log population.

    Examples
    --------
    >>> from pygames.papers import chile
    >>> chile.normalised(chile.params("restaurants")).round(2).to_dict()
    {'fixed cost': 0.59, 'entry cost': 0.36, 'a second firm': 0.07, 'share of variance': 0.28}
    """
    monopoly = params["market_size"] * np.log(MEDIAN_POPULATION)
    unobserved = params["type_sd"] ** 2
    ratios = [
        params["fixed_cost"] / monopoly,
        params["entry_cost"] / monopoly,
        params["competition"] * np.log(2) / monopoly,
        unobserved / (params["market_size"] ** 2 * variance + unobserved + 1),
    ]
    return pd.Series(ratios, index=RATIOS)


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
    for industry, figures in published("IX").items():
        ours = normalised(estimates := params(str(industry)))
        corners = pd.DataFrame(
            normalised(estimates + rounding(3) * np.array(signs), VARIANCE + rounding(2) * last)
            for *signs, last in product([-1, 1], repeat=len(estimates) + 1)
        )
        allowed = rounding(3) + (corners - ours).abs().max()
        for name in ours.index:
            yield Check(str(industry), name, figures[name], ours[name], allowed[name], std_error=0)

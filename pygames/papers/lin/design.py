"""Build the nursing-home game from what the slides give, and from our assumptions elsewhere."""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from pygames import choice
from pygames.choice.situation import Situation
from pygames.core import checks
from pygames.core.arrays import Floats, Params
from pygames.core.markov import MarkovChain
from pygames.papers.lin.tables import QUALITIES, TYPES, published

OUT, LOW, HIGH = 0, 1, 2
COVARIATES = ["population", "income"]
# Counties have at most six homes, and 6 x 2,447 x 9 is the published 132,138 observations.
PLAYERS, MARKETS, PERIODS = 6, 2447, 9

# Assumed. For each covariate, in logs: grid points, then the standard deviations across counties
# and of a year's change.
DISCOUNT = 0.95
GRIDS = {"population": (5, 1.0, 0.05), "income": (2, 0.2, 0.03)}


def params() -> pd.Series:
    """The published estimates. Costs are negative, since every term is added to profit.

    Examples
    --------
    >>> from pygames.papers import lin
    >>> lin.params()[["low: entry", "high: entry", "low to high"]].tolist()
    [-7.06, -8.17, -1.42]
    """
    return published("estimates")["estimate"].rename(None)


@cache
def model(discount: float = DISCOUNT) -> choice.Markets:
    """Six anonymous firms that are out (0), low (1) or high quality (2), in four types of market.

    The discount factor, the covariates' chains and the types' equal shares are our assumptions.
    The covariates' means are calibrated to the monopoly profits of Table 5.

    Examples
    --------
    >>> from pygames import choice
    >>> from pygames.papers import lin
    >>> county = lin.model().games[1]
    >>> solved = choice.solve(county, lin.params()[list(county.parameters)])
    >>> print(f"{len(county.states)} states, {solved.describe()['mean_firms']:.1f} homes")
    630 states, 1.6 homes
    """
    means = covariate_means()
    chains = {name: _chain(means[name], *GRIDS[name]) for name in COVARIATES}
    games = {
        kind: choice.Game(
            players=PLAYERS,
            actions=3,
            profit=partial(profit, kind),
            discount=discount,
            exogenous=chains,
            anonymous=True,
        )
        for kind in TYPES
    }
    return choice.Markets(games, shares=dict.fromkeys(TYPES, 1))


def profit(kind: int, s: Situation) -> dict[str, Any]:
    terms: dict[str, Any] = {}
    for own, other, code, other_code in [("low", "high", LOW, HIGH), ("high", "low", HIGH, LOW)]:
        alike, unlike = s.rivals(code), s.rivals(other_code)
        if_chosen = {
            f"type {kind}": 1,
            "population": s.population,
            "income": s.income,
            f"first {own}": alike > 0,
            f"second {own}": alike > 1,
            f"more {own}": np.maximum(alike - 2, 0),
            f"first {other}, with {own}": (alike > 0) & (unlike > 0),
            f"more {other}, with {own}": (alike > 0) * np.maximum(unlike - 1, 0),
            f"first {other}, no {own}": (alike == 0) & (unlike > 0),
            f"more {other}, no {own}": (alike == 0) * np.maximum(unlike - 1, 0),
            "entry": s.previous == OUT,
        }
        terms |= {f"{own}: {name}": (s.action == code) * term for name, term in if_chosen.items()}
        terms[f"{other} to {own}"] = (s.action == code) & (s.previous == other_code)
    return terms


def _chain(mean: float, points: int, spread: float, volatility: float) -> MarkovChain:
    """Moves to a neighbouring point, with a binomial steady state.

    Both standard deviations are exact on any grid. Tauchen's chain would never move on ours.
    """
    rank, last = np.arange(points), points - 1
    step = 2 * spread / np.sqrt(last)
    rate = (volatility / step) ** 2 / last
    moves = np.diag(rate * (last - rank[:-1]), 1) + np.diag(rate * rank[1:], -1)
    return MarkovChain(mean + step * (rank - last / 2), moves + np.diag(1 - moves.sum(axis=1)))


def _intercepts_and_slopes(values: Params) -> tuple[Floats, Floats]:
    """``[type, quality]`` and ``[covariate, quality]``."""
    intercepts = [[values[f"{quality}: type {kind}"] for quality in QUALITIES] for kind in TYPES]
    slopes = [[values[f"{quality}: {name}"] for quality in QUALITIES] for name in COVARIATES]
    return np.array(intercepts), np.array(slopes)


def covariate_means() -> pd.Series:
    """The two values at which the estimates give Table 5's mean profit for each quality."""
    intercepts, slopes = _intercepts_and_slopes(params())
    index = (published("5").to_numpy() - intercepts).mean(axis=0)
    return pd.Series(np.linalg.solve(slopes.T, index), COVARIATES)


def monopoly_profits(values: Params) -> pd.DataFrame:
    """A year's profit of a home with no rivals, at the covariates' means, laid out as Table 5.

    Examples
    --------
    >>> from pygames.papers import lin
    >>> gap = lin.monopoly_profits(lin.params()) - lin.published("5")
    >>> print(gap.abs().max(axis=None) < 0.01)
    True
    """
    checks.parameter_vector(values, model().parameters)
    intercepts, slopes = _intercepts_and_slopes(values)
    profits = intercepts + covariate_means().to_numpy() @ slopes
    return pd.DataFrame(profits, pd.Index(TYPES, name="market_type"), QUALITIES)


def logit_variables() -> pd.DataFrame:
    """The regressors of Table 3 but the constant, with a row for each state of :func:`model`.

    Examples
    --------
    >>> from pygames.papers import lin
    >>> variables = lin.logit_variables()
    >>> variables.shape
    (2520, 13)
    >>> list(variables.columns[:5])
    ['was low', 'was high', 'population', 'income', 'first low']
    """
    states = model().states
    columns = {"was low": states["previous"] == LOW, "was high": states["previous"] == HIGH}
    columns |= {name: states[name] for name in COVARIATES}
    for quality, code in zip(QUALITIES, [LOW, HIGH], strict=True):
        rivals = states[f"rivals_in_{code}"]
        steps = {"first": rivals > 0, "second": rivals > 1, "more": (rivals - 2).clip(lower=0)}
        columns |= {f"{name} {quality}": step for name, step in steps.items()}
    columns |= {f"type {kind}": states["market_type"] == kind for kind in TYPES[1:]}
    return pd.DataFrame(columns, dtype=float)

"""The four scenarios of Table 8, as exact expected paths."""

from functools import cache, lru_cache, partial

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from pygames import choice
from pygames.choice.bellman import Beliefs
from pygames.choice.model import Model, primitives
from pygames.core import checks, fixed_point
from pygames.core.arrays import Floats, Params, read_only
from pygames.core.errors import ConvergenceError
from pygames.papers.lin.design import model
from pygames.papers.lin.published import QUALITIES, TYPES
from pygames.papers.lin.reduced_form import published_rule
from pygames.papers.lin.structure import STRUCTURE, ratios, state_terms, steady_state

MARKETS, MOST_HOMES, HORIZON = 2195, 4, 25
# The elderly population grows faster by this much in each of years 6 to 15.
GROWTH = [0.0] * 5 + [0.03] * 10
ENTRY_CUT = 0.2
# Leaves low quality a probability below one in a billion.
PROHIBITIVE = 30.0


def run_scenarios(values: Params) -> pd.DataFrame:
    """Table 8 at these parameters: a row for each scenario and each year from 0 to 25.

    The scenarios are ``"baseline"``, ``"growth"``, ``"ban"`` and ``"entry"``. Each is announced
    before the choices of year 1, and the game is solved again. Under ``"growth"`` firms foresee the
    whole path of the population. All start from 2,195 markets with at most four homes, distributed
    as in the long run of :func:`published_rule`.

    Examples
    --------
    >>> from pygames.papers import lin
    >>> homes = lin.run_scenarios(lin.params())["homes"].xs(25, level="year")
    >>> (homes / homes["baseline"]).round(2).to_dict()
    {'baseline': 1.0, 'growth': 1.08, 'ban': 0.47, 'entry': 1.08}
    """
    tables = {name: table_rows(state_path(play)) for name, play in solve_scenarios(values).items()}
    return pd.concat(tables, names=["scenario", "year"])


def carry_forward(ccp: Floats) -> pd.DataFrame:
    """One block of :func:`run_scenarios`, if firms play ``ccp[0, state, action]`` in every year.

    No game is solved, so `ccp` need not be an equilibrium.

    Examples
    --------
    >>> from pygames.papers import lin
    >>> homes = lin.carry_forward(lin.published_rule())["homes"]
    >>> homes[[1, 5, 15, 25]].round().tolist()
    [4231.0, 4276.0, 4348.0, 4386.0]
    """
    return table_rows(state_path([primitives(model()).checked_ccp("ccp", ccp)])).rename_axis("year")


def solve_scenarios(values: Params) -> dict[str, list[Floats]]:
    """For each scenario, the equilibrium play of each year until it stops changing."""
    return _solve_scenarios(tuple(checks.parameter_vector(values, model().parameters)))


@lru_cache(maxsize=2)
def _solve_scenarios(theta: tuple[float, ...]) -> dict[str, list[Floats]]:
    old = pd.Series(theta, model().parameters)
    cheaper = old.copy()
    cheaper[["low: entry", "high: entry"]] *= 1 - ENTRY_CUT
    by_year = {
        "baseline": [old],
        "growth": [_raise_population(old, total) for total in np.cumsum(GROWTH)],
        "ban": [_raise_profit(old, low=-PROHIBITIVE, high=0)],
        "entry": [cheaper],
    }
    return {name: foresee(model(), sequence) for name, sequence in by_year.items()}


@cache
def start() -> Floats:
    """Our stand-in for the counties of 2000: the share of each state in year 0."""
    shares = steady_state(published_rule()) * (state_terms()[:, 0, 0] <= MOST_HOMES)
    return read_only(shares / shares.sum())


def _each_year(play: list[Floats]) -> list[Beliefs]:
    beliefs = [Beliefs(primitives(model()), ccp) for ccp in play]
    return beliefs + beliefs[-1:] * (HORIZON - len(play))


def state_path(play: list[Floats]) -> Floats:
    """The shares ``[year, state]``. The last year of `play` is repeated."""
    shares = [start()]
    for beliefs in _each_year(play):
        shares.append(beliefs.advance(shares[-1]))
    return np.array(shares)


def expected_at_horizon(play: list[Floats], outcomes: Floats) -> Floats:
    """The mean of ``outcomes[state, column]`` in the last year, given each state in year 0."""
    for beliefs in reversed(_each_year(play)):
        outcomes = (beliefs.ccp[..., None] * beliefs.expect(outcomes[None])).sum(axis=2)[0]
    return outcomes


def table_rows(shares: Floats) -> pd.DataFrame:
    """The columns of Table 8, for each row of ``shares[row, state]``."""
    return as_table_8(ratios(np.tensordot(shares, state_terms(), 1)))


def as_table_8(statistics: Floats) -> pd.DataFrame:
    """Label ``[row, statistic]``, and count the homes of all markets together."""
    rows = pd.DataFrame(statistics, columns=STRUCTURE)
    rows.insert(0, "homes", MARKETS * rows.pop("homes per market"))
    return rows


def _raise_profit(values: pd.Series, *, low: float, high: float) -> pd.Series:
    raised = values.copy()
    for quality, amount in zip(QUALITIES, [low, high], strict=True):
        raised[[f"{quality}: type {kind}" for kind in TYPES]] += amount
    return raised


def _raise_population(values: pd.Series, logs: float) -> pd.Series:
    """Profit is linear in log population, so moving its whole grid moves only the intercepts."""
    low, high = logs * values[["low: population", "high: population"]]
    return _raise_profit(values, low=low, high=high)


def foresee(game: Model, sequence: list[pd.Series]) -> list[Floats]:
    """Each year's equilibrium play, if firms know each year's parameters and the last ones stay.

    From the last year on the game is stationary. Each earlier year is a one-shot game with logit
    shocks, whose payoffs include the values of the year after.
    """
    final = choice.solve(game, sequence[-1])
    play, values, worth = [final.ccp], final.values, final.choice_values
    for params in reversed(sequence[:-1]):
        theta = checks.parameter_vector(params, game.parameters)
        respond = partial(_respond, game, theta, values)
        found = fixed_point.iterate(respond, worth, tol=1e-8, max_iterations=500)
        if not found.converged:
            raise ConvergenceError(
                f"Best responses do not settle in year {len(sequence) - len(play)} of the "
                "transition. Firms react too strongly to each other at these parameters."
            )
        worth = found.point
        play.insert(0, softmax(worth, axis=-1))
        values = logsumexp(worth, axis=-1) + np.euler_gamma
    return play


def _respond(game: Model, theta: Floats, next_values: Floats, worth: Floats) -> Floats:
    """Move the actions' values `worth` halfway to those of the best response to them."""
    beliefs = Beliefs(primitives(game), softmax(worth, axis=-1))
    future = game.discount * beliefs.expect(next_values[..., None])[..., 0]
    return (worth + beliefs.profits(theta) + future) / 2  # whole steps overshoot, and cycle

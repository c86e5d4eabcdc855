"""Compute the market structure that firms' play leads to, in the long run and year by year.

First come the statistics of Tables 6 and 8, each a ratio of two totals over markets. Next is Table
3's logit, taken as a rule of behaviour, which is our best stand-in for Lin's data. Last are the
four scenarios of Table 8, as exact expected paths.
"""

from functools import cache, lru_cache, partial

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from pygames import choice
from pygames.choice.bellman import Beliefs
from pygames.choice.model import Model, primitives
from pygames.choice.shocks import ChoiceLikelihood
from pygames.core import checks, fixed_point
from pygames.core.arrays import Floats, Integers, Params, read_only
from pygames.core.errors import ConvergenceError
from pygames.data.moves import read_moves
from pygames.data.panel import label_positions
from pygames.papers.lin import design
from pygames.papers.lin.design import HIGH, LOW, MARKETS, OUT, PERIODS, PLAYERS, model
from pygames.papers.lin.tables import LOW_BY_TYPE, QUALITIES, SIZES, TURNOVER, TYPES, published

STRUCTURE = ["homes per market", "% low", *LOW_BY_TYPE, *SIZES]
FIT = [*STRUCTURE, *TURNOVER]
SCENARIO_MARKETS, MOST_HOMES, HORIZON = 2195, 4, 25
# The elderly population grows faster by this much in each of years 6 to 15.
GROWTH = [0.0] * 5 + [0.03] * 10
ENTRY_CUT = 0.2
# Leaves low quality a probability below one in a billion.
PROHIBITIVE = 30.0


def ratios(totals: Floats) -> Floats:
    """From ``[..., numerator or denominator, statistic]``; missing where the latter is zero."""
    above, below = totals[..., 0, :], totals[..., 1, :]
    return np.divide(above, below, out=np.full_like(above, np.nan), where=below > 0)


def influence(terms: Floats, shares: Floats) -> Floats:
    """``[row, statistic]``, for markets drawn from the rows of `terms` with these `shares`.

    By the delta method, a sample's error in each ratio is the mean of this over its markets.
    """
    totals = np.tensordot(shares, terms, 1)
    return (terms[:, 0] - ratios(totals) * terms[:, 1]) / totals[1]


def _structure_terms(kind: Integers, low: Integers, high: Integers) -> Floats:
    """``[row, numerator or denominator, statistic]``. `kind` counts from 0."""
    homes, of_type = low + high, np.eye(len(TYPES))[kind]
    of_size = np.eye(len(SIZES))[np.minimum(homes, len(SIZES) - 1)]
    above = [homes, 100 * low, 100 * low[:, None] * of_type, 100 * of_size]
    below = [np.ones(len(homes)), homes, homes[:, None] * of_type, np.ones_like(of_size)]
    return np.stack([np.column_stack(above), np.column_stack(below)], axis=1)


def _turnover_terms(moves: Floats) -> Floats:
    """Likewise, from ``moves[row, from, to]``. Table 6 divides by the homes open after moving."""
    in_or_out = moves[:, OUT, LOW:].sum(axis=1) + moves[:, LOW:, OUT].sum(axis=1)
    above = 100 * np.column_stack([in_or_out, moves[:, LOW, HIGH], moves[:, HIGH, LOW]])
    below = moves[:, :, LOW:].sum(axis=(1, 2))
    return np.stack([above, np.broadcast_to(below[:, None], above.shape)], axis=1)


@cache
def state_terms() -> Floats:
    """What a market in each state adds to the totals behind `STRUCTURE`."""
    states = model().states
    low, high = (states[f"rivals_in_{k}"] + (states["previous"] == k) for k in (LOW, HIGH))
    kind = label_positions(states, "market_type", TYPES)
    return read_only(_structure_terms(kind, low.to_numpy(), high.to_numpy()))


def panel_terms(panel: pd.DataFrame) -> Floats:
    """What each market of a panel adds to the totals behind `FIT`."""
    table = read_moves(panel, (3, 3), market_columns=["market_type"])
    frame, moves = table.frame[table.known], table.counts[table.known]
    kind, after = label_positions(frame, "market_type", TYPES), moves.sum(axis=1)
    structure = _structure_terms(kind, after[:, LOW], after[:, HIGH])
    by_row = np.concatenate([structure, _turnover_terms(moves.astype(float))], axis=-1)
    market, labels = pd.factorize(frame["market"])
    by_market = np.zeros((len(labels), *by_row.shape[1:]))
    np.add.at(by_market, market, by_row)
    return by_market


def sample_fit(panel: pd.DataFrame) -> pd.Series:
    """The statistics of Table 6, and homes per market, in a panel with a ``market_type``.

    Examples
    --------
    >>> import pandas as pd
    >>> from pygames.papers import lin
    >>> moves = {f"from_{was}_to_{now}": 0 for was in range(3) for now in range(3)}
    >>> moves |= {"from_0_to_0": 2, "from_0_to_1": 1, "from_2_to_2": 3}  # one low home opens
    >>> county = pd.DataFrame([moves]).assign(market=1, period=1, market_type=1)
    >>> lin.sample_fit(county)[["homes per market", "% low"]].tolist()
    [4.0, 25.0]
    """
    return pd.Series(ratios(panel_terms(panel).sum(axis=0)), FIT)


def steady_state(ccp: Floats) -> Floats:
    """The long-run share of each state if all firms play `ccp`, be it an equilibrium or not."""
    kinds = primitives(model()).kinds
    return np.concatenate([kind.transition(ccp).steady_state() for kind in kinds]) / len(TYPES)


def long_run(ccp: Floats) -> pd.Series:
    """The exact long-run values of :func:`sample_fit`, if firms play ``ccp[0, state, action]``.

    Examples
    --------
    >>> import numpy as np
    >>> from pygames.papers import lin
    >>> at_random = np.full((1, len(lin.model().states), 3), [0.5, 0.4, 0.1])
    >>> lin.long_run(at_random)[["homes per market", "% low"]].round(2).tolist()
    [3.0, 80.0]
    """
    ccp = primitives(model()).checked_ccp("ccp", ccp)
    shares, was = steady_state(ccp), np.eye(3)[model().states["previous"]]
    moves = PLAYERS * was.T @ (shares[:, None] * ccp[0])
    totals = [np.tensordot(shares, state_terms(), 1), _turnover_terms(moves[None])[0]]
    return pd.Series(ratios(np.hstack(totals)), FIT)


def published_moves() -> Floats:
    """Table 2 as ``[from, to]``, with a zero for the firms that stay out."""
    (enter_low, enter_high), exits, stays, switches = published("2").to_numpy(float)
    from_low, from_high = [exits[0], stays[0], switches[0]], [exits[1], switches[1], stays[1]]
    return np.array([[0, enter_low, enter_high], from_low, from_high])


@cache
def published_rule() -> Floats:
    """The probabilities ``[0, state, action]`` of Table 3's logit, in the states of :func:`model`.

    The slopes are as published. The two constants depend on the covariates' unknown origins, so
    they are calibrated: the long run has Table 2's numbers of low- and high-quality homes.

    Examples
    --------
    >>> from pygames.papers import lin
    >>> long_run = lin.long_run(lin.published_rule())
    >>> long_run[["homes per market", "% low"]].round(1).tolist()
    [2.2, 49.4]
    """
    from scipy.optimize import root

    variables = design.logit_variables()
    variables[["population", "income"]] -= variables[["population", "income"]].mean()
    index = variables.to_numpy() @ published("3")["estimate"].loc[variables.columns].to_numpy()
    _, low, high = published_moves().sum(axis=0) / (MARKETS * PERIODS)

    def rule(constants: Floats) -> Floats:
        return softmax(np.pad(index + constants, [(0, 0), (1, 0)]), axis=1)[None]

    def gap(constants: Floats) -> Floats:
        homes, percent_low = long_run(rule(constants))[["homes per market", "% low"]]
        return np.array([homes - low - high, percent_low / 100 - low / (low + high)])

    found = root(gap, [-4.5, -4.5])  # about one outsider in a hundred enters at each quality
    if not found.success:
        raise ConvergenceError(f"No constants give Table 2's numbers of homes: {found.message}")
    return read_only(rule(found.x))


def implied_params() -> pd.Series:
    """The two-step estimate on an endless sample in which firms follow :func:`published_rule`.

    Examples
    --------
    >>> from pygames.papers import lin
    >>> costs = ["low: entry", "high: entry"]
    >>> lin.implied_params()[costs].round(1).tolist(), lin.params()[costs].tolist()
    ([-7.3, -8.1], [-7.06, -8.17])
    """
    game, rule = primitives(model()), published_rule()
    regressors, offset = Beliefs(game, rule).regressors(np.zeros(len(game.parameters)))
    counts = PLAYERS * MARKETS * PERIODS * steady_state(rule)[:, None] * rule[0]
    theta = ChoiceLikelihood(counts, game.shocks).maximize(regressors[0], offset[0]).coefficients
    return pd.Series(theta, model().parameters)[design.params().index]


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
    rows.insert(0, "homes", SCENARIO_MARKETS * rows.pop("homes per market"))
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

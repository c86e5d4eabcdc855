"""The recurrent class, the steady state d = dP, and an industry's mean flows and surplus."""

from typing import Any

import numpy as np
import pandas as pd

from pygames.core import checks, markov, progress
from pygames.core.arrays import Floats, Integers
from pygames.core.errors import ConvergenceError
from pygames.core.speed import one_blas_thread
from pygames.investment.bellman import Solution, investment_for
from pygames.investment.model import ModelPrimitives, Play
from pygames.investment.states import EMPTY, StateSpace, deciding
from pygames.investment.transition import Transition

RESTART = 150
_ADVICE = "Use forecast or simulate, with a start; or method='stochastic'."


@progress.shown("Finding the recurrent class")
def recurrent_class(transition: Any) -> np.ndarray:
    """Which structures can be reached from the empty market, and are then never left for good."""
    floats = 3 * transition.nnz + 8 * transition.shape[0]
    checks.fits_in_memory("The search for the recurrent class", floats, _ADVICE)
    return markov.reachable(transition, EMPTY) & (markov.recurrent_classes(transition) >= 0)


@progress.shown("Finding the long run")
def steady_state(transition: Any, recurrent: np.ndarray) -> Floats:
    """The long-run average of the distributions that follow the empty market.

    GMRES only ever adds changes of the form d - dP to its start. Those leave the probability of
    ending in each closed class as it was, so this is right even if there are several.
    """
    from scipy.sparse.linalg import LinearOperator, gmres

    size, forward = len(recurrent), transition.T
    checks.fits_in_memory("The long-run distribution", (RESTART + 10) * size, _ADVICE)
    change = LinearOperator((size, size), lambda d: d - forward @ d, dtype=float)
    start = np.zeros(size)
    start[EMPTY] = 1
    with one_blas_thread():
        step, failed = gmres(
            change,
            -(change @ start),
            rtol=0,
            atol=1e-13,
            restart=RESTART,
            maxiter=50,
            callback=lambda error: progress.report(f"error {error:.0e}"),
            callback_type="pr_norm",
        )
    if failed:
        raise ConvergenceError(
            "The long-run distribution was not found, because the industry forgets its start too "
            "slowly. Use forecast or simulate, with a start."
        )
    weights = np.maximum(start + step, 0) * recurrent
    return weights / weights.sum()


@progress.shown("Finding the boundary")
def boundary(solution: Solution, recurrent: np.ndarray) -> np.ndarray:
    """The recurrent structures from which an action that nobody takes could leave the class."""
    rules, play = solution.game.rules, solution.play.at(recurrent)
    states = solution.space.states[recurrent]
    within = Transition(states, play, rules, StateSpace(states, rules.top))
    outside = within.expect(play.value)[1] > 0
    untried = np.stack([play.active == 0, (play.active * play.success == 0) & (states > 0)], axis=2)
    found = np.zeros_like(recurrent)
    found[recurrent] = (outside & untried & deciding(states)[:, :, None]).any(axis=(1, 2))
    return found


def flows(game: ModelPrimitives, states: Integers, profits: Floats, play: Play) -> pd.DataFrame:
    """Each structure's expected flows in one period. Ratios are missing where nothing is sold."""
    what, floats = f"Describing {len(states):,} structures", 10 * states.size + 24 * len(states)
    checks.fits_in_memory(what, floats, "Use fewer firms or levels.")
    rules, present = game.rules, states > 0
    stay, leave = play.active * present, (1 - play.active) * present
    entry = (play.active * ~present).sum(axis=1)
    invested = (stay * investment_for(play.success, rules.efficacy)).sum(axis=1)
    # Firms leave on their highest draws, and enter on their lowest.
    scrap = (leave * (rules.scrap_value + stay * rules.scrap_spread)).sum(axis=1)
    sunk = entry * (rules.entry_cost - (1 - entry) * rules.entry_spread)
    profit = profits.sum(axis=1)
    producers = profit - rules.investment_cost * invested + scrap - sunk
    columns = {
        "mean_firms": present.sum(axis=1),
        "entrants": entry,
        "exits": leave.sum(axis=1),
        "investment": invested,
        "profit": profit,
        "producer_surplus": producers,
    }
    if game.stage_game is not None:
        market = game.stage_game.outcome(states)
        sold = market.quantity.sum(axis=1)
        sold[sold == 0] = np.nan
        share = market.quantity / sold[:, None]
        margin = (market.price - market.marginal_cost) / np.where(present, market.marginal_cost, 1)
        columns |= {
            "consumer_surplus": market.consumer_surplus,
            "total_surplus": market.consumer_surplus + producers,
            "largest_share": share.max(axis=1),
            "herfindahl": (share**2).sum(axis=1),
            "markup": (share * margin).sum(axis=1),
        }
    return pd.DataFrame(columns, dtype=float)


def average(table: pd.DataFrame, weights: Floats) -> pd.Series:
    """Weighted means of `flows`, each over the structures where it is defined."""
    values = table.to_numpy()
    known = ~np.isnan(values)
    mass = weights @ known
    means = pd.Series(
        weights @ np.where(known, values, 0) / np.where(mass > 0, mass, np.nan), index=table.columns
    )
    spread = np.sqrt(weights @ (table["mean_firms"].to_numpy() - means["mean_firms"]) ** 2)
    return pd.concat([means.iloc[:1], pd.Series({"std_firms": spread}), means.iloc[1:]])

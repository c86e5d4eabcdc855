"""Exact statistics of market structure and turnover. A firm is active unless its action is 0."""

import numpy as np
import pandas as pd

from pygames.choice.states import StateSpace, all_profiles
from pygames.core import checks
from pygames.core.arrays import Floats


def next_statistics(
    space: StateSpace, shares: Floats, earlier_ccp: Floats, ccp: Floats
) -> pd.Series:
    """Of a period played by `ccp`, after one that had these shares of states and `earlier_ccp`."""
    # Entry and exit depend on last period's activity, which a random own state does not reveal.
    # So carry the shares one period on, giving each firm a label (own state, was active).
    by_action = earlier_ccp[..., None] * space.own_moves
    by_activity = np.stack([by_action[:, :, 0], by_action[:, :, 1:].sum(axis=2)], axis=-1)
    own_state, was_active = np.nonzero(by_activity.any(axis=(0, 1)))
    checks.fits_in_memory(
        "The table of states and past activity",
        (2 * space.size + 8 * space.cells * space.players) * len(own_state) ** space.players,
        "Compute the statistics on a simulated panel instead.",
    )
    joint = shares[:, None]
    for labels in by_activity[:, :, own_state, was_active]:
        joint = (joint[:, :, None] * labels[:, None, :]).reshape(space.size, -1)
    weights = space.cell_transition.T @ joint.reshape(space.cells, space.profiles, -1).sum(axis=1)

    profiles = np.tile(all_profiles(len(own_state), space.players), (space.cells, 1))
    cell = np.arange(space.cells).repeat(weights.shape[1])
    state = space.number(cell, own_state[profiles])
    active = ccp[:, state, 1:].sum(axis=-1).T
    return _turnover(weights.ravel(), was_active[profiles], active)


def first_statistics(space: StateSpace, shares: Floats, ccp: Floats) -> pd.Series:
    """Of a period with these shares of states, when nothing is known of the one before."""
    statistics = _turnover(shares, (space.own.T > 0).astype(int), ccp[..., 1:].sum(axis=-1).T)
    if not space.own_columns[0].startswith("previous"):  # then own states are not past actions
        statistics[~statistics.index.str.contains("_firms$|^active_")] = np.nan
    return statistics


def sample_statistics(panel: pd.DataFrame) -> pd.Series:
    """The same statistics in a panel whose ``action_`` and ``previous_`` columns are in order."""
    before, after = (
        panel.filter(regex=f"^{name}_").to_numpy() > 0 for name in ("previous", "action")
    )
    return _turnover(np.full(len(panel), 1 / len(panel)), before.astype(int), after.astype(float))


def _turnover(weights: Floats, was_active: np.ndarray, active: Floats) -> pd.Series:
    """Statistics of a mixture of situations, in each of which firms decide independently.

    ``was_active[row, firm]`` is 0 or 1, and ``active[row, firm]`` a probability.
    """
    enters, leaves = active * (1 - was_active), (1 - active) * was_active
    before, after = was_active.sum(axis=1), active.sum(axis=1)
    entrants, exits = enters.sum(axis=1), leaves.sum(axis=1)

    def covariance(first: Floats, second: Floats) -> float:
        return float(weights @ ((first - weights @ first) * (second - weights @ second)))

    def variance_of_count(chances: Floats) -> float:
        within = weights @ (chances * (1 - chances)).sum(axis=1)
        return float(within) + covariance(chances.sum(axis=1), chances.sum(axis=1))

    def ratio(numerator: float, denominator: float) -> float:
        return numerator / denominator if denominator > 0 else np.nan

    # Excess turnover is twice the smaller count, and E min(e, x) = sum_k P(e >= k) P(x >= k).
    smaller_count = (_at_least(enters) * _at_least(leaves)).sum(axis=1)
    spread = np.sqrt(variance_of_count(enters) * variance_of_count(leaves))
    statistics = {
        "mean_firms": weights @ after,
        "std_firms": np.sqrt(variance_of_count(active)),
        "persistence": ratio(covariance(after, before), covariance(before, before)),
        "entrants": weights @ entrants,
        "exits": weights @ exits,
        "excess_turnover": 2 * weights @ smaller_count,
        "entry_exit_correlation": ratio(covariance(entrants, exits), spread),
    }
    shares = {f"active_{firm + 1}": share for firm, share in enumerate(weights @ active)}
    return pd.Series(statistics | shares, dtype=float)


def _at_least(chances: Floats) -> Floats:
    """``[row, k - 1]``: the probability of k or more successes in independent trials."""
    tail = np.zeros((len(chances), chances.shape[1] + 1))
    tail[:, 0] = 1
    for chance in chances.T:
        tail[:, 1:] += chance[:, None] * (tail[:, :-1] - tail[:, 1:])
    return tail[:, 1:]

"""Exact statistics of market structure and turnover. A firm is active unless its action is 0."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pygames.choice.memory import to_tally
from pygames.choice.named import NamedSpace
from pygames.choice.parts import Model
from pygames.choice.states import StateSpace
from pygames.choice.tallies import count_tallies, tally_chances
from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers


class _Cases(NamedTuple):
    """A mixture of cases, in each of which batches of like firms decide independently."""

    weights: Floats  # [case]
    sizes: Integers  # [case, batch]
    was_active: np.ndarray  # [case, batch], 0 or 1
    ccp: Floats  # [case, batch, action]


@progress.shown("Computing statistics")
def next_statistics(model: Model, shares: Floats, earlier_ccp: Floats, ccp: Floats) -> pd.Series:
    """Of a period played by `ccp`, after one that had these shares of states and `earlier_ccp`."""
    cases = [
        _one_period_on(part.game._space, shares[at], earlier_ccp[:, at], ccp[:, at])
        for part in model._parts
        for at in [part.states]
    ]
    return _turnover(cases, model.anonymous)


def first_statistics(model: Model, shares: Floats, ccp: Floats) -> pd.Series:
    """Of a period with these shares of states, when nothing is known of the one before."""
    cases = []
    for part in model._parts:
        space = part.game._space
        was_active, played = space.by_group(np.sign(space.own)), space.by_group(ccp[:, part.states])
        cases.append(_Cases(shares[part.states], space.group_sizes, was_active, played))
    statistics = _turnover(cases, model.anonymous)
    if space.own_name != "previous":  # then own states are not past actions
        statistics[~statistics.index.str.contains("_firms|^active_")] = np.nan
    return statistics


def sample_statistics(panel: pd.DataFrame) -> pd.Series:
    """The same statistics in a panel whose ``action_`` and ``previous_`` columns are in order."""
    before, after = (
        np.sign(panel.filter(regex=f"^{name}_").to_numpy(int)) for name in ("previous", "action")
    )
    weights = np.full(len(panel), 1 / len(panel))
    return _turnover([_Cases(weights, np.ones_like(before), before, np.eye(2)[after])], False)


def _one_period_on(space: StateSpace, shares: Floats, earlier_ccp: Floats, ccp: Floats) -> _Cases:
    # Entry and exit depend on last period's activity, which a random own state does not reveal.
    # So carry the shares one period on, giving each firm a label (own state, was active).
    by_action = earlier_ccp[..., None] * space.own_moves
    by_activity = np.stack([by_action[:, :, 0], by_action[:, :, 1:].sum(axis=2)], axis=-1)
    own_state, was_active = np.nonzero(by_activity.any(axis=(0, 1)))
    labels, firms = len(own_state), space.players
    by_batch = 2 * space.actions + 10
    if isinstance(space, NamedSpace):  # `Halves` has two tables, each about the root of the whole
        outcomes, by_case = labels**firms, firms * by_batch
        spreading = 3 * space.size * labels ** (firms - firms // 2)
    else:
        outcomes, by_case = count_tallies(firms, labels), labels * (by_batch + 2 * space.levels)
        spreading = 2 * len(space.one_state_each) * outcomes + to_tally(firms, labels)
    checks.fits_in_memory(
        "The table of states and past activity",
        by_activity.size + max(spreading, space.cells * outcomes * (by_case + 3 * firms + 20)),
        "Compute the statistics on a simulated panel instead.",
    )
    by_label = by_activity[:, :, own_state, was_active]
    weights = space.cell_transition.T @ space.outcome_shares(by_label, shares)

    label, sizes = (np.tile(table, (space.cells, 1)) for table in space.list_outcomes(labels))
    cell = np.arange(space.cells).repeat(weights.shape[1])
    played = ccp.reshape(-1, space.actions)[space.locate(cell, own_state[label], sizes)]
    return _Cases(weights.ravel(), sizes, was_active[label], played)


def _turnover(parts: list[_Cases], anonymous: bool) -> pd.Series:
    by_part = [_moments(cases, anonymous) for cases in parts]
    moments = {name: np.concatenate([part[name] for part in by_part]) for name in by_part[0]}
    weights = np.concatenate([cases.weights for cases in parts])
    mean = {name: float(weights @ values) for name, values in moments.items()}

    def covariance(first: str, second: str) -> float:
        between = weights @ ((moments[first] - mean[first]) * (moments[second] - mean[second]))
        return float(between) + mean.get(f"variance of {first}", 0) * (first == second)

    def ratio(numerator: float, denominator: float) -> float:
        return numerator / denominator if denominator > 0 else np.nan

    spread = np.sqrt(covariance("entrants", "entrants") * covariance("exits", "exits"))
    statistics = {
        "mean_firms": mean["after"],
        "std_firms": np.sqrt(covariance("after", "after")),
        "persistence": ratio(covariance("after", "before"), covariance("before", "before")),
        "entrants": mean["entrants"],
        "exits": mean["exits"],
        "excess_turnover": 2 * mean["smaller count"],
        "entry_exit_correlation": ratio(covariance("entrants", "exits"), spread),
    }
    details = {name: mean[name] for name in mean if name.startswith(("active_", "mean_firms_"))}
    return pd.Series(statistics | details, dtype=float)


def _moments(cases: _Cases, anonymous: bool) -> dict[str, np.ndarray]:
    """Means and variances within each case."""
    _, sizes, was_active, ccp = cases
    active = ccp[..., 1:].sum(axis=-1)
    enters, leaves = active * (1 - was_active), ccp[..., 0] * was_active
    moments = {"before": (sizes * was_active).sum(axis=1)}
    for name, chances in {"after": active, "entrants": enters, "exits": leaves}.items():
        moments[name] = (sizes * chances).sum(axis=1)
        moments[f"variance of {name}"] = (sizes * chances * (1 - chances)).sum(axis=1)
    # E min(e, x) is the sum over k of P(e >= k) P(x >= k).
    moments["smaller count"] = (_at_least(sizes, enters) * _at_least(sizes, leaves)).sum(axis=1)
    if not anonymous:
        return moments | {f"active_{firm + 1}": own for firm, own in enumerate(active.T)}
    by_action = (sizes[..., None] * ccp).sum(axis=1).T
    if len(by_action) == 2:
        return moments
    return moments | {f"mean_firms_{a}": firms for a, firms in enumerate(by_action) if a}


def _at_least(sizes: Integers, chances: Floats) -> Floats:
    """``[case, k]``: the chance of k or more successes, for k from all the firms down to 1."""
    exactly = tally_chances(sizes, np.stack([np.maximum(1 - chances, 0), chances], axis=-1))
    return exactly[:, :0:-1].cumsum(axis=1)

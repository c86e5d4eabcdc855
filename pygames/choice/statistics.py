"""Exact statistics of market structure and turnover. A firm is active unless its action is 0."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pygames.choice._fast.kernels import tally_probabilities
from pygames.choice.memory import to_tally
from pygames.choice.model import MarketKind, ModelPrimitives
from pygames.choice.states import count_tallies
from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers


class _Cases(NamedTuple):
    """A mixture of cases, in each of which groups of like firms decide independently."""

    weights: Floats  # [case]
    sizes: Integers  # [case, group]
    was_active: np.ndarray  # [case, group], 0 or 1
    ccp: Floats  # [case, group, action]


@progress.shown("Computing statistics")
def next_statistics(
    game: ModelPrimitives, shares: Floats, earlier_ccp: Floats, ccp: Floats
) -> pd.Series:
    """Of a period played by `ccp`, after one that had these shares of states and `earlier_ccp`."""
    cases = [_one_period_on(kind, shares, earlier_ccp, ccp) for kind in game.kinds]
    return _turnover(cases, game.space.anonymous)


def first_statistics(game: ModelPrimitives, shares: Floats, ccp: Floats) -> pd.Series:
    """Of a period with these shares of states, when nothing is known of the one before."""
    cases = []
    for kind in game.kinds:
        space = kind.space
        was_active, played = space.by_group(np.sign(space.own)), space.by_group(ccp[:, kind.states])
        cases.append(_Cases(shares[kind.states], space.group_sizes, was_active, played))
    statistics = _turnover(cases, space.anonymous)
    if not space.state_is_last_action:  # then own states are not past actions
        statistics[~statistics.index.str.contains("_firms|^active_")] = np.nan
    return statistics


def sample_statistics(panel: pd.DataFrame) -> pd.Series:
    """The same statistics in a panel whose ``action_`` and ``previous_`` columns are in order."""
    before, after = (
        np.sign(panel.filter(regex=f"^{name}_").to_numpy(int)) for name in ("previous", "action")
    )
    weights = np.full(len(panel), 1 / len(panel))
    return _turnover([_Cases(weights, np.ones_like(before), before, np.eye(2)[after])], False)


def _one_period_on(kind: MarketKind, shares: Floats, earlier_ccp: Floats, ccp: Floats) -> _Cases:
    # Entry and exit depend on last period's activity, which a random own state does not reveal.
    # So carry the shares one period on, giving each firm a label (own state, was active).
    space = kind.space
    by_action = earlier_ccp[:, kind.states, :, None] * space.own_moves
    by_activity = np.stack([by_action[:, :, 0], by_action[:, :, 1:].sum(axis=2)], axis=-1)
    own_state, was_active = np.nonzero(by_activity.any(axis=(0, 1)))
    labels, firms = len(own_state), space.players
    by_group = 2 * space.actions + 10
    if not space.anonymous:
        outcomes, by_case = labels**firms, firms * by_group
        spreading = 3 * space.size * labels ** (firms - firms // 2)
    else:
        outcomes, by_case = count_tallies(firms, labels), labels * (by_group + 2 * space.levels)
        spreading = 2 * len(space.one_state_each) * outcomes + to_tally(firms, labels)
    cases = space.exogenous_size * outcomes
    checks.fits_in_memory(
        "The table of states and past activity",
        by_activity.size + max(spreading, cases * (by_case + 3 * firms + 20)),
        "Compute the statistics on a simulated panel instead.",
    )
    by_label = by_activity[:, :, own_state, was_active]
    weights = kind.transition(earlier_ccp).joint_outcomes(by_label, shares[kind.states])

    exogenous, outcome = np.indices(weights.shape).reshape(2, -1)
    label, sizes = (table[outcome] for table in space.list_outcomes(labels))
    decisions = space.locate(exogenous, own_state[label], sizes)
    played = ccp[:, kind.states].reshape(-1, space.actions)[decisions]
    return _Cases(weights.ravel(), sizes, was_active[label], played)


def _turnover(kinds: list[_Cases], anonymous: bool) -> pd.Series:
    by_kind = [_moments(cases, anonymous) for cases in kinds]
    moments = {name: np.concatenate([each[name] for each in by_kind]) for name in by_kind[0]}
    weights = np.concatenate([cases.weights for cases in kinds])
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
    exactly = tally_probabilities(sizes, np.stack([np.maximum(1 - chances, 0), chances], axis=-1))
    return exactly[:, :0:-1].cumsum(axis=1)

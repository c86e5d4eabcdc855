"""Check a panel, and reduce it to counts[player, state, action].

After that no cost depends on the number of rows, but for a mixture, which keeps markets apart.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pygames.choice.model import ModelPrimitives
from pygames.choice.shocks import ChoiceLikelihood
from pygames.choice.states import AnonymousSpace, NamedSpace
from pygames.core import linear
from pygames.core.arrays import Floats, Integers
from pygames.core.checks import listed
from pygames.core.errors import DataError
from pygames.core.parameters import Parameters
from pygames.data.moves import MoveCounts, read_moves
from pygames.data.panel import (
    NO_LAG,
    gap_notes,
    lag_rows,
    read_codes,
    refuse_rows,
    require_columns,
    require_lags,
)

NEVER_EMPTY = (
    "Some markets have one firm, but none is ever empty. If periods or markets with no firm were "
    "left out, add their rows: leaving them out biases the estimates."
)
ONE_GAME = (
    "Every kind of market has the same game, so the kinds are pooled. To let them differ, give "
    "each a term with a name of its own, such as fixed_cost_city."
)


@dataclass(frozen=True, eq=False)
class Sample:
    """An observation is a market in a period whose state is known."""

    shape: tuple[int, int, int]
    frame: pd.DataFrame  # a row for each market and period
    known: np.ndarray  # [row]: whether it is an observation
    state: Integers  # [observation]
    lag: Integers  # [observation]: that of the period before, or NO_LAG
    choices: Integers  # [observation, group and action]: a place in the flattened counts
    firms: Integers | None  # likewise: how many made that choice; None if one each
    notes: tuple[str, ...]
    doubts: tuple[str, ...] = ()  # those of the notes that mean an estimate may be wrong

    @property
    def market(self) -> pd.Series:
        return self.frame["market"][self.known]

    @property
    def observations(self) -> int:
        return len(self.state)

    @cached_property
    def counts(self) -> Floats:
        """``[player, state, action]``. Only a mixture needs to know more."""
        firms = None if self.firms is None else self.firms.ravel()
        counts = np.bincount(self.choices.ravel(), firms, minlength=math.prod(self.shape))
        return counts.reshape(self.shape).astype(float)


@dataclass(frozen=True, eq=False)
class Problem:
    """What every estimator is given: a model, a sample's counts, and the parameters to find."""

    game: ModelPrimitives
    counts: Floats  # [player, state, action]
    parameters: Parameters

    @cached_property
    def choice_likelihood(self) -> ChoiceLikelihood:
        return ChoiceLikelihood(self.counts, self.game.shocks)

    @cached_property
    def visits(self) -> Floats:
        """``[player, state, 1]``."""
        return self.counts.sum(axis=-1, keepdims=True)

    def hold(self, regressors: Floats, offset: Floats) -> tuple[Floats, Floats]:
        """Move the held parameters' share of ``regressors @ theta`` into the offset."""
        if not self.parameters.held:
            return regressors, offset
        held = np.tensordot(regressors, self.parameters.complete(0.0), 1)
        return regressors[..., self.parameters.free], offset + held

    def require_memory(self, copies: int = 1) -> None:
        """For an estimator that holds so many `copies` of the beliefs, and for its covariance."""
        game, columns = self.game, len(self.parameters.names) + 1
        # The equilibrium's derivatives: GMRES finds them together, or in turn if F is not formed.
        each = sum(k.sizes.choices * (2 if k.sizes.matrix_free else 8) for k in game.kinds)
        solving = min(each * columns, 2 * linear.KRYLOV_FLOATS)
        advice = "Use method='npl' or 'two_step'." if copies > 1 else ""
        game.require_memory("Estimation", game.floats_to_respond(columns, copies) + solving, advice)


def count_choices(game: ModelPrimitives, panel: pd.DataFrame, also: Sequence[str] = ()) -> Sample:
    """`also` are further columns that describe the market, to keep in the sample's frame."""
    layout, labels = game.space, list(game.kinds[0].labels)
    market_columns = list(dict.fromkeys([*labels, *layout.exogenous, *also]))
    require_columns(panel, ["market", "period", *market_columns])
    if isinstance(layout, NamedSpace):
        frame, lag = panel, lag_rows(panel)
        own, actions, known = _named_choices(layout, panel, lag)
    else:
        moves = read_moves(panel, (layout.levels, game.actions), layout.own_name, market_columns)
        frame, lag, known, counts = moves.frame, moves.lag, moves.known, moves.counts.copy()
        if layout.state_is_last_action:
            _refuse_lost_firms(moves)
    if not known.all():
        require_lags(lag, "last period's actions are unknown without 'previous' columns")
    _refuse_changes_of_kind(frame, labels)

    state, exogenous, jumps = np.zeros_like(lag), np.zeros_like(lag), 0
    for kind, rows in game.split(frame):
        space, before = kind.space, lag[rows]
        table = frame.iloc[rows] if len(game.kinds) > 1 else frame
        now = exogenous[rows] = space.read_exogenous(table)
        follows = before != NO_LAG
        jumps += (space.exogenous_transition[exogenous[before[follows]], now[follows]] == 0).sum()
        if isinstance(space, NamedSpace):
            _refuse_impossible_moves(space, table, own[rows], before, own, actions)
            state[rows] = kind.first_state + space.number(now, own[rows])
        elif isinstance(space, AnonymousSpace):
            counts[rows] = space.with_outsiders(table, counts[rows])
            state[rows] = kind.first_state + space.number(now, counts[rows].sum(axis=2))

    first_choice = game.decisions[state[known]] * game.actions
    if layout.anonymous:
        choices = (first_choice[..., None] + np.arange(game.actions)).reshape(known.sum(), -1)
        firms = counts[known].reshape(choices.shape)
    else:
        choices, firms = first_choice + actions[known], None
    renumbered = np.append(np.where(known, known.cumsum() - 1, NO_LAG), NO_LAG)[lag[known]]
    notes = tuple(gap_notes((lag == NO_LAG).sum() - frame["market"].nunique()))
    doubts: tuple[str, ...] = ()
    if jumps:
        doubts += (
            f"{jumps:,} moves of {listed(layout.exogenous)} have probability zero in the model. "
            "Check the coding of the data, or fit the chain with estimate_chain.",
        )
    notes += doubts
    if lags := (~known).sum():
        notes += (f"{lags:,} rows that begin a market or follow a gap serve only as lags.",)
    if layout.anonymous and moves.firms_seen.min() == 1:
        notes += (NEVER_EMPTY,)
        doubts += (NEVER_EMPTY,) * (_expected_empty(counts[known]) > 5)
    named_entry = not layout.anonymous and layout.state_is_last_action
    if named_entry and _lacks_empty(state[known], own[known], actions[known]):
        notes, doubts = (*notes, NEVER_EMPTY), (*doubts, NEVER_EMPTY)
    if len(game.kinds) > 1 and all(kind.space is layout for kind in game.kinds):
        notes += (ONE_GAME,)
    return Sample(game.shape, frame, known, state[known], renumbered, choices, firms, notes, doubts)


def _named_choices(
    space: NamedSpace, panel: pd.DataFrame, lag: Integers
) -> tuple[Integers, Integers, np.ndarray]:
    """Own states and actions, ``[row, player]``, and the rows in which the own states are known."""
    require_columns(panel, space.action_columns)
    firm_columns = [
        name for name in panel.columns.tolist() if re.fullmatch(r"action_\d+", str(name))
    ]
    if extra := [name for name in firm_columns if name not in space.action_columns]:
        raise DataError(
            f"The panel has {listed(extra)}, but the game's firms are 1 to {space.players}. "
            "Change players=, or drop those columns."
        )
    actions = read_codes(panel, space.action_columns, space.actions)
    if space.state_is_last_action and not any(name in panel for name in space.own_columns):
        require_lags(lag, f"last period's actions are unknown without {listed(space.own_columns)}")
        return actions[lag], actions, lag != NO_LAG
    require_columns(panel, space.own_columns)
    return read_codes(panel, space.own_columns, space.levels), actions, np.ones(len(lag), bool)


def _expected_empty(counts: Integers) -> float:
    """How many markets that begin a period empty would stay so, at their own rate of entry.

    `counts` is ``[observation, own state, action]``, with the outsiders.
    """
    outsiders = counts[~counts[:, 1:].any(axis=(1, 2)), 0]
    stay_out = outsiders[:, 0].sum() / max(outsiders.sum(), 1)
    return float((stay_out ** outsiders.sum(axis=1)).sum())


def _lacks_empty(state: Integers, own: Integers, actions: Integers) -> bool:
    """Whether named firms are never all out, or never all stay out, against their own rates."""
    firms = np.ones(own.shape[1], dtype=np.int64)
    was_empty, is_empty = own @ firms == 0, actions @ firms == 0
    if (was_empty & is_empty).any():
        return False
    rows = was_empty if is_empty.any() else slice(None)
    out = pd.DataFrame(actions[rows] == 0).groupby(state[rows])
    return bool((out.size() * out.mean().prod(axis=1)).sum() > 10)


def _refuse_changes_of_kind(frame: pd.DataFrame, labels: list[str]) -> None:
    for name in labels:
        varies = frame.groupby("market", observed=True)[name].transform("nunique").to_numpy() > 1
        fix = "A market keeps its kind. What changes over time belongs in exogenous=."
        refuse_rows(frame, varies, [name], f"Column {name!r} changes within a market", fix)


def _refuse_lost_firms(moves: MoveCounts) -> None:
    active_before = moves.counts.sum(axis=1)[moves.lag, 1:]
    differs = (moves.counts.sum(axis=2)[:, 1:] != active_before).any(axis=1)
    refuse_rows(
        moves.frame,
        differs & (moves.lag != NO_LAG),
        [name for name in moves.frame if re.match("incumbents|entrants|exits|from_", str(name))],
        "The firms that begin a period are not those that were active one period earlier",
        "A row's incumbents must be the last row's, plus its entrants, less its exits.",
    )


def _refuse_impossible_moves(
    space: NamedSpace,
    table: pd.DataFrame,
    now: Integers,
    lag: Integers,
    own: Integers,
    actions: Integers,
) -> None:
    """`now` and `lag` are for the table's rows, and `lag` points into `own` and `actions`."""
    if (lag == NO_LAG).all():
        return
    for player, column in enumerate(space.own_columns):
        moves = space.own_transition[player]
        chance = moves[own[lag, player], actions[lag, player], now[:, player]]
        if space.state_is_last_action:
            problem = f"Column {column!r} contradicts the action one period earlier"
            fix = "Correct it, or drop every previous_ column to have them taken from the lag."
        else:
            problem = f"Column {column!r} makes a move that own_transition rules out"
            fix = "Correct the data, or give that move a positive probability."
        refuse_rows(table, (lag != NO_LAG) & (chance == 0), [column], problem, fix)

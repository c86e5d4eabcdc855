"""Reduce a panel to counts of each firm's actions by state. No estimator needs more."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pygames.choice.model import Game
from pygames.choice.states import read_codes
from pygames.core.arrays import Floats, Integers
from pygames.core.checks import listed
from pygames.core.errors import DataError
from pygames.data.panel import NO_LAG, lag_rows, refuse_rows, require_columns, require_lags


@dataclass(frozen=True, eq=False)
class Sample:
    counts: Floats  # [player, state, action]
    notes: tuple[str, ...] = ()

    @property
    def observations(self) -> int:
        return round(self.counts[0].sum())


def count_choices(game: Game, panel: pd.DataFrame) -> Sample:
    space = game._space
    require_columns(panel, ["market", "period", *space.exogenous, *space.action_columns])
    firm_columns = [name for name in panel.columns if re.fullmatch(r"action_\d+", str(name))]
    if extra := [name for name in firm_columns if name not in space.action_columns]:
        raise DataError(
            f"The panel has {listed(extra)}, but the game's firms are 1 to {game.players}. "
            "Change players=, or drop those columns."
        )
    lag = lag_rows(panel)
    actions = read_codes(panel, space.action_columns, game.actions)
    cell = space.read_cells(panel)
    notes = _warning_signs(game, panel, lag, cell)
    if game.own_transition is None and not any(name in panel for name in space.own_columns):
        require_lags(lag, f"last period's actions are unknown without {listed(space.own_columns)}")
        usable = lag != NO_LAG
        state, actions = space.number(cell[usable], actions[lag[usable]]), actions[usable]
        notes.append(
            f"{(~usable).sum():,} rows that begin a market or follow a gap serve only as lags."
        )
    else:
        require_columns(panel, space.own_columns)
        state = space.number(cell, read_codes(panel, space.own_columns, space.levels))
        _refuse_impossible_moves(game, panel, lag, state, actions)

    cells = (np.arange(game.players) * space.size + state[:, None]) * game.actions + actions
    counts = np.bincount(cells.ravel(), minlength=game.players * space.size * game.actions)
    return Sample(
        counts.reshape(game.players, space.size, game.actions).astype(float), tuple(notes)
    )


def _warning_signs(game: Game, panel: pd.DataFrame, lag: Integers, cell: Integers) -> list[str]:
    """What leaves the choices usable, but often means that the panel or the model is wrong."""
    notes, follows = [], lag != NO_LAG
    if gaps := (~follows).sum() - panel["market"].nunique():
        notes.append(
            f"The panel has {gaps:,} gaps. If they are periods in which no firm was active, add "
            "those rows: leaving them out biases the estimates."
        )
    if jumps := (game._space.cell_transition[cell[lag[follows]], cell[follows]] == 0).sum():
        notes.append(
            f"{jumps:,} moves of {listed(game.exogenous)} have probability zero in the model. "
            "Check the coding of the data, or fit the chain with estimate_chain."
        )
    return notes


def _refuse_impossible_moves(
    game: Game, panel: pd.DataFrame, lag: Integers, state: Integers, actions: Integers
) -> None:
    space = game._space
    for player, column in enumerate(space.own_columns):
        own = space.own[player, state]
        chance = space.own_transition[player, own[lag], actions[lag, player], own]
        if game.own_transition is None:
            problem = f"Column {column!r} contradicts the action one period earlier"
            fix = "Correct it, or drop every previous_ column to have them taken from the lag."
        else:
            problem = f"Column {column!r} makes a move that own_transition rules out"
            fix = "Correct the data, or give that move a positive probability."
        refuse_rows(panel, (lag != NO_LAG) & (chance == 0), [column], problem, fix)

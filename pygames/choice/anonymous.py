"""The states of a game with anonymous firms, who all play one strategy.

A profile is one firm's view of the market: its own state, slowly, and the tally of its rivals'.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pygames.choice.states import Deviation, StateSpace
from pygames.choice.tallies import all_tallies, count_tallies, tally_chances, tally_number
from pygames.core.arrays import Floats, Integers
from pygames.core.markov import MarkovChain
from pygames.data import moves
from pygames.data.panel import read_codes, refuse_rows, require_columns


class AnonymousSpace(StateSpace):
    def __init__(
        self,
        exogenous: Mapping[str, MarkovChain],
        own_transition: Floats,
        own_name: str,
        players: int,
    ) -> None:
        super().__init__(exogenous, own_transition, own_name)
        self.players, levels = players, self.levels
        tallies = all_tallies(players - 1, levels)
        self.profiles = levels * len(tallies)
        self.profile_among_rivals = np.arange(self.profiles).reshape(1, levels, -1).mT
        self.own = np.tile(np.arange(levels).repeat(len(tallies)), (1, self.cells))
        self.rivals_in = self.rivals_in_group = np.tile(tallies, (1, self.cells * levels, 1))
        self.firm_columns = {own_name: self.own[0]} | {
            f"rivals_in_{level}": self.rivals_in[0, :, level] for level in range(1, levels)
        }

        cell, is_own = np.arange(self.size) // self.profiles, np.eye(levels, dtype=np.int64)
        self.group_sizes = self.rivals_in[0] + is_own[self.own[0]]
        self.situation = cell * count_tallies(players, levels) + tally_number(self.group_sizes)
        self.share_of_situation = self.group_sizes[np.arange(self.size), self.own[0]] / players
        rivals = tally_number(np.maximum(self.group_sizes[:, None] - is_own, 0))
        peers = (cell[:, None] * levels + np.arange(levels)) * len(tallies) + rivals
        # An empty group is given the firm's own decision, which it then never uses.
        self.decisions = np.where(self.group_sizes > 0, peers, np.arange(self.size)[:, None])

    def number(self, cell: Integers, firms: Integers) -> Integers:
        """The state of one of the firms, for each cell and row of ``firms[row, own state]``."""
        situation = cell * count_tallies(self.players, self.levels) + tally_number(firms)
        return self.one_state_each[situation]

    def with_outsiders(self, frame: pd.DataFrame, firms: Integers) -> Integers:
        """Fill the first count in each row of `firms` with the players that the rest leave over."""
        complete = firms.reshape(len(firms), -1).copy()
        complete[:, 0] = self.players - complete[:, 1:].sum(axis=1)
        refuse_rows(
            frame,
            complete[:, 0] < 0,
            [],
            f"Incumbents and entrants together outnumber the game's {self.players} players",
            f"The most is {self.players - complete[:, 0].min()}: raise players=, or give each "
            "market its own number with choice.potential_entrants and choice.Markets.",
        )
        return complete.reshape(firms.shape)

    def read(self, frame: pd.DataFrame) -> Integers:
        """A row may also hold a panel's counts, and then has the state of one of its firms."""
        require_columns(frame, list(self.exogenous))
        cell = self.read_cells(frame)
        firms = moves.read_incumbents(frame, self.levels, self.actions)
        if firms is not None:
            return self.number(cell, self.with_outsiders(frame, firms))
        require_columns(frame, list(self.columns))
        own = read_codes(frame, [self.own_name], self.levels)[:, 0]
        firms = np.eye(self.levels, dtype=np.int64)[own]
        for level in range(1, self.levels):
            firms[:, level] += read_codes(frame, [f"rivals_in_{level}"], self.players)[:, 0]
        firms[:, 0] = own == 0
        refuse_rows(
            frame,
            firms.sum(axis=1) > self.players,
            list(self.firm_columns),
            f"There are more than {self.players - 1} rivals",
            "Correct the counts, or raise players=.",
        )
        return self.decisions[self.number(cell, self.with_outsiders(frame, firms)), own]

    def rival_outcomes(self, chances: Floats, deviation: Deviation | None = None) -> Floats:
        sizes, by_group = self.rivals_in[0], self.by_group(chances)
        if deviation is not None:
            group, instead = deviation
            sizes = np.column_stack([sizes, np.minimum(sizes[:, group], 1)])
            sizes[:, group] -= sizes[:, -1]
            by_group = np.concatenate([by_group, instead[:, None]], axis=1)
        return tally_chances(sizes, by_group)[None]

    def market_outcomes(self, chances: Floats) -> Floats:
        states = self.one_state_each
        return tally_chances(self.group_sizes[states], self.by_group(chances)[states])

    def list_outcomes(self, outcomes: int) -> tuple[Integers, Integers]:
        sizes = all_tallies(self.players, outcomes)
        return np.broadcast_to(np.arange(outcomes), sizes.shape), sizes

    def locate(self, cell: Integers, own: Integers, sizes: Integers) -> Integers:
        firms = (sizes[..., None] * (own[..., None] == np.arange(self.levels))).sum(axis=1)
        return np.take_along_axis(self.decisions[self.number(cell, firms)], own, axis=1)

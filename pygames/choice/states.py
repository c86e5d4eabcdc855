"""Number the states x = (exogenous state, market structure), for named or anonymous firms.

The *exogenous state* is one value of each exogenous variable. The *structure* says where the firms
are. Through the states' numbers the first changes slowly and the second quickly. Only this module
and the transitions rely on that order.

Arrays have a first axis for the player: one place for each named firm, or a single place that all
anonymous firms share. A *decision* is a player in a state, numbered ``player * size + state``. In
any state the firms fall into *groups* that face the same decision: a named firm alone, or all the
anonymous firms in one own state.

A *profile* lists one outcome for each named firm, and the last firm's changes fastest. A *tally*
counts how many like firms have each outcome. Tallies are numbered by the firms whose outcome is not
0, fewest first. So a tally keeps its number when a firm with outcome 0 joins it, and with two
outcomes its number is just the count of ones.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cache, cached_property
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from scipy.special import comb

from pygames.core.arrays import Floats, Integers, read_only
from pygames.core.markov import MarkovChain
from pygames.data import moves
from pygames.data.panel import grid_positions, read_codes, refuse_rows, require_columns


class StateSpace(ABC):
    """What the states of named and of anonymous firms have in common."""

    anonymous: bool
    players: int
    structures: int  # how many there are
    own: Integers  # [player, state]: the firm's own state
    decisions: Integers  # [state, group]: the decision that the group faces
    group_sizes: Integers  # [state, group]
    rivals_in_group: Integers  # [player, state, group]
    rivals_in: Integers  # [player, state, own state]: how many rivals are in each
    structure_of: Integers  # [player, where its rivals are, its own state]
    firm_columns: dict[str, Integers]  # the state variables that describe firms, by state
    # Anonymous firms each see the market from their own state, so one market is in several states.
    market_state: Integers  # [state]: the state of the market as a whole
    share_of_firms: Floats  # [state]: the share of that market's firms that are in this state

    def __init__(
        self, exogenous: Mapping[str, MarkovChain], own_transition: Floats, own_name: str
    ) -> None:
        self.exogenous, self.own_name = exogenous, own_name
        self.state_is_last_action = own_name == "previous"
        self.own_transition = own_transition  # [player, own state, action, next own state]
        # The lengths of the axes for the player, the own state and the action.
        self.strategies, self.levels, self.actions = own_transition.shape[:3]
        self.exogenous_shape = tuple(len(chain.values) for chain in exogenous.values())
        self.exogenous_size = math.prod(self.exogenous_shape)

    @cached_property
    def size(self) -> int:
        return self.exogenous_size * self.structures

    @cached_property
    def exogenous_state(self) -> Integers:
        """``[state]``."""
        return np.arange(self.size) // self.structures

    @cached_property
    def exogenous_transition(self) -> Floats:
        """``[exogenous state, the next]``. The variables move independently of one another."""
        joint: np.ndarray = np.ones((1, 1))
        for chain in self.exogenous.values():
            joint = np.kron(joint, chain.transition)
        return joint

    @cached_property
    def moves_to_neighbours(self) -> bool:
        """Whether the exogenous state's number never changes by more than one."""
        near = sum(np.count_nonzero(self.exogenous_transition.diagonal(k)) for k in (-1, 0, 1))
        return bool(near == np.count_nonzero(self.exogenous_transition))

    @cached_property
    def own_moves(self) -> Floats:
        """``[player, state, action, next own state]``."""
        return self.own_transition[np.arange(self.strategies)[:, None], self.own]

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """Each state variable's value, by state."""
        grids = np.meshgrid(*(chain.values for chain in self.exogenous.values()), indexing="ij")
        by_state = (grid.ravel()[self.exogenous_state] for grid in grids)
        return dict(zip(self.exogenous, by_state, strict=True)) | self.firm_columns

    @cached_property
    def one_state_each(self) -> Integers:
        """``[market state]``: the first of its states."""
        return np.unique(self.market_state, return_index=True)[1]

    @cached_property
    def decision_of(self) -> Integers:
        """``[player, exogenous state, where the rivals are, own state]``: the decision there."""
        first = self.structures * np.arange(self.strategies * self.exogenous_size)
        return first.reshape(self.strategies, -1, 1, 1) + self.structure_of[:, None]

    def by_group(self, array: Floats) -> Floats:
        """From ``[player, state, ...]`` to ``[state, group, ...]``."""
        return array.reshape(-1, *array.shape[2:])[self.decisions]

    def distances(self) -> Iterator[tuple[Integers, np.ndarray]]:
        """For each state variable, slowest first: whose it is, and the steps between its values.

        The first is ``[player]``: 0 if exogenous, 1 if that player's own, 2 if its rivals'.
        """
        for chain in self.exogenous.values():
            rank = chain.values.argsort().argsort()
            yield np.array([0]), np.abs(rank[:, None] - rank)
        for firm in range(self.strategies):
            yield np.where(np.arange(self.strategies) == firm, 1, 2), 1 - np.eye(self.levels)
        if self.anonymous:
            tallies = all_tallies(self.players - 1, self.levels)
            yield np.array([2]), np.abs(tallies[:, None] - tallies).sum(axis=-1) / 2

    def read_exogenous(self, frame: pd.DataFrame) -> Integers:
        """The exogenous state in each row of a table."""
        number = np.zeros(len(frame), dtype=np.int64)
        for name, chain in self.exogenous.items():
            number = number * len(chain.values) + grid_positions(frame, name, chain.values)
        return number

    @abstractmethod
    def read(self, frame: pd.DataFrame) -> Integers:
        """The state in each row of a table."""

    @abstractmethod
    def list_outcomes(self, outcomes: int) -> tuple[Integers, Integers]:
        """For every joint outcome of all the firms, each group's outcome and its size."""

    @abstractmethod
    def locate(self, exogenous: Integers, own: Integers, sizes: Integers) -> Integers:
        """``[row, group]``: the decisions of groups with these own states and sizes."""


class NamedSpace(StateSpace):
    """A structure is a profile of own states."""

    anonymous = False

    def __init__(
        self, exogenous: Mapping[str, MarkovChain], own_transition: Floats, own_name: str
    ) -> None:
        super().__init__(exogenous, own_transition, own_name)
        players = self.players = self.strategies
        self.structures = self.levels**players
        self.own_columns = [f"{own_name}_{firm + 1}" for firm in range(players)]
        self.action_columns = [f"action_{firm + 1}" for firm in range(players)]

        self.own = np.tile(all_profiles(players, self.levels).T, self.exogenous_size)
        self.firm_columns = dict(zip(self.own_columns, self.own, strict=True))
        there = self.own[..., None] == np.arange(self.levels)
        self.rivals_in = there.sum(axis=0) - there
        numbered = np.arange(self.structures).reshape((self.levels,) * players)
        own_last = [np.moveaxis(numbered, player, -1) for player in range(players)]
        self.structure_of = np.reshape(own_last, (players, -1, self.levels))

        self.market_state, self.share_of_firms = np.arange(self.size), np.ones(self.size)
        self.decisions = self.market_state[:, None] + self.size * np.arange(players)
        self.group_sizes = np.ones_like(self.decisions)
        others = 1 - np.eye(players, dtype=np.int64)[:, None]
        self.rivals_in_group = np.broadcast_to(others, (players, self.size, players))

    def number(self, exogenous: Integers, own: Integers) -> Integers:
        """The state for each exogenous state and each row of ``own[row, player]``."""
        return exogenous * self.structures + own @ _place_values(self.players, self.levels)

    def read(self, frame: pd.DataFrame) -> Integers:
        require_columns(frame, list(self.columns))
        exogenous = self.read_exogenous(frame)
        return self.number(exogenous, read_codes(frame, self.own_columns, self.levels))

    def list_outcomes(self, outcomes: int) -> tuple[Integers, Integers]:
        profiles = all_profiles(self.players, outcomes)
        return profiles, np.ones_like(profiles)

    def locate(self, exogenous: Integers, own: Integers, sizes: Integers) -> Integers:
        return self.decisions[self.number(exogenous, own)]


class AnonymousSpace(StateSpace):
    """A structure is one firm's view: its own state, slowly, and the tally of its rivals'."""

    anonymous = True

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
        self.structures = levels * len(tallies)
        self.structure_of = np.arange(self.structures).reshape(1, levels, -1).mT
        self.own = np.tile(np.arange(levels).repeat(len(tallies)), (1, self.exogenous_size))
        self.rivals_in = np.tile(tallies, (1, self.exogenous_size * levels, 1))
        self.rivals_in_group = self.rivals_in
        self.firm_columns = {own_name: self.own[0]} | {
            f"rivals_in_{level}": self.rivals_in[0, :, level] for level in range(1, levels)
        }

        states, one_firm = np.arange(self.size), np.eye(levels, dtype=np.int64)
        self.group_sizes = self.rivals_in[0] + one_firm[self.own[0]]
        self.market_state = self._market_state(self.exogenous_state, self.group_sizes)
        self.share_of_firms = self.group_sizes[states, self.own[0]] / players
        rivals = tally_number(np.maximum(self.group_sizes[:, None] - one_firm, 0))
        peers = (self.exogenous_state[:, None] * levels + np.arange(levels)) * len(tallies) + rivals
        # An empty group is given the firm's own decision, which it then never uses.
        self.decisions = np.where(self.group_sizes > 0, peers, states[:, None])

    def number(self, exogenous: Integers, firms: Integers) -> Integers:
        """The state of one of the firms, for each row of ``firms[row, own state]``."""
        return self.one_state_each[self._market_state(exogenous, firms)]

    def _market_state(self, exogenous: Integers, firms: Integers) -> Integers:
        return exogenous * count_tallies(self.players, self.levels) + tally_number(firms)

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
        exogenous = self.read_exogenous(frame)
        firms = moves.read_incumbents(frame, self.levels, self.actions)
        if firms is not None:
            return self.number(exogenous, self.with_outsiders(frame, firms))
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
        return self.decisions[self.number(exogenous, self.with_outsiders(frame, firms)), own]

    def list_outcomes(self, outcomes: int) -> tuple[Integers, Integers]:
        sizes = all_tallies(self.players, outcomes)
        return np.broadcast_to(np.arange(outcomes), sizes.shape), sizes

    def locate(self, exogenous: Integers, own: Integers, sizes: Integers) -> Integers:
        firms = (sizes[..., None] * (own[..., None] == np.arange(self.levels))).sum(axis=1)
        return np.take_along_axis(self.decisions[self.number(exogenous, firms)], own, 1)


def all_profiles(firms: int, outcomes: int) -> Integers:
    """``[profile, firm]``: every way to give each firm one of so many outcomes, in order."""
    return np.arange(outcomes**firms)[:, None] // _place_values(firms, outcomes) % outcomes


def _place_values(firms: int, outcomes: int) -> Integers:
    return outcomes ** np.arange(firms - 1, -1, -1)


def tallies_of(profiles: Integers, outcomes: int) -> Integers:
    """``[profile, outcome]``: how many firms have each."""
    return (profiles[..., None] == np.arange(outcomes)).sum(axis=1)


def count_tallies(firms: int, outcomes: int) -> int:
    return math.comb(firms + outcomes - 1, outcomes - 1)


def tally_number(tallies: Integers) -> Integers:
    """The number of each ``tallies[..., outcome]``."""
    # [..., k]: the firms whose outcome is among the last k + 1.
    tails = tallies[..., :0:-1].cumsum(axis=-1)
    k = np.arange(tails.shape[-1])
    return np.rint(comb(tails + k, k + 1).sum(axis=-1)).astype(np.int64)


@cache
def all_tallies(firms: int, outcomes: int) -> Integers:
    """``[tally, outcome]``, in order."""
    cuts = np.array(list(combinations_with_replacement(range(firms + 1), outcomes - 1)), np.int64)
    tallies = np.diff(cuts, prepend=0, append=firms)
    return read_only(tallies[tally_number(tallies).argsort()])


@cache
def with_one_more(firms: int, outcomes: int) -> Integers:
    """``[tally, outcome]``: its number once a further firm with that outcome joins it."""
    return tally_number(all_tallies(firms, outcomes)[:, None] + np.eye(outcomes, dtype=np.int64))

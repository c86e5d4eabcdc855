"""What the state spaces of named and of anonymous firms have in common.

A *cell* is one value of each exogenous variable, and a *profile* says where the firms are. States
count through the cells slowly and the profiles quickly.

Arrays have a first axis for the *role*: each named firm is one, and anonymous firms share one. A
*decision* is a role in a state, numbered ``role * size + state``. In any state the firms fall into
*groups* that face the same decision: a named firm alone, or the anonymous firms in one own state.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from pygames.core.arrays import Floats, Integers
from pygames.core.markov import MarkovChain
from pygames.data.panel import grid_positions

# A group, and ``[state, outcome]``: the chances that one rival in it has in place of its own.
Deviation = tuple[int, Floats]


def deviating(chances: Floats, deviation: Deviation | None) -> Floats:
    """Named firms' ``chances[firm, state, outcome]``, with the deviation put in."""
    if deviation is not None:
        chances = chances.copy()
        chances[deviation[0]] = deviation[1]
    return chances


class StateSpace(ABC):
    players: int
    profiles: int
    own: Integers  # [role, state]: the firm's own state
    decisions: Integers  # [state, group]: the decision that the group faces
    group_sizes: Integers  # [state, group]
    rivals_in_group: Integers  # [role, state, group]
    rivals_in: Integers  # [role, state, own state]: how many rivals are in each
    profile_among_rivals: Integers  # [role, where its rivals are, its own state]
    firm_columns: dict[str, Integers]  # the state variables that describe firms, by state
    # Firms in different groups of one market are in different states, if they are anonymous.
    situation: Integers  # [state]: the market's situation, numbered with the cell slowest
    share_of_situation: Floats  # [state]: the share of that market's firms that are in this state

    def __init__(
        self, exogenous: Mapping[str, MarkovChain], own_transition: Floats, own_name: str
    ) -> None:
        self.exogenous, self.own_name = exogenous, own_name
        self.own_transition = own_transition  # [role, own state, action, next own state]
        self.roles, self.levels, self.actions = own_transition.shape[:3]
        self.exogenous_shape = tuple(len(chain.values) for chain in exogenous.values())
        self.cells = math.prod(self.exogenous_shape)

    @property
    def size(self) -> int:
        return self.cells * self.profiles

    @cached_property
    def cell_values(self) -> dict[str, Floats]:
        """Each exogenous variable's value, by cell."""
        grids = np.meshgrid(*(chain.values for chain in self.exogenous.values()), indexing="ij")
        return {name: grid.ravel() for name, grid in zip(self.exogenous, grids, strict=True)}

    @cached_property
    def cell_transition(self) -> Floats:
        """``[cell, next cell]``; the variables move independently of one another."""
        joint: np.ndarray = np.ones((1, 1))
        for chain in self.exogenous.values():
            joint = np.kron(joint, chain.transition)
        return joint

    @cached_property
    def moves_to_neighbours(self) -> bool:
        """Whether a market never moves by more than one cell."""
        near = sum(np.count_nonzero(self.cell_transition.diagonal(k)) for k in (-1, 0, 1))
        return bool(near == np.count_nonzero(self.cell_transition))

    @cached_property
    def own_moves(self) -> Floats:
        """``[role, state, action, next own state]``."""
        return self.own_transition[np.arange(self.roles)[:, None], self.own]

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """Each state variable's value, by state."""
        exogenous = {name: v.repeat(self.profiles) for name, v in self.cell_values.items()}
        return exogenous | self.firm_columns

    @cached_property
    def one_state_each(self) -> Integers:
        """``[situation]``: the first of its states."""
        return np.unique(self.situation, return_index=True)[1]

    @cached_property
    def rivals_then_own(self) -> Integers:
        """``[role, cell, where the rivals are, own state]``: the decision there."""
        first = self.profiles * np.arange(self.roles * self.cells).reshape(self.roles, -1, 1, 1)
        return first + self.profile_among_rivals[:, None]

    def by_group(self, array: Floats) -> Floats:
        """From ``[role, state, ...]`` to ``[state, group, ...]``."""
        return array.reshape(-1, *array.shape[2:])[self.decisions]

    def outcome_shares(self, chances: Floats, shares: Floats) -> Floats:
        """``[cell, joint outcome]``: `market_outcomes`, summed over states with these shares."""
        joint = np.bincount(self.situation, shares)[:, None] * self.market_outcomes(chances)
        return joint.reshape(self.cells, -1, joint.shape[1]).sum(axis=1)

    def read_cells(self, frame: pd.DataFrame) -> Integers:
        cell = np.zeros(len(frame), dtype=np.int64)
        for name, chain in self.exogenous.items():
            cell = cell * len(chain.values) + grid_positions(frame, name, chain.values)
        return cell

    @abstractmethod
    def read(self, frame: pd.DataFrame) -> Integers:
        """The state in each row of a table."""

    @abstractmethod
    def rival_outcomes(self, chances: Floats, deviation: Deviation | None = None) -> Floats:
        """``[role, state, joint outcome]`` of rivals who each draw from their decision's chances.

        `chances` is ``[role, state, outcome]``.
        """

    @abstractmethod
    def market_outcomes(self, chances: Floats) -> Floats:
        """``[situation, joint outcome]``: likewise for all the firms."""

    @abstractmethod
    def list_outcomes(self, outcomes: int) -> tuple[Integers, Integers]:
        """``[joint outcome, batch]``: what each batch of firms drew, and how many firms it has."""

    @abstractmethod
    def locate(self, cell: Integers, own: Integers, sizes: Integers) -> Integers:
        """``[row, batch]``: the decisions of batches with these own states and sizes."""

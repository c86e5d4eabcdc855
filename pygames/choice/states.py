"""The common-knowledge states of a game with named players, and how they are numbered.

A *profile* lists one number for each firm, and a *cell* one value of each exogenous variable.
States count through the cells slowly and the profiles of own states quickly; within either, the
last entry changes fastest.
"""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from pygames.core.arrays import Floats, Integers
from pygames.core.markov import MarkovChain
from pygames.data.panel import grid_positions, require_columns


def all_profiles(levels: int, firms: int) -> Integers:
    """``[profile, firm]``: every way to give each firm one of `levels` numbers, in order."""
    return np.arange(levels**firms)[:, None] // _place_values(levels, firms) % levels


def _place_values(levels: int, firms: int) -> Integers:
    return levels ** np.arange(firms - 1, -1, -1)


class StateSpace:
    def __init__(
        self, exogenous: Mapping[str, MarkovChain], own_transition: Floats, own_name: str
    ) -> None:
        self.exogenous = exogenous
        self.own_transition = own_transition  # [player, own state, action, next own state]
        self.players, self.levels = own_transition.shape[:2]
        self.exogenous_shape = tuple(len(chain.values) for chain in exogenous.values())
        self.cells = math.prod(self.exogenous_shape)
        self.profiles = self.levels**self.players
        self.size = self.cells * self.profiles
        self.own_columns = [f"{own_name}_{firm + 1}" for firm in range(self.players)]
        self.action_columns = [f"action_{firm + 1}" for firm in range(self.players)]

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
    def own(self) -> Integers:
        """``[player, state]``: each firm's own state."""
        return np.tile(all_profiles(self.levels, self.players).T, self.cells)

    @cached_property
    def own_moves(self) -> Floats:
        """``[player, state, action, next own state]``."""
        return self.own_transition[np.arange(self.players)[:, None], self.own]

    @cached_property
    def profile_among_rivals(self) -> Integers:
        """``[player, profile of its rivals, its own state]``: the profile of all firms."""
        numbered = np.arange(self.profiles).reshape((self.levels,) * self.players)
        own_last = [np.moveaxis(numbered, player, -1) for player in range(self.players)]
        return np.reshape(own_last, (self.players, -1, self.levels))

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """Each state variable's value, by state, under its name in a panel."""
        exogenous = {name: v.repeat(self.profiles) for name, v in self.cell_values.items()}
        return exogenous | dict(zip(self.own_columns, self.own, strict=True))

    def number(self, cell: Integers, own: Integers) -> Integers:
        """The state for each cell and each row of ``own[row, player]``."""
        return cell * self.profiles + own @ _place_values(self.levels, self.players)

    def read_cells(self, frame: pd.DataFrame) -> Integers:
        cell = np.zeros(len(frame), dtype=np.int64)
        for name, chain in self.exogenous.items():
            cell = cell * len(chain.values) + grid_positions(frame, name, chain.values)
        return cell

    def read(self, frame: pd.DataFrame) -> Integers:
        """The state in each row of a table."""
        require_columns(frame, list(self.columns))
        return self.number(self.read_cells(frame), read_codes(frame, self.own_columns, self.levels))


def read_codes(frame: pd.DataFrame, columns: list[str], levels: int) -> Integers:
    """``[row, column]``: columns that must hold whole numbers from 0 up to `levels` - 1."""
    grid = np.arange(levels, dtype=float)
    return np.stack([grid_positions(frame, name, grid) for name in columns], axis=1)

"""Evaluate a user's profit function in every situation a firm can face, once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pygames.choice.states import StateSpace, all_profiles
from pygames.core import checks
from pygames.core.arrays import Floats, Integers, read_only
from pygames.core.collinearity import names_along, split_directions
from pygames.core.errors import ModelError


class _RivalsByNameNeeded(Exception):
    """The profit function asked who does what, while only counts of rivals were laid out."""


class Situation:
    """The argument ``s`` of a profit function: every situation a firm can face, all at once.

    Each attribute is a NumPy array, and they broadcast against one another, so write the profit
    as if they were single numbers, with ``&``, ``|`` and ``~`` for and, or and not. Each
    exogenous variable is an attribute too, under its own name.
    """

    def __init__(self, space: StateSpace, rival_actions: Integers, by_name: bool) -> None:
        # The axes are [player, cell, profile of own states, action, what rivals do].
        self._space, self._rival_actions, self._by_name = space, rival_actions, by_name
        self._actions = space.own_transition.shape[2]
        self._own = space.own[:, : space.profiles]

    @property
    def player(self) -> Integers:
        """Whose profit this is, counted from 0. Player 0 is the firm in ``action_1``."""
        return np.arange(self._space.players).reshape(-1, 1, 1, 1, 1)

    @property
    def action(self) -> Integers:
        """The firm's action today."""
        return np.arange(self._actions).reshape(1, 1, 1, -1, 1)

    @property
    def state(self) -> Integers:
        """The firm's own state, which is its last action unless the game has ``own_transition``."""
        return self._own[:, None, :, None, None].copy()

    @property
    def previous(self) -> Integers:
        """The firm's action last period."""
        if not self._space.own_columns[0].startswith("previous"):
            raise ModelError("With own_transition, the state holds no last action; use s.state.")
        return self.state

    def rivals(self, action: int) -> Integers:
        """How many rivals take this action today."""
        _check_below("rivals", action, self._actions)
        return (self._rival_actions == action).sum(axis=1).reshape(1, 1, 1, 1, -1)

    def rivals_in(self, state: int) -> Integers:
        """How many rivals are in this own state; by default, took this action last period."""
        _check_below("rivals_in", state, self._space.levels)
        there = self._own == state
        return (there.sum(axis=0) - there)[:, None, :, None, None]

    def action_of(self, player: int) -> Integers:
        """What a given player, counted from 0, does today."""
        _check_below("action_of", player, self._space.players)
        if not self._by_name:
            raise _RivalsByNameNeeded
        with_own_slot = [
            np.insert(self._rival_actions, viewer, 0, axis=1)[:, player]
            for viewer in range(self._space.players)
        ]
        as_rival = np.array(with_own_slot)[:, None, None, None, :]
        return np.where(self.player == player, self.action, as_rival)

    def state_of(self, player: int) -> Integers:
        """The own state of a given player, counted from 0."""
        _check_below("state_of", player, self._space.players)
        return self._own[player].reshape(1, 1, -1, 1, 1).copy()

    def __getattr__(self, name: str) -> Floats:
        if name.startswith("_") or name not in self._space.exogenous:
            offered = [*(n for n in vars(Situation) if n[0] != "_"), *self._space.exogenous]
            raise AttributeError(f"s has no {name!r}; it has {checks.listed(offered)}")
        return self._space.cell_values[name].reshape(1, -1, 1, 1, 1).copy()


Profit = Callable[[Situation], Mapping[str, Any]]


def _check_below(method: str, value: int, limit: int) -> None:
    if checks.whole_number(f"The argument of s.{method}", value, least=0) >= limit:
        raise ModelError(f"s.{method}({value}) is out of range: use 0 to {limit - 1}.")


@dataclass(frozen=True, eq=False)
class ProfitTerms:
    """What multiplies each parameter in a firm's profit.

    Rivals' action profiles that give the same profit form one *class*. Most terms do not involve
    rivals' actions at all, and are stored without that axis.
    """

    names: tuple[str, ...]
    own: Floats  # [player, state, action, parameter], zero for the strategic parameters
    strategic: Floats  # [player, state, class, action, strategic parameter]
    strategic_columns: Integers  # their places among all parameters
    rival_class: Floats  # [profile of rivals' actions, class]: 1 where it belongs

    def expected(self, rival_profiles: Floats) -> Floats:
        """Average over ``rival_profiles[player, state, profile]``; shaped like `own`."""
        players, states, classes, actions, _ = self.strategic.shape
        class_probabilities = (rival_profiles @ self.rival_class)[:, :, None, :]
        averaged = class_probabilities @ self.strategic.reshape(players, states, classes, -1)
        terms = self.own.copy()
        terms[..., self.strategic_columns] = averaged.reshape(players, states, actions, -1)
        return terms

    def collinear(self) -> list[str]:
        """The parameters whose terms are zero, or a combination of one another, everywhere."""
        # A term's variation across classes and its mean over them are orthogonal parts.
        means = self.own.copy()
        means[..., self.strategic_columns] = self.strategic.mean(axis=2)
        variation = self.strategic - means[:, :, None][..., self.strategic_columns]
        gram = np.tensordot(means, means, (range(3), range(3))) * self.strategic.shape[2]
        block = np.ix_(self.strategic_columns, self.strategic_columns)
        gram[block] += np.tensordot(variation, variation, (range(4), range(4)))
        return names_along(split_directions(gram)[1], self.names)


def tabulate(profit: Profit, space: StateSpace) -> ProfitTerms:
    actions = space.own_transition.shape[2]
    profiles = all_profiles(actions, space.players - 1)
    try:
        distinct, class_of = np.unique(np.sort(profiles, axis=1), axis=0, return_inverse=True)
        returned = _call(profit, Situation(space, distinct, by_name=False))
    except _RivalsByNameNeeded:
        distinct, class_of = profiles, np.arange(len(profiles))
        _check_memory(space, 4 * len(distinct))
        returned = _call(profit, Situation(space, distinct, by_name=True))

    shape = (space.players, space.cells, space.profiles, actions, len(distinct))
    terms = [_checked_term(name, term, shape) for name, term in returned.items()]
    columns = np.flatnonzero([term.shape[-1] > 1 for term in terms])
    _check_memory(space, 6 * len(terms) + 2 * len(distinct) * len(columns))
    own = np.zeros((*shape[:4], len(terms)))
    strategic = np.zeros((*shape[:3], len(distinct), actions, len(columns)))
    for column, term in enumerate(terms):
        if column in columns:
            strategic[..., columns.searchsorted(column)] = term.swapaxes(3, 4)
        else:
            own[..., column] = term[..., 0]
    return ProfitTerms(
        tuple(returned),
        read_only(own.reshape(space.players, space.size, *own.shape[3:])),
        read_only(strategic.reshape(space.players, space.size, *strategic.shape[3:])),
        columns,
        np.eye(len(distinct))[class_of.ravel()],
    )


def _check_memory(space: StateSpace, numbers_per_choice: int) -> None:
    checks.fits_in_memory(
        f"The profit table for a state space of {space.size:,} states",
        space.players * space.size * space.own_transition.shape[2] * numbers_per_choice,
        "Use fewer players or terms, or s.rivals in place of s.action_of.",
    )


def _call(profit: Profit, situation: Situation) -> Mapping[str, Any]:
    try:
        with np.errstate(all="ignore"):  # a term that is not finite is refused by name below
            returned = profit(situation)
    except (ModelError, _RivalsByNameNeeded):
        raise
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        raise ModelError(
            f"The profit function failed with {type(error).__name__}: {error}\nIt works on whole "
            "arrays: use &, |, ~ and numpy.where in place of and, or, not and if, and negate a "
            "condition as -1 * condition."
        ) from error
    if not (isinstance(returned, Mapping) and returned and all(type(n) is str for n in returned)):
        raise ModelError(
            "The profit function must return a dict from each parameter's name to the term that "
            'it multiplies, such as {"entry_cost": -1 * ((s.action == 1) & (s.previous == 0))}.'
        )
    return returned


def _checked_term(name: str, value: Any, shape: tuple[int, ...]) -> Floats:
    term = checks.finite_array(f"The profit term {name!r}", value)
    term = term.reshape((1,) * len(shape)) if term.ndim == 0 else term
    fits = term.ndim == len(shape) and all(
        length in (1, full) for length, full in zip(term.shape, shape, strict=True)
    )
    if not fits:
        raise ModelError(
            f"The profit term {name!r} has shape {term.shape}; build it from the attributes of s. "
            "For a number that differs by firm, write numpy.array([...])[s.player]."
        )
    return term

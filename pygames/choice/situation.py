"""The argument of a profit function: every player, state and profile of actions, as arrays."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pygames.choice.states import StateSpace
from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.core.errors import ModelError


class RivalsByNameNeeded(Exception):
    """The profit function asked who does what, while only counts of rivals were laid out."""


class _Values(np.ndarray):
    """An array without NumPy's two silent traps for a profit: ~1 is -2, and True + True is True."""

    def __invert__(self) -> Any:
        if self.dtype != bool:
            raise ModelError("In the profit function, ~ is applied to a number; write (x == 0).")
        return np.logical_not(self)

    def __add__(self, other: Any) -> Any:
        return np.add(1 * self, other)

    __iadd__ = __add__


def _offer(array: np.ndarray) -> Any:
    """A copy for the user. A list multiplied into it lands on the extra axis, and is caught."""
    return array[..., None].copy().view(_Values)


class Situation:
    """The argument ``s`` of a profit function: every situation a firm can face, all at once.

    Each attribute is a NumPy array, and they broadcast against one another, so write the profit
    as if they were single numbers, with ``&``, ``|`` and ``~`` for and, or and not between
    conditions. Add with ``+`` or Python's ``sum``; ``numpy.sum`` would add up different situations.
    Each exogenous variable is an attribute too, under its own name. An anonymous game has no
    ``player``, ``action_of`` or ``state_of``.

    Examples
    --------
    A firm earns a margin on each consumer, which it shares with its active rivals.

    >>> from pygames import MarkovChain, choice
    >>> def profit(s):
    ...     return {"margin": s.action * s.size / (1 + s.rivals(1)),
    ...             "entry_cost": -s.action * (s.previous == 0)}
    >>> moves = {"size": MarkovChain([1, 2], [[0.9, 0.1], [0.1, 0.9]])}
    >>> choice.Game(players=3, actions=2, profit=profit, discount=0.9, exogenous=moves)
    Game with 3 players, 2 actions, 16 states, logit shocks and discount 0.9
    state: size, previous_1, previous_2, previous_3
    parameters: margin, entry_cost
    """

    def __init__(
        self, space: StateSpace, tallies: Integers, rival_actions: Integers | None = None
    ) -> None:
        # The axes are [player, state, action, what rivals do]. For the last, `tallies` counts the
        # rivals who take each action, and `rival_actions` says who they are.
        self._space, self._tallies, self._rival_actions = space, tallies, rival_actions

    @property
    def player(self) -> Integers:
        """Whose profit this is, counted from 0. Player 0 is the firm in ``action_1``."""
        self._require_names("player")
        return _offer(np.arange(self._space.players).reshape(-1, 1, 1, 1))

    @property
    def action(self) -> Integers:
        """The firm's action today."""
        return _offer(np.arange(self._space.actions).reshape(1, 1, -1, 1))

    @property
    def state(self) -> Integers:
        """The firm's own state, which is its last action unless the game has ``own_transition``."""
        return _offer(self._space.own[..., None, None])

    @property
    def previous(self) -> Integers:
        """The firm's action last period."""
        if not self._space.state_is_last_action:
            raise ModelError("With own_transition, the state holds no last action; use s.state.")
        return self.state

    def rivals(self, action: int) -> Integers:
        """How many rivals take this action today."""
        _check_below("rivals", action, self._space.actions)
        return _offer(self._tallies[:, action].reshape(1, 1, 1, -1))

    def rivals_in(self, state: int) -> Integers:
        """How many rivals are in this own state; by default, took this action last period."""
        _check_below("rivals_in", state, self._space.levels)
        return _offer(self._space.rivals_in[:, :, state, None, None])

    def action_of(self, player: int) -> Integers:
        """What a given player, counted from 0, does today."""
        self._require_names("action_of")
        _check_below("action_of", player, self._space.players)
        if self._rival_actions is None:
            raise RivalsByNameNeeded
        with_own_slot = [
            np.insert(self._rival_actions, viewer, 0, axis=1)[:, player]
            for viewer in range(self._space.players)
        ]
        as_rival = _offer(np.array(with_own_slot)[:, None, None, :])
        return as_rival + (self.player == player) * self.action

    def state_of(self, player: int) -> Integers:
        """The own state of a given player, counted from 0."""
        self._require_names("state_of")
        _check_below("state_of", player, self._space.players)
        return _offer(self._space.own[player].reshape(1, -1, 1, 1))

    def _require_names(self, attribute: str) -> None:
        if self._space.anonymous:
            raise ModelError(
                f"Anonymous firms have no names, so there is no s.{attribute}. Count rivals with "
                "s.rivals and s.rivals_in, or leave out anonymous=True."
            )

    def __getattr__(self, name: str) -> Floats:
        if name.startswith("_") or name not in self._space.exogenous:
            offered = [*(n for n in vars(Situation) if n[0] != "_"), *self._space.exogenous]
            raise AttributeError(f"s has no {name!r}; it has {checks.listed(offered)}")
        return _offer(self._space.columns[name].reshape(1, -1, 1, 1))


ProfitFunction = Callable[[Situation], Mapping[str, Any]]


def _check_below(method: str, value: int, limit: int) -> None:
    if checks.whole_number(f"The argument of s.{method}", value, least=0) >= limit:
        raise ModelError(f"s.{method}({value}) is out of range: use 0 to {limit - 1}.")

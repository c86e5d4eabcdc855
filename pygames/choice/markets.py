"""`Markets`: a game for each kind of market that the data tell apart, with one θ for all."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pygames.choice.model import Game, Model, end_to_end, is_reserved, primitives
from pygames.core import checks
from pygames.core.arrays import Floats
from pygames.core.errors import ModelError
from pygames.data.moves import read_moves


class Markets(Model):
    """Several games with one set of parameters, each played in its own kind of market.

    A market never changes kind. Kinds may differ in the profit function, in the exogenous chains
    and, if firms are anonymous, in the number of players. A parameter with the same name in two
    games is one parameter, so for a profit level that differs by kind, name that term differently
    in each game. Use it wherever a :class:`Game` goes. Its states are those of the games,
    end to end, and each kind plays an equilibrium of its own.

    Parameters
    ----------
    games
        A dict from each kind's label to its :class:`Game`. They must agree on the actions, shocks,
        discount factor and names of the state variables.
    column
        The panel's column that holds each market's label.
    shares
        How common each kind is, by label, as shares or counts. Estimation does not use them. They
        are needed to draw markets at random, and for statistics of the long run.

    Examples
    --------
    >>> from pygames import MarkovChain, choice
    >>> size = MarkovChain([1, 2], [[0.9, 0.1], [0.1, 0.9]])
    >>> games = {n: choice.entry_game(players=n, market_size=size, discount=0.9, anonymous=True)
    ...          for n in (2, 30)}
    >>> kinds = choice.Markets(games, column="players")
    >>> kinds
    2 kinds of market, by 'players', with 128 states in all
    parameters: fixed_cost, market_size, competition, entry_cost
    >>> len(kinds.games[30].states), kinds.parameters[0]
    (120, 'fixed_cost')
    """

    def __init__(
        self,
        games: Mapping[Any, Game],
        *,
        column: str = "market_type",
        shares: Mapping[Any, float] | pd.Series | None = None,
    ) -> None:
        self._games = _checked_games(games)
        first = next(iter(self._games.values()))
        if not isinstance(column, str) or is_reserved(column) or column in first.exogenous:
            raise ModelError(
                f"column={column!r} is not a name that is free for it. For a game in each market, "
                "copy the market's label into a new column."
            )
        self._column, self._given_shares = column, _checked_shares(shares, list(self._games))
        self._like(first)
        names = tuple(dict.fromkeys(name for game in games.values() for name in game.parameters))
        kinds = end_to_end(
            replace(
                primitives(game).kinds[0],
                loading=np.equal.outer(game.parameters, names).astype(float),
                labels={column: label},
            )
            for label, game in games.items()
        )
        self._primitives = replace(
            primitives(first), parameters=names, kinds=kinds, shares=self._shares
        )

    @property
    def games(self) -> dict[Any, Game]:
        """Each kind's game."""
        return dict(self._games)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of all the games' parameters, in the order in which they first appear."""
        return self._primitives.parameters

    def _shares(self, theta: Floats, given: Sequence[str]) -> Floats:
        if self._column in given or len(self._games) == 1:
            return np.ones(len(self._games))
        if self._given_shares is None:
            raise ModelError(
                "It is not known how common each kind of market is. Pass shares= to Markets, or "
                f"start from given markets, with a column {self._column!r}."
            )
        return self._given_shares

    def __repr__(self) -> str:
        states = self._primitives.shape[1]
        return (
            f"{len(self._games):,} kinds of market, by {self._column!r}, with {states:,} "
            f"states in all\nparameters: {', '.join(self.parameters)}"
        )


def potential_entrants(panel: pd.DataFrame) -> pd.Series:
    """Each market's number of players, by eq. 54 of Aguirregabiria and Mira (2007).

    It is the most incumbents and entrants that the market ever has in one period, and at least 2.
    That is a lower bound: a firm that never enters is not counted. The panel is in any layout that
    :func:`estimate` reads for anonymous firms. The result is indexed by market.

    Examples
    --------
    >>> import pandas as pd
    >>> from pygames import choice
    >>> panel = pd.DataFrame({"market": ["a", "a", "b"], "period": [1, 2, 1],
    ...                       "incumbents": [3, 4, 0], "entrants": [2, 0, 1], "exits": [1, 0, 0]})
    >>> choice.potential_entrants(panel).to_dict()
    {'a': 5, 'b': 2}
    """
    table = read_moves(panel)
    firms = pd.Series(table.firms_seen, name="players")
    return firms.groupby(pd.Index(table.frame["market"])).max().clip(lower=2)


def _checked_games(games: Any) -> dict[Hashable, Game]:
    if not (isinstance(games, Mapping) and games and all(type(g) is Game for g in games.values())):
        raise ModelError("games must be a dict from each kind of market's label to a choice.Game.")

    def features(game: Game) -> dict[str, object]:
        space = primitives(game).space
        return {
            "number of actions": game.actions,
            "shocks": game.shocks,
            "discount factor": game.discount,
            "anonymous=": game.anonymous,
            "number of players, since they have names": space.strategies,
            "state variables": list(space.columns),
            "number of own states": space.levels,
        }

    (first, expected), *others = ((label, features(game)) for label, game in games.items())
    for label, found in others:
        for name in expected:
            if found[name] != expected[name]:
                raise ModelError(
                    f"The games must agree on the {name}, but {first!r} has {expected[name]} and "
                    f"{label!r} has {found[name]}."
                )
    return dict(games)


def _checked_shares(shares: Any, labels: list[Hashable]) -> Floats | None:
    if shares is None:
        return None
    if not isinstance(shares, Mapping | pd.Series) or set(shares.keys()) != set(labels):
        raise ModelError(f"shares must map each of {checks.listed(labels)} to a number.")
    by_label = dict(shares.items())
    weights = checks.finite_array("shares", [by_label[label] for label in labels])
    if weights.ndim != 1 or (weights < 0).any() or not weights.any():
        raise ModelError("shares must be numbers that are 0 or more, and not all 0.")
    return weights / weights.sum()

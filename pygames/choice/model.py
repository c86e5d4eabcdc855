"""The description of a game."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pygames.choice import memory
from pygames.choice.anonymous import AnonymousSpace
from pygames.choice.named import NamedSpace
from pygames.choice.parts import Model, end_to_end
from pygames.choice.profit import ProfitTerms, tabulate
from pygames.choice.shocks import SHOCKS
from pygames.choice.situation import Profit, Situation
from pygames.choice.states import StateSpace
from pygames.core import checks, progress
from pygames.core.arrays import Floats, read_only
from pygames.core.errors import ModelError
from pygames.core.markov import MarkovChain
from pygames.core.memory import size

# With named firms and more states than this, applying F is quicker than factoring I - βF.
MOST_DENSE_STATES = 2000
# Multiplications to apply F once for every firm. Twelve firms in five sizes of market take 10^9.
MOST_MULTIPLICATIONS = 5 * 10**10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Game(Model):
    r"""A dynamic game in which firms choose among discrete actions.

    Each period every firm sees the state :math:`x` and its own shocks :math:`\varepsilon_i`. All
    choose at once, and firm :math:`i` earns :math:`z_i(a, x)'\theta + \varepsilon_i(a_i)`. The
    state holds the exogenous variables and each firm's own state.

    Parameters
    ----------
    players
        The number of firms. One is the single-agent model.
    actions
        The number of actions, which are 0, 1, and so on. Statistics such as ``mean_firms`` take
        action 0 to mean "out of the market".
    profit
        A function of a :class:`~pygames.choice.situation.Situation` that returns :math:`z`: a dict
        from each parameter's name to the term that it multiplies.
    discount
        The discount factor, at least 0 and below 1.
    shocks
        ``"logit"``: type I extreme value with scale 1, whose mean (Euler's constant) is part of
        every value. ``"probit"``, for two actions: normal, their difference having variance 1.
    exogenous
        A dict from name to :class:`~pygames.MarkovChain`. The variables move independently of
        each other and of the firms.
    own_transition
        ``own_transition[own state, action, next own state]`` gives probabilities, optionally with
        a first axis for a named player. By default a firm's own state is its last action.
    anonymous
        The firms are alike and play one strategy. The state is then a firm's own state and the
        number of its rivals in each, ``rivals_in_1``, ..., so it grows with ``players`` as a
        polynomial and not exponentially. Every array's player axis has length 1, and the profit
        function cannot name a firm.
    allow_collinear
        Accept terms that are zero or collinear. Such a game can be solved, but estimated only
        with some parameters held.

    Examples
    --------
    >>> from pygames import choice
    >>> def profit(s):
    ...     active = s.action == 1
    ...     return {"monopoly": active & (s.rivals(1) == 0), "duopoly": active & (s.rivals(1) == 1),
    ...             "entry": active & (s.previous == 0)}
    >>> game = choice.Game(players=2, actions=2, profit=profit, discount=0.9)
    >>> game.parameters
    ('monopoly', 'duopoly', 'entry')
    >>> game.state_index(game.states.query("previous_1 == 1")).tolist()
    [2, 3]
    """

    players: int
    actions: int
    profit: Profit
    discount: float
    shocks: str = "logit"
    exogenous: Mapping[str, MarkovChain] = field(default_factory=dict)
    own_transition: ArrayLike | None = None
    anonymous: bool = False
    allow_collinear: bool = False
    _space: StateSpace = field(init=False)
    _terms: ProfitTerms = field(init=False)

    @progress.shown("Making the game")
    def __post_init__(self) -> None:
        freeze = partial(object.__setattr__, self)
        freeze("players", checks.whole_number("players", self.players, least=1))
        freeze("actions", checks.whole_number("actions", self.actions, least=2))
        freeze("discount", checks.discount_factor(self.discount))
        if checks.one_of("shocks", self.shocks, SHOCKS) == "probit" and self.actions != 2:
            raise ModelError(f"probit shocks need two actions, not {self.actions}; use logit.")
        if not callable(self.profit):
            raise ModelError(f"profit must be a function of one argument; got {self.profit!r}.")
        if not isinstance(self.anonymous, bool | np.bool_):
            raise ModelError(f"anonymous must be True or False; got {self.anonymous!r}.")
        freeze("exogenous", _checked_exogenous(self.exogenous))
        if self.own_transition is not None:
            freeze("own_transition", _checked_own_transition(self))
        sizes = _checked_sizes(self)
        freeze("_space", _state_space(self, sizes))
        sizes = replace(sizes, moves_to_neighbours=self._space.moves_to_neighbours)
        freeze("_terms", tabulate(self.profit, self._space, sizes))
        freeze("_parts", end_to_end([(self, np.eye(len(self.parameters)), {})]))
        if not self.allow_collinear and (names := self._terms.collinear()):
            fault = "is zero everywhere" if len(names) == 1 else "are collinear"
            raise ModelError(
                f"The profit term{'s' * (len(names) > 1)} {checks.listed(names)} {fault}, so no "
                "data could give each a coefficient. Drop or correct a term (s.player counts from "
                "0), or pass allow_collinear=True and hold one with fixed= when you estimate."
            )

    @property
    def parameters(self) -> tuple[str, ...]:
        """The parameters' names, in the profit function's order."""
        return self._terms.names

    @property
    def _matrix_free(self) -> bool:
        return _is_matrix_free(self._space.roles, self._space.size)

    @property
    def _sizes(self) -> memory.Sizes:
        space, terms = self._space, self._terms
        return memory.Sizes(
            *(self.players, self.actions, space.levels, space.cells, self.anonymous),
            matrix_free=self._matrix_free,
            moves_to_neighbours=space.moves_to_neighbours,
            terms=len(terms.names),
            strategic_terms=len(terms.strategic_columns),
            classes=terms.strategic.shape[2],
        )

    def __repr__(self) -> str:
        return (
            f"Game with {self.players} {'anonymous ' * self.anonymous}"
            f"player{'s' * (self.players > 1)}, {self.actions} actions, "
            f"{self._space.size:,} states, {self.shocks} shocks and discount {self.discount:g}\n"
            f"state: {', '.join(self._space.columns)}\nparameters: {', '.join(self.parameters)}"
        )


def entry_game(
    *,
    players: int,
    market_size: MarkovChain,
    discount: float,
    shocks: str = "logit",
    anonymous: bool = False,
) -> Game:
    """The entry and exit game of Aguirregabiria and Mira (2007), eq. 48.

    Action 0 is to stay out and earn nothing but a shock. An active firm i earns, besides its
    shock, ``market_size * S - competition * log(1 + active rivals) - fixed_cost_i``, less
    ``entry_cost`` if it was out last period. S is the value of the chain ``market_size``. Anonymous
    firms share one ``fixed_cost``.

    The game has all of these parameters even where one cannot be estimated: hold ``competition``
    if there is one player, and ``market_size`` if it never varies.

    Examples
    --------
    >>> from pygames import MarkovChain, choice
    >>> size = MarkovChain([1, 2], [[0.9, 0.1], [0.1, 0.9]])
    >>> choice.entry_game(players=2, market_size=size, discount=0.95)
    Game with 2 players, 2 actions, 8 states, logit shocks and discount 0.95
    state: market_size, previous_1, previous_2
    parameters: fixed_cost_1, fixed_cost_2, market_size, competition, entry_cost
    """
    return Game(
        players=players,
        actions=2,
        profit=partial(_entry_profit, None if anonymous else players),
        discount=discount,
        shocks=shocks,
        exogenous={"market_size": market_size},
        anonymous=anonymous,
        allow_collinear=True,
    )


def _entry_profit(named_firms: int | None, s: Situation) -> dict[str, Any]:
    active = s.action
    if named_firms is None:
        fixed_costs = {"fixed_cost": -active}
    else:
        fixed_costs = {f"fixed_cost_{i + 1}": -active * (s.player == i) for i in range(named_firms)}
    return fixed_costs | {
        "market_size": active * s.market_size,
        "competition": -active * np.log1p(s.rivals(1)),
        "entry_cost": -active * (s.previous == 0),
    }


def is_reserved(name: str) -> bool:
    """Whether panels, tables of states or profit functions have their own use for a name."""
    fixed = "market|period|firm|latent_type|incumbents|entrants|exits"
    numbered = r"(action|previous|state|rivals_in|from_\d+_to)_\d+"
    return hasattr(Situation, name) or bool(re.fullmatch(f"{fixed}|{numbered}", name))


def _checked_exogenous(exogenous: Any) -> dict[str, MarkovChain]:
    if not isinstance(exogenous, Mapping):
        raise ModelError('exogenous must be a dict such as {"size": MarkovChain(values, matrix)}.')
    for name, chain in exogenous.items():
        if not isinstance(chain, MarkovChain):
            raise ModelError(f"{name} must be a pygames.MarkovChain; got {type(chain).__name__}.")
        if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
            raise ModelError(
                f"The variable name {name!r} must be a plain word, to serve as s.name."
            )
        if is_reserved(name):
            raise ModelError(f"The name {name!r} is reserved; rename this exogenous variable.")
    return dict(exogenous)


def _checked_own_transition(game: Game) -> Floats:
    given = checks.finite_array("own_transition", game.own_transition)
    levels = given.shape[-1] if given.ndim else 1
    shape, axes = (levels, game.actions, levels), "own state, action, next own state"
    if given.ndim == 4 and not game.anonymous:
        by_player = (game.players, *shape)
        return read_only(
            checks.probability_rows("own_transition", given, by_player, f"player, {axes}")
        )
    return read_only(checks.probability_rows("own_transition", given, shape, axes))


def _is_matrix_free(roles: int, states: int) -> bool:
    return roles > 1 and states > MOST_DENSE_STATES


def _checked_sizes(game: Game) -> memory.Sizes:
    """What is known before anything is built. A game that could not be solved is refused."""
    levels = game.actions if game.own_transition is None else np.shape(game.own_transition)[-1]
    cells = math.prod(len(chain.values) for chain in game.exogenous.values())
    sizes = memory.Sizes(game.players, game.actions, levels, cells, game.anonymous)
    sizes = replace(sizes, matrix_free=_is_matrix_free(sizes.roles, sizes.states))
    what = f"The state space of {checks.large_number(sizes.states)} states"
    advice = memory.to_shrink(game.anonymous)
    checks.fits_in_memory(what, sizes.space + memory.to_solve([sizes]), advice)
    if sizes.matrix_free and sizes.decisions * sizes.profiles > MOST_MULTIPLICATIONS:
        raise ModelError(
            f"{what} is too large for memory to hold its transition matrix "
            f"({size(8 * sizes.states**2)}), and working out the transitions afresh at every step "
            f"would take hours or days. {advice}"
        )
    return sizes


def _state_space(game: Game, sizes: memory.Sizes) -> StateSpace:
    by_default, roles, levels = game.own_transition is None, sizes.roles, sizes.levels
    moves = np.eye(levels) if by_default else np.asarray(game.own_transition, dtype=float)
    moves = np.broadcast_to(moves, (roles, levels, game.actions, levels))
    layout = game.exogenous, moves, "previous" if by_default else "state"
    return AnonymousSpace(*layout, game.players) if game.anonymous else NamedSpace(*layout)

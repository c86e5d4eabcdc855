"""The primitives of a game: players, actions, states, profit, shocks and discount factor.

Users hold a `Game`, `Markets` or `Mixture`. The rest of the package works with the
`ModelPrimitives` that `primitives(model)` hands out. They list one game for each kind of market.
"""

import math
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pygames.choice._fast.matrix_free import IterativeHorizon, MatrixFreeTransition
from pygames.choice.memory import Sizes
from pygames.choice.profit import Payoffs, Profit, tabulate
from pygames.choice.shocks import SHOCKS, Shocks
from pygames.choice.situation import ProfitFunction, Situation
from pygames.choice.states import AnonymousSpace, NamedSpace, StateSpace
from pygames.choice.transition import BandedHorizon, Horizon, Transition
from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers, read_only
from pygames.core.errors import ModelError
from pygames.core.markov import MarkovChain
from pygames.core.memory import size
from pygames.data.panel import label_positions, require_columns

# Multiplications to apply F once for every firm. Twelve firms in five sizes of market take 10^9.
MOST_MULTIPLICATIONS = 5 * 10**10


@dataclass(frozen=True, eq=False)
class MarketKind:
    """The game in markets of one observed kind and unobserved type, which they keep for ever."""

    space: StateSpace
    profit: Profit
    sizes: Sizes  # how much memory its computations take
    loading: Floats  # the parameters of its profit are this matrix times the model's θ
    labels: dict[str, Hashable]  # the columns and values that mark its markets in a table
    first_state: int = 0

    @cached_property
    def states(self) -> slice:
        """Its place on the model's state axis."""
        return slice(self.first_state, self.first_state + self.space.size)

    def payoffs(self, theta: Floats) -> Payoffs:
        return self.profit.at(self.loading @ theta)

    def transition(self, ccp: Floats, rivals: Floats | None = None) -> Transition:
        """Its law of motion, given the whole model's ``[player, state, action]``."""
        make = MatrixFreeTransition if self.sizes.matrix_free else Transition
        return make(
            self.space, ccp[:, self.states], None if rivals is None else rivals[:, self.states]
        )

    def horizon(self, transition: Transition, discount: float) -> Horizon:
        if self.sizes.matrix_free:
            return IterativeHorizon(transition, discount)
        return (BandedHorizon if self.sizes.banded else Horizon)(transition, discount)


def _one_kind(theta: Floats, given: Sequence[str]) -> Floats:
    return np.ones(1)


@dataclass(frozen=True, eq=False)
class ModelPrimitives:
    """What solvers and estimators know of a model. Its states are those of its kinds, in order."""

    parameters: tuple[str, ...]
    discount: float
    shocks: Shocks
    kinds: tuple[MarketKind, ...]
    # From θ and some columns of labels: each kind's share of the markets that agree with it there.
    shares: Callable[[Floats, Sequence[str]], Floats] = _one_kind

    @property
    def space(self) -> StateSpace:
        """The first kind's, for what all kinds agree on: actions, columns, and anonymity."""
        return self.kinds[0].space

    @property
    def actions(self) -> int:
        return self.space.actions

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """Of ``[player, state, action]``."""
        return self.space.strategies, self.kinds[-1].states.stop, self.actions

    @cached_property
    def largest(self) -> int:
        """The most states in one kind, which is the order of the largest matrix to factor."""
        return max(kind.space.size for kind in self.kinds)

    @cached_property
    def own(self) -> Integers:
        """``[player, state]``: the firm's own state."""
        return join([kind.space.own for kind in self.kinds])

    @cached_property
    def decisions(self) -> Integers:
        """``[state, group]``: the decision that each group of firms faces."""
        tables = []
        for kind in self.kinds:
            player, state = np.divmod(kind.space.decisions, kind.space.size)
            tables.append(player * self.shape[1] + kind.first_state + state)
        return np.concatenate(tables)

    @cached_property
    def states(self) -> pd.DataFrame:
        tables = [
            pd.DataFrame(
                {name: [label] * kind.space.size for name, label in kind.labels.items()}
                | kind.space.columns
            )
            for kind in self.kinds
        ]
        return pd.concat(tables, ignore_index=True).rename_axis("state")

    def only(self, kind: MarketKind) -> "ModelPrimitives":
        """The model of that kind of market alone. It has the same θ."""
        return ModelPrimitives(self.parameters, self.discount, self.shocks, end_to_end([kind]))

    def read_kinds(self, frame: pd.DataFrame, names: Sequence[str] | None = None) -> Integers:
        """For each row, the first kind with its labels in these columns; by default, in all."""
        names = list(self.kinds[0].labels) if names is None else names
        require_columns(frame, names)
        first, stride = np.zeros(len(frame), dtype=np.int64), len(self.kinds)
        for name in self.kinds[0].labels:  # the kinds run through every combination, in order
            labels = list(dict.fromkeys(kind.labels[name] for kind in self.kinds))
            stride //= len(labels)
            if name in names:
                first += stride * label_positions(frame, name, labels)
        return first

    def split(self, frame: pd.DataFrame) -> list[tuple[MarketKind, Integers | slice]]:
        """The kinds that a table has rows of, with those rows' positions."""
        which = self.read_kinds(frame)
        if len(self.kinds) == 1:
            return [(self.kinds[0], slice(None))]
        return [(self.kinds[k], rows) for k, rows in frame.groupby(which).indices.items()]

    def checked_ccp(self, name: str, ccp: ArrayLike) -> Floats:
        if hasattr(ccp, "ccp"):
            raise ModelError(f"{name} must be an array; pass the {type(ccp).__name__}'s .ccp.")
        return checks.probability_rows(name, ccp, self.shape, "player, state, action")

    def floats_to_respond(self, columns: int = 0, copies: int = 1) -> int:
        """The memory for `copies` of the beliefs, with `columns` things valued under one."""
        sizes = [kind.sizes for kind in self.kinds]
        work = max(columns * sum(each.column for each in sizes), *(each.work for each in sizes))
        return copies * sum(each.beliefs for each in sizes) + work

    def floats_to_solve(self) -> int:
        """The kinds are solved one at a time."""
        return max(self.floats_to_respond(), *(kind.sizes.solving for kind in self.kinds))

    def require_memory(self, what: str, floats: int, advice: str = "") -> None:
        """By default the advice is to make the game smaller."""
        what = f"{what} in {self.shape[1]:,} states"
        checks.fits_in_memory(what, floats, advice or _to_shrink(self.space.anonymous))


def end_to_end(kinds: Iterable[MarketKind]) -> tuple[MarketKind, ...]:
    """The same kinds, with the states of each numbered on from the last's."""
    placed: list[MarketKind] = []
    for kind in kinds:
        placed.append(replace(kind, first_state=placed[-1].states.stop if placed else 0))
    return tuple(placed)


def join(by_kind: Sequence[np.ndarray]) -> np.ndarray:
    """Arrays ``[player, state, ...]``, end to end along the states."""
    return by_kind[0] if len(by_kind) == 1 else np.concatenate(by_kind, axis=1)


class Model:
    """What `Game`, `Markets` and `Mixture` have in common."""

    actions: int
    discount: float
    shocks: str
    anonymous: bool
    _primitives: ModelPrimitives

    @property
    def parameters(self) -> tuple[str, ...]:
        """The parameters' names."""
        return self._primitives.parameters

    @property
    def states(self) -> pd.DataFrame:
        """A row for each state, in the order of every array's state axis."""
        return self._primitives.states.copy()

    def state_index(self, frame: pd.DataFrame) -> Integers:
        """The number of the state in each row of a table that has the columns of `states`."""
        kinds = self._primitives.split(frame)
        states = np.empty(len(frame), dtype=np.int64)
        for kind, rows in kinds:
            states[rows] = kind.first_state + kind.space.read(frame.iloc[rows])
        return states

    def _like(self, other: "Model") -> None:
        self.actions, self.discount = other.actions, other.discount
        self.shocks, self.anonymous = other.shocks, other.anonymous


def primitives(model: Model) -> ModelPrimitives:
    message = "The first argument must be a choice.Game, Markets or Mixture"
    return checks.instance(model, Model, message)._primitives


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
    profit: ProfitFunction
    discount: float
    shocks: str = "logit"
    exogenous: Mapping[str, MarkovChain] = field(default_factory=dict)
    own_transition: ArrayLike | None = None
    anonymous: bool = False
    allow_collinear: bool = False
    _primitives: ModelPrimitives = field(init=False)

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
        kind = market_kind(self.profit, _state_space(self, sizes), sizes)
        shocks = SHOCKS[self.shocks]
        freeze("_primitives", ModelPrimitives(kind.profit.names, self.discount, shocks, (kind,)))
        if not self.allow_collinear and (names := kind.profit.collinear()):
            fault = "is zero everywhere" if len(names) == 1 else "are collinear"
            raise ModelError(
                f"The profit term{'s' * (len(names) > 1)} {checks.listed(names)} {fault}, so no "
                "data could give each a coefficient. Drop or correct a term (s.player counts from "
                "0), or pass allow_collinear=True and hold one with fixed= when you estimate."
            )

    @property
    def parameters(self) -> tuple[str, ...]:
        """The parameters' names, in the profit function's order."""
        return self._primitives.parameters

    def __repr__(self) -> str:
        space = self._primitives.space
        return (
            f"Game with {self.players} {'anonymous ' * self.anonymous}"
            f"player{'s' * (self.players > 1)}, {self.actions} actions, "
            f"{space.size:,} states, {self.shocks} shocks and discount {self.discount:g}\n"
            f"state: {', '.join(space.columns)}\nparameters: {', '.join(self.parameters)}"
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


def _checked_sizes(game: Game) -> Sizes:
    """What is known before anything is built. A game that could not be solved is refused."""
    levels = game.actions if game.own_transition is None else np.shape(game.own_transition)[-1]
    exogenous = math.prod(len(chain.values) for chain in game.exogenous.values())
    sizes = Sizes(game.players, game.actions, levels, exogenous, game.anonymous)
    what = f"The state space of {checks.large_number(sizes.states)} states"
    advice = _to_shrink(game.anonymous)
    checks.fits_in_memory(what, sizes.space + sizes.solving, advice)
    if sizes.matrix_free and sizes.decisions * sizes.structures > MOST_MULTIPLICATIONS:
        raise ModelError(
            f"{what} is too large for memory to hold its transition matrix "
            f"({size(8 * sizes.states**2)}), and working out the transitions afresh at every step "
            f"would take hours or days. {advice}"
        )
    return sizes


def _state_space(game: Game, sizes: Sizes) -> StateSpace:
    by_default, levels = game.own_transition is None, sizes.levels
    moves = np.eye(levels) if by_default else np.asarray(game.own_transition, dtype=float)
    moves = np.broadcast_to(moves, (sizes.strategies, levels, game.actions, levels))
    layout = game.exogenous, moves, "previous" if by_default else "state"
    return AnonymousSpace(*layout, game.players) if game.anonymous else NamedSpace(*layout)


def market_kind(function: ProfitFunction, space: StateSpace, sizes: Sizes) -> MarketKind:
    """Tabulate a profit function, if the game can then be solved in the memory that there is."""
    sizes = replace(sizes, moves_to_neighbours=space.moves_to_neighbours)

    def check_memory(terms: int, strategic_terms: int, rival_actions: int) -> None:
        nonlocal sizes
        sizes = replace(
            sizes, terms=terms, strategic_terms=strategic_terms, rival_actions=rival_actions
        )
        checks.fits_in_memory(
            f"Solving with the profit table for a state space of {sizes.states:,} states",
            sizes.table + max(sizes.table_work, sizes.solving),
            "Use fewer players, actions or terms, or s.rivals in place of s.action_of.",
        )

    profit = tabulate(function, space, check_memory)
    return MarketKind(space, profit, sizes, np.eye(len(profit.names)), {})


def _to_shrink(anonymous: bool) -> str:
    return (
        "Use fewer players, fewer own states or a coarser exogenous grid"
        + ", or anonymous=True if the firms are alike" * (not anonymous)
        + "."
    )

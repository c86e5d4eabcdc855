"""The primitives of the entry and exit game: states, profit, potential entrants and costs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.arrays import Floats, Integers, Params
from pygames.core.errors import ModelError
from pygames.turnover.costs import Cost, CostFamily, Exponential, family
from pygames.turnover.profit import Profit, tabulate_profit
from pygames.turnover.states import StateSpace

POOL = "potential_entrants"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Model:
    r"""Identical firms that enter and leave a market, in one location or several.

    In each period incumbents earn the profit of the current state. Then all firms decide at once.
    An incumbent stays if its continuation value :math:`VC` exceeds its draw of a scrap value or
    fixed cost, which falls due next period. A potential entrant pays its entry cost today, and
    enters if that is below :math:`\beta\, VE`. It has one chance, and earns from the next period.

    For a variant of a model, use ``dataclasses.replace``.

    Parameters
    ----------
    profit
        Each firm's profit. A function receives the state variables as arrays, such as
        ``s.firms`` (or ``s.firms_1``, ``s.firms_2``) and ``s.demand``. It returns an array; or,
        if profit is linear in parameters, a dict with the term that each one multiplies; or a
        list of either, by location. A table is a DataFrame with the state variables that matter
        and ``profit`` (or ``profit_1``, ...). It needs only the states that firms can reach,
        which are more than a panel shows: see ``without_entry`` in :func:`estimate`.
    max_firms
        The largest count, or a list with one for each location. Entrants beyond it are turned
        away, and :func:`solve` warns if that matters.
    discount
        The discount factor :math:`\beta`.
    potential_entrants
        A number; a dict from number to probability, if nobody observes it; or a function of the
        state, where 2.3 means 2 or 3 with that mean. ``"observed"`` reads it from the panel's
        column ``potential_entrants``; such a model can be estimated but not solved.
    entry_cost
        A :class:`Cost`, or a list with an independent one for each location.
    extra_entry_cost
        Makes a firm's costs correlated across locations: it draws ``entry_cost`` once, and adds
        a draw from this list for each location. One entry may be ``None``, which adds nothing.
    scrap_value, fixed_cost
        Give one: a :class:`Cost`, or a list by location. A scrap value is received on leaving, and
        a fixed cost is paid for staying.
    exogenous
        From name to :class:`~pygames.MarkovChain`, or to a dict from value to share of markets for
        a trait that never changes. For variables that move together, from a tuple of names to
        ``(values, transition)``, where ``values`` has a column for each name.

    Examples
    --------
    >>> from pygames.turnover import Model, exponential, shifted_gamma
    >>> model = Model(profit=lambda s: 8 / (1 + s.firms) ** 2, max_firms=6, discount=0.9,
    ...               potential_entrants=2, entry_cost=shifted_gamma("a"),
    ...               scrap_value=exponential("sigma"))
    >>> model.parameters
    ('a', 'sigma')
    >>> model.states["firms"].tolist()
    [0, 1, 2, 3, 4, 5, 6]
    """

    profit: Callable[[Any], Any] | pd.DataFrame
    max_firms: int | Sequence[int]
    discount: float
    potential_entrants: int | Mapping[int, float] | Callable[[Any], Any] | str
    entry_cost: Cost | Sequence[Cost]
    extra_entry_cost: Sequence[Cost | None] | None = None
    scrap_value: Cost | Sequence[Cost] | None = None
    fixed_cost: Cost | Sequence[Cost] | None = None
    exogenous: Mapping[Any, Any] = field(default_factory=dict)

    _primitives: "ModelPrimitives" = field(init=False)

    def __post_init__(self) -> None:
        limits: Any = self.max_firms if np.ndim(self.max_firms) else [self.max_firms]
        if not len(limits) or not isinstance(self.exogenous, Mapping):
            raise ModelError("max_firms needs a number for each location, and exogenous a dict.")
        limits = tuple(checks.whole_number("max_firms", most, least=1) for most in limits)
        space = StateSpace(self.exogenous, limits)
        if (self.scrap_value is None) == (self.fixed_cost is None):
            raise ModelError("Give either scrap_value or fixed_cost: one draw decides who leaves.")
        name = "fixed_cost" if self.scrap_value is None else "scrap_value"
        common, own = _entry_costs(self.entry_cost, self.extra_entry_cost, len(limits))
        game = ModelPrimitives(
            space=space,
            discount=checks.discount_factor(self.discount),
            profit=tabulate_profit(self.profit, space),
            pool=_tabulate_pool(self.potential_entrants, space),
            common_entry_cost=common,
            own_entry_costs=own,
            exit_costs=_by_location(name, getattr(self, name), len(limits)),
            has_scrap_value=self.scrap_value is not None,
        )
        for cost in game.costs:
            cost.check_groups(space.columns)
            if shared := set(cost.parameters) & set(game.profit.names):
                raise ModelError(
                    f"{checks.listed(shared)} is in both profit and a cost; rename it."
                )
        object.__setattr__(self, "discount", game.discount)
        object.__setattr__(self, "_primitives", game)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters of profit, of entry, and of exit."""
        return self._primitives.parameters

    @property
    def states(self) -> pd.DataFrame:
        """A row for each state, in the order of every array."""
        return pd.DataFrame(self._primitives.space.columns).rename_axis("state")

    def state_index(self, panel: pd.DataFrame) -> Integers:
        """The row of ``states`` that each row of a panel is in."""
        return self._primitives.space.read(panel)

    def __repr__(self) -> str:
        space = self._primitives.space
        states = f"{space.size:,} states of {', '.join(space.columns)}"
        return f"Model({states}; parameters {', '.join(self.parameters) or 'none'})"


def primitives(model: Any) -> "ModelPrimitives":
    """The model as the rest of the package reads it, where it is called `game`."""
    checks.instance(model, Model, "The model must be a turnover.Model")
    return model._primitives


@dataclass(frozen=True, eq=False)
class ModelPrimitives:
    """A model's arguments, checked and tabulated. Lists have an entry for each location."""

    space: StateSpace
    discount: float
    profit: Profit
    # [state, size]: the probability of each number of potential entrants. None if a panel has it.
    pool: Floats | None
    # A firm's cost of entering a location is the common draw plus its own. Either may be absent.
    common_entry_cost: CostFamily | None
    own_entry_costs: list[CostFamily | None]
    exit_costs: list[CostFamily]  # the draws that decide who leaves
    has_scrap_value: bool  # whether those are scrap values, and not fixed costs

    @cached_property
    def costs(self) -> list[CostFamily]:
        every = self.common_entry_cost, *self.own_entry_costs, *self.exit_costs
        return [cost for cost in every if cost]

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        names = [*self.profit.names, *(name for cost in self.costs for name in cost.parameters)]
        return tuple(dict.fromkeys(names))

    @cached_property
    def positive_parameters(self) -> set[str]:
        return {name for cost in self.costs for name in cost.positive}

    @property
    def has_linear_values(self) -> bool:
        """Whether values are linear in profit and the mean draw, given the exit probabilities."""
        return all(cost.make is Exponential for cost in self.exit_costs)

    def checked_params(self, params: Params) -> dict[str, float]:
        vector = checks.parameter_vector(params, self.parameters)
        values = dict(zip(self.parameters, vector.tolist(), strict=True))
        for name in sorted(self.positive_parameters):
            checks.positive_number(f"Parameter {name!r}", values[name])
        for cost in self.costs:
            draw = cost.at(values, self.space.columns)
            if np.isnan(draw.support()[0]).any():
                raise ModelError(f"{cost} is not a distribution at the parameters {values}.")
            if cost in self.exit_costs and not np.isfinite(draw.mean()).all():
                raise ModelError(f"{cost} needs a finite mean, or firms' values are not finite.")
        return values

    def known_pool(self) -> Floats:
        if self.pool is None:
            raise ModelError(
                "To solve the game, firms must know how many potential entrants to expect in every "
                "state. Replace 'observed' by a rule, as in "
                "dataclasses.replace(model, potential_entrants=lambda s: 2 + 0.5 * s.firms)."
            )
        return self.pool

    def mean_pool(self) -> Floats:
        """The expected number of potential entrants in each state."""
        pool = self.known_pool()
        return pool @ np.arange(pool.shape[1], dtype=float)


def _by_location(name: str, given: Any, locations: int, optional: bool = False) -> list[Any]:
    costs = list(given) if isinstance(given, list | tuple) else [given] * locations
    if len(costs) != locations or not all(
        isinstance(cost, Cost) or (optional and cost is None) for cost in costs
    ):
        raise ModelError(
            f"{name} must be a Cost, such as exponential('sigma') or Cost(stats.lognorm, s=1, "
            f"scale='median'), or a list of {locations}, one for each location; got {given!r}."
        )
    return [cost and family(cost) for cost in costs]


def _entry_costs(entry: Any, extra: Any, locations: int) -> tuple[CostFamily | None, list[Any]]:
    """The draw that all locations share, and each one's own."""
    if extra is None:
        costs = _by_location("entry_cost", entry, locations)
        return (costs[0], [None]) if locations == 1 else (None, costs)
    own = _by_location("extra_entry_cost", extra, locations, optional=True)
    if not isinstance(entry, Cost) or own.count(None) > 1:
        raise ModelError(
            "With extra_entry_cost, entry_cost is the one Cost that all locations share, and at "
            "most one location goes without an extra cost."
        )
    return family(entry), own


def _tabulate_pool(given: Any, space: StateSpace) -> Floats | None:
    if isinstance(given, str):
        checks.one_of(f"{POOL}, if it is not a number, a dict or a function,", given, ["observed"])
        return None
    if callable(given):
        mean = checks.finite_array(POOL, space.per_state(POOL, given(space.namespace())))
        if mean.min() < 0 or mean.max() == 0:
            raise ModelError(f"{POOL} must be 0 or more in every state, and above 0 in some.")
        numbers = np.arange(pool_sizes(int(np.ceil(mean.max())), space))
        return np.maximum(1 - np.abs(mean[:, None] - numbers), 0)
    chances = given if isinstance(given, Mapping) else {checks.whole_number(POOL, given, 1): 1.0}
    sizes = [checks.whole_number(f"Each number of {POOL}", size, least=0) for size in chances]
    row = np.zeros(pool_sizes(max(sizes, default=0), space))
    row[sizes] = checks.probability_rows(POOL, list(chances.values()), (len(sizes),), "number")
    if not row[1:].any():
        raise ModelError(f"{POOL} must be above 0 with some probability.")
    return np.tile(row, (space.size, 1))


def pool_sizes(most: int, space: StateSpace) -> int:
    """How many sizes a pool of up to `most` can have, if memory allows them."""
    floats = 4 * (most + 1) * (space.size + (most + 1) ** space.locations)
    checks.fits_in_memory(f"A pool of {most:,} potential entrants", floats, "Use a smaller one.")
    return most + 1

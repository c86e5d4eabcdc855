"""The profit π(s, x) of the static game within a period: logit-Bertrand or Cournot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.core.errors import ConvergenceError, ModelError
from pygames.investment._fast.logit_prices import solve_margins


class Outcome(NamedTuple):
    """A stage game's equilibrium.

    ``profit``, ``quantity``, ``price`` and ``marginal_cost`` are ``[structure, firm]``, and 0 for
    no firm. ``consumer_surplus`` is ``[structure]``.

    Examples
    --------
    >>> from pygames import investment
    >>> game = investment.Cournot(marginal_cost=[2, 1], intercept=4)
    >>> outcome = game.outcome([[2, 0], [2, 2]])  # a monopoly, and a duopoly
    >>> outcome.price[:, 0].tolist(), outcome.consumer_surplus.tolist()
    ([2.5, 2.0], [1.125, 2.0])
    """

    profit: Floats
    quantity: Floats
    price: Floats
    marginal_cost: Floats
    consumer_surplus: Floats


@dataclass(frozen=True, kw_only=True)
class Bertrand:
    """Firms of different quality set prices, facing logit demand with an outside good.

    A consumer gets ``quality[level - 1] - price`` from a firm and 0 from the outside good, each
    plus a logit shock.

    Parameters
    ----------
    quality
        The mean utility of each level, from the lowest up.
    market_size, marginal_cost, fixed_cost
        The number of consumers, and a firm's cost of each unit and of each period.

    Examples
    --------
    >>> from pygames import investment
    >>> game = investment.Bertrand(quality=[5, 7], market_size=5, marginal_cost=5)
    >>> game.outcome([[2, 0], [2, 1]]).price.round(2)
    array([[7.  , 0.  ],
           [6.87, 6.15]])
    """

    quality: Sequence[float]
    market_size: float
    marginal_cost: float
    fixed_cost: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "quality", _by_level("quality", self.quality))
        checks.positive_number("market_size", self.market_size)
        checks.positive_number("marginal_cost", self.marginal_cost)
        checks.finite_number("fixed_cost", self.fixed_cost)

    @property
    def levels(self) -> int:
        """The number of levels."""
        return len(self.quality)

    def outcome(self, levels: ArrayLike) -> Outcome:
        """The Nash equilibrium at each row of ``levels[structure, firm]``, where 0 is no firm."""
        states = _checked_levels(levels, self.levels)
        profit, quantity, margin, outside = self._compete(states)
        cost = np.where(states > 0, self.marginal_cost, 0.0)
        return Outcome(profit, quantity, cost + margin, cost, -self.market_size * np.log(outside))

    def __call__(self, levels: ArrayLike) -> Floats:
        return self._compete(_checked_levels(levels, self.levels))[0]

    def _compete(self, states: Integers) -> tuple[Floats, Floats, Floats, Floats]:
        """Profits, quantities, margins and the outside share."""
        margin, share = np.zeros(states.shape), np.zeros(states.shape)
        outside = np.full(len(states), np.nan)
        solve_margins(states, np.array(self.quality) - self.marginal_cost, margin, share, outside)
        if np.isnan(outside).any():
            raise ConvergenceError(
                f"No prices were found at levels {states[np.isnan(outside)][0].tolist()}. Quality "
                "is in units of the logit shock, and should be within some hundreds of cost."
            )
        quantity = self.market_size * share
        return margin * quantity - self.fixed_cost * (states > 0), quantity, margin, outside


@dataclass(frozen=True, kw_only=True)
class Cournot:
    """Firms of different cost choose quantities of one good.

    The price is ``intercept - total quantity / market_size``. A firm whose cost is above it
    produces nothing.

    Parameters
    ----------
    marginal_cost
        The unit cost at each level, from the lowest level up.
    intercept, market_size, fixed_cost
        The demand curve, and a firm's cost of each period.

    Examples
    --------
    >>> from pygames import investment
    >>> game = investment.Cournot(marginal_cost=[2, 1], intercept=4)
    >>> game.outcome([[2, 0], [2, 2]]).quantity  # a monopoly, and a duopoly
    array([[1.5, 0. ],
           [1. , 1. ]])
    >>> investment.Model(max_firms=2, levels=game.levels, profit=game, entry_level=1).structures
    6
    """

    marginal_cost: Sequence[float]
    intercept: float
    market_size: float = 1.0
    fixed_cost: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "marginal_cost", _by_level("marginal_cost", self.marginal_cost))
        checks.positive_number("The lowest marginal_cost", min(self.marginal_cost))
        checks.positive_number("intercept", self.intercept)
        checks.positive_number("market_size", self.market_size)
        checks.finite_number("fixed_cost", self.fixed_cost)

    @property
    def levels(self) -> int:
        """The number of levels."""
        return len(self.marginal_cost)

    def outcome(self, levels: ArrayLike) -> Outcome:
        """The Nash equilibrium at each row of ``levels[structure, firm]``, where 0 is no firm."""
        states = _checked_levels(levels, self.levels)
        present, cost = states > 0, np.array([np.inf, *self.marginal_cost])[states]
        # Were the n cheapest firms to produce, the price would be their costs and the intercept,
        # averaged. One more firm lowers that average exactly when it can cover its cost.
        totals = self.intercept + np.sort(cost, axis=1).cumsum(axis=1)
        prices = totals / np.arange(2, states.shape[1] + 2)
        price = prices.min(axis=1, keepdims=True, initial=self.intercept)
        margin = np.maximum(price - cost, 0)
        return Outcome(
            self.market_size * margin**2 - self.fixed_cost * present,
            self.market_size * margin,
            price * present,
            np.where(present, cost, 0),
            self.market_size * (self.intercept - price[:, 0]) ** 2 / 2,
        )

    def __call__(self, levels: ArrayLike) -> Floats:
        return self.outcome(levels).profit


def _by_level(name: str, values: ArrayLike) -> tuple[float, ...]:
    array = checks.finite_array(name, values)
    if array.ndim != 1 or len(array) < 2:
        raise ModelError(f"{name} must be a list with a number for each of two or more levels.")
    return tuple(array.tolist())


def _checked_levels(levels: ArrayLike, top: int) -> Integers:
    states = np.asarray(levels)
    whole = states.ndim == 2 and states.dtype.kind in "iu"
    if not whole or states.min(initial=0) < 0 or states.max(initial=0) > top:
        raise ModelError(f"levels must be [structure, firm], in whole numbers from 0 to {top}.")
    return np.ascontiguousarray(states, dtype=np.int64)

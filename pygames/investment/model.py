"""The primitives of the Ericson-Pakes model: firms invest to climb a ladder, enter and leave."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import comb
from typing import Any, NamedTuple

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats, Integers, Params
from pygames.core.errors import ModelError
from pygames.investment.stage import Bertrand, Cournot

BASE_CASE = {
    "investment_cost": 1.0,
    "scrap_value": 0.1,
    "scrap_spread": 0.05,
    "entry_cost": 0.2,
    "entry_spread": 0.05,
}
MOST_LEVELS = 10_000


@dataclass(frozen=True, kw_only=True)
class Model:
    r"""An industry whose firms stand on a ladder of levels, numbered from 1.

    A period runs as follows.

    1. Every firm in the market earns its ``profit``, whether or not it will leave.
    2. Each draws a private scrap value, uniform on ``scrap_value`` ± ``scrap_spread``. If fewer
       than ``max_firms`` are in the market, one potential entrant draws a private cost, uniform on
       ``entry_cost`` ± ``entry_spread``. A spread of 0 makes the amount fixed.
    3. All decide at once. A firm leaves for good with its scrap value, or stays and invests
       :math:`a` at ``investment_cost`` a unit. The entrant pays its cost or vanishes. An
       indifferent firm stays out.
    4. Investment lifts a firm one level with probability :math:`\eta a / (1 + \eta a)`. The
       entrant is placed at ``entry_level``.
    5. With probability ``depreciation`` a common shock lowers all of them one level. A firm that
       would end off the ladder is put on its nearest end.

    The five amounts named in steps 2 and 3 are the model's ``parameters``. In the base case they
    are ``investment_cost=1``, ``scrap_value=0.1``, ``entry_cost=0.2``, and 0.05 for each spread.

    Parameters
    ----------
    max_firms, levels
        The most firms in the market, :math:`\bar n`, and the top of the ladder, :math:`K`.
    profit
        A :class:`Bertrand` or :class:`Cournot` game, or your own function. It takes whole numbers
        ``[structure, firm]``, each row in falling order with 0 for no firm, and returns profits of
        the same shape. Firms at one level must earn the same. What it gives no firm is ignored.
    discount, entry_level, efficacy, depreciation
        The discount factor :math:`\beta`, the entrant's level :math:`s^e`, the efficacy
        :math:`\eta` and the shock's probability :math:`\delta`.

    Examples
    --------
    >>> from pygames import investment
    >>> def share_of_levels(levels):
    ...     return 4 * levels**2 / (10 + (levels**2).sum(axis=1, keepdims=True))
    >>> model = investment.Model(max_firms=2, levels=6, profit=share_of_levels, entry_level=2)
    >>> model.structures
    28
    >>> model.parameters
    ('investment_cost', 'scrap_value', 'scrap_spread', 'entry_cost', 'entry_spread')
    """

    max_firms: int
    levels: int
    profit: Callable[[Integers], Any]
    discount: float = 0.925
    entry_level: int = 4
    efficacy: float = 3.0
    depreciation: float = 0.7

    def __post_init__(self) -> None:
        clean = {
            "max_firms": checks.whole_number("max_firms", self.max_firms, least=1),
            "levels": checks.whole_number("levels", self.levels, least=2),
            "discount": checks.discount_factor(self.discount),
            "entry_level": checks.whole_number("entry_level", self.entry_level, least=1),
            "efficacy": checks.positive_number("efficacy", self.efficacy),
            "depreciation": checks.finite_number("depreciation", self.depreciation),
        }
        for name, value in clean.items():
            object.__setattr__(self, name, value)
        if not self.entry_level <= self.levels <= MOST_LEVELS:
            raise ModelError(
                f"levels must be from entry_level, which is {self.entry_level}, to "
                f"{MOST_LEVELS:,}; got {self.levels}."
            )
        if not 0 <= self.depreciation <= 1:
            raise ModelError(f"depreciation is a probability; got {self.depreciation}.")
        game = checks.function(self.profit)
        if isinstance(game, Bertrand | Cournot) and game.levels != self.levels:
            raise ModelError(f"levels is {self.levels}, but the stage game lists {game.levels}.")
        _require_memory(3, self.max_firms)
        trial = np.zeros((3, self.max_firms), dtype=np.int64)
        trial[1, 0], trial[2] = self.levels, self.entry_level
        _checked_profit(game, trial)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters."""
        return tuple(BASE_CASE)

    @property
    def structures(self) -> int:
        """The number of industry structures, when the firms' names do not matter."""
        return comb(self.levels + self.max_firms, self.max_firms)


def quality_ladder(max_firms: int = 3, *, market_size: float = 5.0) -> Model:
    """The base case of Pakes and McGuire's programs, with logit demand and 19 levels of quality.

    Level :math:`s` has the index :math:`u = 3s - 7`. Quality is :math:`u` up to 12 and
    :math:`12 + \\log(2 - e^{12 - u})` above it, so that profit is bounded. Marginal cost is 5, and
    the rest are :class:`Model`'s defaults. Change any of them with ``dataclasses.replace``.

    Examples
    --------
    >>> from pygames import investment
    >>> model = investment.quality_ladder(max_firms=6)
    >>> model.structures
    177100
    >>> model.profit([[7, 4]]).round(2).tolist()  # a leader and an entrant
    [[23.81, 0.24]]
    """
    index = 3.0 * np.arange(1, 20) - 7
    quality = np.minimum(index, 12) + np.log(2 - np.exp(-np.maximum(index - 12, 0)))
    game = Bertrand(quality=quality.tolist(), market_size=market_size, marginal_cost=5.0)
    return Model(max_firms=max_firms, levels=game.levels, profit=game)


class Rules(NamedTuple):
    """A model's numbers and its parameters, in a form that compiled code can take."""

    top: int  # the highest level, K
    entry_level: int
    discount: float
    efficacy: float
    depreciation: float
    investment_cost: float
    scrap_value: float
    scrap_spread: float
    entry_cost: float
    entry_spread: float


class Play(NamedTuple):
    """Values and policies, by ``[structure, firm]``, for incumbents and the potential entrant."""

    value: Floats  # V; for the entrant, the value of entering before its cost
    active: Floats  # the probability of being in the market next period: of staying, or of entering
    success: Floats  # the probability that investment succeeds, if the firm stays

    def at(self, rows: np.ndarray | slice) -> "Play":
        return Play(self.value[rows], self.active[rows], self.success[rows])


@dataclass(frozen=True, eq=False)
class ModelPrimitives:
    """All that the family's other modules know of a model at given parameters."""

    max_firms: int
    rules: Rules
    params: dict[str, float]
    profit: Callable[[Integers], Floats]  # of structures, by [structure, firm]; checked
    stage_game: Bertrand | Cournot | None  # None if profit is the user's own function


def primitives(model: Model, params: Params | None = None) -> ModelPrimitives:
    """Check a model and its parameters. Those left out take their values in the base case."""
    checks.instance(
        model, Model, "model must be an investment.Model, such as investment.quality_ladder()"
    )
    values = BASE_CASE | checks.known_parameters({} if params is None else params, model.parameters)
    checks.positive_number("investment_cost", values["investment_cost"])
    for name in ("scrap_spread", "entry_spread"):
        if values[name] < 0:
            raise ModelError(f"{name} must be 0 or more; got {values[name]}.")
    known = model.levels, model.entry_level, model.discount, model.efficacy, model.depreciation
    return ModelPrimitives(
        model.max_firms,
        Rules(*known, *values.values()),
        values,
        partial(_checked_profit, model.profit),
        model.profit if isinstance(model.profit, Bertrand | Cournot) else None,
    )


def _require_memory(structures: int, firms: int) -> None:
    what = f"The stage game of {firms:,} firms, at {structures:,} structures,"
    checks.fits_in_memory(what, 8 * structures * firms, "Use fewer firms or levels.")


def _checked_profit(function: Callable[[Integers], Any], states: Integers) -> Floats:
    _require_memory(*states.shape)
    levels = states.astype(np.int64)
    if isinstance(function, Bertrand | Cournot):
        return function(levels)
    with np.errstate(divide="ignore", invalid="ignore"):  # as in an empty market
        given = function(levels)
    if np.shape(given) != states.shape:
        raise ModelError(
            f"profit was given levels of shape {states.shape}, that is [structure, firm], and "
            f"must return that shape; got {np.shape(given)}."
        )
    profit = np.where(states > 0, np.asarray(given, dtype=float), 0.0)
    if (bad := ~np.isfinite(profit).all(axis=1)).any():
        raise ModelError(f"profit is missing or infinite at levels {states[bad][0].tolist()}.")
    unequal = (np.diff(states) == 0) & ~np.isclose(profit[:, 1:], profit[:, :-1], rtol=1e-6)
    if (bad := unequal.any(axis=1)).any():
        raise ModelError(
            f"Firms at one level must earn the same, but at levels {states[bad][0].tolist()} "
            f"profit gives {profit[bad][0].tolist()}. Let it depend on levels, not on columns."
        )
    return profit

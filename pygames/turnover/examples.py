"""The Cournot and the motel models of Pakes, Ostrovsky and Berry (2007), section 5.

The article leaves out the discount factor, the range of demand, the first example's number of
potential entrants and the second's demand and costs. The defaults are our calibration, and read
its sigma as a mean. `papers.pakes_ostrovsky_berry` has the designs that we infer from its tables.
"""

from typing import Any

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats
from pygames.core.errors import ModelError
from pygames.turnover.costs import exponential, shifted_gamma
from pygames.turnover.model import Model

GROWTH = 0.05
GROWTH_TRANSITION = np.array([[0.75, 0.25, 0.0], [0.25, 0.5, 0.25], [0.0, 0.25, 0.75]])


def cournot_model(
    *,
    discount: float = 0.9,
    potential_entrants: Any = 6,
    levels: int = 45,
    highest: float = 1.9,
    max_firms: int = 19,
) -> Model:
    r"""One location, where each of :math:`n` Cournot competitors earns :math:`2 e^{2S}/(1+n)^2`.

    Log ``demand`` :math:`S` has ``levels`` values, 0.05 apart and up to ``highest``. Its
    ``growth`` is -0.05, 0 or 0.05, and persists. The parameters are ``a``, of the
    :func:`shifted_gamma` entry cost, and the mean scrap value ``sigma``. The article sets them to
    0.3 and 0.75. The defaults are our calibration to the counts of firms and states that it prints.

    Examples
    --------
    >>> from pygames import turnover
    >>> turnover.cournot_model()
    Model(2,700 states of demand, growth, firms; parameters a, sigma)
    >>> len(turnover.cournot_model(levels=10, max_firms=9).states)
    300
    """
    return Model(
        profit=_cournot_profit,
        max_firms=max_firms,
        discount=discount,
        potential_entrants=potential_entrants,
        entry_cost=shifted_gamma("a"),
        scrap_value=exponential("sigma"),
        exogenous=_demand(levels, highest),
    )


def _cournot_profit(s: Any) -> Floats:
    return 2 * np.exp(2 * s.demand) / (1 + s.firms) ** 2


def motel_model(
    *,
    discount: float = 0.9,
    quality: tuple[float, float] = (1.0, 2.0),
    marginal_cost: tuple[float, float] = (0.1, 1.2),
    fixed_cost: tuple[float, float] = (0.1, 0.5),
    levels: int = 30,
    highest: float = 3.5,
    max_firms: tuple[int, int] = (7, 4),
) -> Model:
    """Two locations: motels of low and of high quality, which compete in quantities.

    A traveller gets ``quality`` times income, less the price; income is exponential with mean one.
    ``demand`` is the log of the number of travellers, and moves as in :func:`cournot_model`. There
    are 0 to 3 potential entrants, with equal probability. A low-quality motel costs a
    :func:`shifted_gamma` draw with parameter ``a_1``, and a high-quality one that plus a draw with
    ``a_2``. Mean scrap values are ``sigma_1`` and ``sigma_2``. The article sets the four to 0.3,
    0.3, 1 and 0.5. The defaults are our calibration to the counts of states that it prints.

    Examples
    --------
    >>> from pygames import turnover
    >>> model = turnover.motel_model()
    >>> model.parameters
    ('a_1', 'a_2', 'sigma_1', 'sigma_2')
    >>> list(model.states)
    ['demand', 'growth', 'firms_1', 'firms_2']
    """
    pairs = {"quality": quality, "marginal_cost": marginal_cost, "fixed_cost": fixed_cost}
    for name, pair in (pairs | {"max_firms": max_firms}).items():
        if checks.finite_array(name, pair).shape != (2,):
            raise ModelError(f"{name} must be a pair: low quality, then high; got {pair!r}.")
    (low, high), (cheap, dear) = quality, marginal_cost
    if not (0 < low < high and 0 <= cheap / low < dear / high):
        raise ModelError(
            "quality must be positive and rising, and marginal_cost must rise more than in "
            "proportion to it, or low-quality motels sell nothing."
        )

    def profit(s: Any) -> list[Floats]:
        pairs, which = np.unique(np.c_[s.firms_1, s.firms_2], axis=0, return_inverse=True)
        margins = np.array([motel_stage_game(pair, quality, marginal_cost) for pair in pairs])
        return list((np.exp(s.demand)[:, None] * margins[which.ravel()] - fixed_cost).T)

    return Model(
        profit=profit,
        max_firms=max_firms,
        discount=discount,
        potential_entrants=dict.fromkeys(range(4), 0.25),
        entry_cost=shifted_gamma("a_1"),
        extra_entry_cost=[None, shifted_gamma("a_2")],
        scrap_value=[exponential("sigma_1"), exponential("sigma_2")],
        exogenous=_demand(levels, highest),
    )


def motel_stage_game(firms: Any, quality: Any, cost: Any) -> tuple[float, float]:
    """Each kind of motel's variable profit per traveller, in the Cournot equilibrium.

    If a share Q of travellers take a room and wQ a good one, prices are -u1 log Q and that less
    (u2 - u1) log wQ. The low-quality first-order condition gives Q from w, and the other gives w.
    """
    from scipy.optimize import brentq

    (n_low, n_high), (low, high), step = firms, quality, quality[1] - quality[0]
    if n_low == 0 or n_high == 0:
        alone = [
            d / n**2 * np.exp(-c / d - 1 / n) if n else 0.0
            for n, d, c in zip(firms, quality, cost, strict=True)
        ]
        return alone[0], alone[1]

    def log_rooms(w: float) -> float:
        return -cost[0] / low - (1 - w) / n_low

    def markup_high(w: float) -> float:
        return (low * w + step) / n_high

    w = brentq(
        lambda w: -high * log_rooms(w) - step * np.log(w) - cost[1] - markup_high(w),
        1e-300,
        1.0,
        xtol=1e-15,
    )
    rooms = np.exp(log_rooms(w))
    return low * rooms * ((1 - w) / n_low) ** 2, markup_high(w) * rooms * w / n_high


def _demand(levels: int, highest: float) -> dict[Any, Any]:
    """Footnote 21: growth that would carry demand off its grid becomes zero growth."""
    checks.whole_number("levels", levels, least=2)
    checks.fits_in_memory(f"Demand with {levels:,} levels", 30 * levels**2, "Use fewer levels.")
    transition = np.zeros((levels, 3, levels, 3))
    for level in range(levels):
        for move in (-1, 0, 1):
            made = move if 0 <= level + move < levels else 0
            transition[level, :, level + made, 1 + made] += GROWTH_TRANSITION[:, 1 + move]
    grid = checks.finite_number("highest", highest) - GROWTH * np.arange(levels)[::-1]
    values = [(round(z, 12), GROWTH * move) for z in grid for move in (-1, 0, 1)]
    return {("demand", "growth"): (values, transition.reshape(3 * levels, -1))}

"""Recover σ_W, θ_E and π from Pr(n' | n, S): Theorem 2 of Abbring, Campbell, Tilly and Yang."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from pygames.core import checks, progress
from pygames.core.arrays import Floats, read_only
from pygames.core.errors import ModelError
from pygames.core.markov import MarkovChain
from pygames.free_entry.bellman import continuation
from pygames.free_entry.transition import mixing_integral, transition_table

SCALES = (1e-3, 30.0)
# Thresholds closer than this, in standard deviations, are taken to be equal.
TIE = 1e-8
# Inverting the demand chain multiplies rounding errors of about 1e-14 by its condition number.
WORST_CONDITION = 1e10


@dataclass(frozen=True, eq=False, repr=False)
class Primitives:
    """What :func:`identify` returns.

    Attributes
    ----------
    shock_scale, sunk_cost : float
    survival_value : numpy.ndarray
        ``[firms - 1, demand]``.
    expected_surplus : numpy.ndarray
        ``[firms - 1, demand]``: next period's surplus, as expected at today's demand.
    residual : float
        The largest gap between the given probabilities and those that these primitives imply. The
        argument uses only some of them, so a gap is evidence against the model.

    Examples
    --------
    >>> from pygames import free_entry
    >>> model = free_entry.Model(max_firms=2, demand_grid=[1, 2, 4], discount=0.95)
    >>> truth = dict(k_1=1.8, k_2=1.4, sunk_cost=10, shock_scale=1, drift=0, volatility=0.3)
    >>> solved = free_entry.solve(model, truth)
    >>> found = free_entry.identify(solved.transition, demand=solved.demand, discount=0.95)
    >>> found.surplus.round(4).tolist()
    [[1.8, 3.6, 7.2], [0.7, 1.4, 2.8]]
    >>> found.residual < 1e-10
    True
    """

    shock_scale: float
    sunk_cost: float
    survival_value: Floats
    expected_surplus: Floats
    residual: float
    _chain: Floats

    @cached_property
    def surplus(self) -> Floats:
        """``[firms - 1, demand]``. It can be had only if the demand chain can be inverted."""
        sizes = np.linalg.svd(self._chain, compute_uv=False)
        if sizes[-1] * WORST_CONDITION < sizes[0]:
            raise ModelError(
                "The demand chain is singular, or nearly so: different surplus functions have the "
                "same expectation, and firms act only on that. Use expected_surplus."
            )
        return read_only(np.linalg.solve(self._chain, self.expected_surplus.T).T.astype(float))

    def __repr__(self) -> str:
        return (
            f"Recovered: shock_scale {self.shock_scale:.6g}, sunk_cost {self.sunk_cost:.6g}, "
            f"residual {self.residual:.0e}"
        )


@progress.shown("Identifying")
def identify(transition: ArrayLike, *, demand: MarkovChain, discount: float) -> Primitives:
    """Recover the primitives from population probabilities, with no form assumed for the surplus.

    Entry into an empty market and a monopolist's survival give every threshold, in units of the
    shock scale. How often several firms all leave at once, by mixing, gives the scale. This proves
    identification; with sample frequencies, use :func:`estimate`.

    Parameters
    ----------
    transition
        ``[demand, firms, next firms]``, for two or more firms.
    demand
        The demand chain.
    discount
        The discount factor, which the probabilities do not reveal.

    Examples
    --------
    >>> import numpy as np
    >>> from pygames import free_entry
    >>> model = free_entry.Model(max_firms=2, demand_grid=np.geomspace(0.5, 5, 50), discount=0.95)
    >>> truth = dict(k_1=1.8, k_2=1.4, sunk_cost=10, shock_scale=1, drift=0, volatility=0.05)
    >>> solved = free_entry.solve(model, truth)
    >>> found = free_entry.identify(solved.transition, demand=solved.demand, discount=0.95)
    >>> round(found.sunk_cost, 6), round(found.shock_scale, 6)
    (10.0, 1.0)
    """
    if not isinstance(demand, MarkovChain):
        raise ModelError("demand must be a pygames.MarkovChain, such as equilibrium.demand.")
    discount = checks.positive_number("discount", checks.discount_factor(discount))
    table = checks.finite_array("transition", transition)
    size = table.shape[-1] if table.ndim else 0
    shape = len(demand.values), size, size
    table = checks.probability_rows("transition", table, shape, "demand, firms, next firms")
    if size < 3:
        raise ModelError("The shock scale is identified by mixing, which takes two or more firms.")

    entry = np.array([_probit_of_at_least(table[:, 0], firms) for firms in range(1, size)])
    wedges = _probit_of_at_least(table[:, 1], 1) - entry[0]
    wedge = max(float(np.median(wedges)), 0.0)
    survival = entry + wedge
    scale = _shock_scale(survival, table)
    sunk_cost = float(np.expm1(scale * wedge))
    values = np.exp(scale * survival - scale**2 / 2)
    later = continuation(values[None], sunk_cost, scale)[0] @ demand.transition.T
    residual = float(np.abs(transition_table(values, sunk_cost, scale) - table).max())
    expected = read_only(values / discount - later)
    return Primitives(scale, sunk_cost, read_only(values), expected, residual, demand.transition)


def _probit_of_at_least(rows: Floats, firms: int) -> Floats:
    fewer, more = rows[:, :firms].sum(axis=1), rows[:, firms:].sum(axis=1)
    if (certain := np.flatnonzero(np.minimum(fewer, more) == 0)).size:
        raise ModelError(
            f"At demand point {certain[0]}, a move to {firms} or more firms has probability 0 or "
            "1, which reveals no threshold. Give population probabilities, not frequencies."
        )
    return np.where(more < fewer, ndtri(more), -ndtri(fewer))


def _shock_scale(survival: Floats, table: Floats) -> float:
    """Match the probability that the fewest firms that ever mix all leave, where it is largest."""
    from scipy.optimize import brentq

    points = np.arange(len(table))
    differs = survival[0] - survival > TIE
    firms = differs.argmax(axis=0) + 1
    excess = differs.any(axis=0) * (table[points, firms, 0] - table[:, 1, 0])
    if excess.max() <= 0:
        raise ModelError(
            "Several firms are never likelier to all leave than a monopolist is. So they never "
            "mix, and the shock scale is not identified."
        )
    point = excess.argmax()

    def gap(scale: float) -> float:
        values = np.exp(scale * survival[None, : firms[point], point] - scale**2 / 2)
        all_leave = mixing_integral(values, np.eye(1, firms[point] + 1), scale)[0]
        return float(all_leave[0] / excess[point] - 1)

    low, high = SCALES[0], min(SCALES[1], 200 / np.abs(survival[:, point]).max())
    if gap(low) * gap(high) > 0:
        raise ModelError(
            f"No shock scale from {low} to {high:.3g} explains how often {firms[point]} firms all "
            f"leave at demand point {point}. These probabilities are not from this model."
        )
    return float(brentq(gap, low, high, xtol=1e-14))

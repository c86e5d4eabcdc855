"""Solve v_n = β F_S [π_n + h(v_n) − L_n] from the most firms down to one, and differentiate it.

Here v_n is the value of each of n firms that have paid to stay, as a vector over demand, and F_S is
the demand chain. The option to stay again is worth h(v) = E max(0, v − e^W). Entrants are expected
to take L_n = Σ_{m > n} p_m (v_{m−1} − v_m), where p_m is the probability that an m-th firm enters.

Newton's steps and the derivatives both solve with I − β F_S diag(h'(v_n) − p_{n+1}). It is banded,
since demand moves only a few grid points at a time. Arrays are ``[market, firms - 1, demand]``, for
markets that differ only in their surplus.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pygames.core import checks
from pygames.core.arrays import Floats, read_only
from pygames.core.errors import ConvergenceError
from pygames.core.maximize import TINY
from pygames.free_entry._fast.interpolation import Interpolant, interpolate
from pygames.free_entry._fast.kernels import bandwidth, solve_band
from pygames.free_entry.model import COMMON, ModelPrimitives
from pygames.free_entry.profit import multipliers
from pygames.free_entry.transition import demand_chain, normal_density, threshold

NEWTON_STEPS = 100
# Newton's error is about the square of its last step, so this leaves only rounding.
LAST_STEP = 1e-8


class DemandProcess(NamedTuple):
    """F_S, and its derivatives."""

    chain: Floats
    in_drift: Floats
    in_volatility: Floats
    band: int  # the most grid points that it moves, to rounding
    rough_band: int  # enough for Newton's steps, since the next corrects what one omits


@lru_cache(maxsize=1)  # most of an estimator's trials share one demand process
def _demand_process(game: ModelPrimitives, drift: float, volatility: float) -> DemandProcess:
    chain, in_drift, in_volatility = read_only(demand_chain(game.grid, drift, volatility))
    bands = bandwidth(chain, 1e-15), bandwidth(chain, 1e-9)
    return DemandProcess(chain, in_drift, in_volatility, *bands)


class BellmanPartials(NamedTuple):
    """Partial derivatives of the equation, each with the other values and parameters held.

    The last two are ``[market, firms - 1, parameter, demand]``. Their parameters are only those
    that bear on one market, and `Bellman.in_theta` says which.
    """

    in_own_value: Floats  # of the bracket, in v_n
    in_later_value: Floats  # of the bracket, in v_m; it is the same for every n below m
    inside: Floats  # of the bracket, in the parameters
    outside: Floats  # of the right side, in the parameters, with the bracket held


class Bellman:
    """The equations above, at one θ."""

    def __init__(self, game: ModelPrimitives, theta: Floats) -> None:
        self.game, self.theta = game, game.split(theta)
        self.demand = _demand_process(game, self.theta.drift, self.theta.volatility)
        self.discounted = game.discount * self.demand.chain

    def solve(self, surplus: Floats, start: Floats | None = None) -> tuple[Floats, int]:
        """The values, and the number of Newton steps taken."""
        values, steps, scale = np.empty_like(surplus), 0, self.theta.shock_scale
        # v_{n+1}, p_{n+1} and L_{n+1}, which are zero in a full market.
        above = entry = loss = np.zeros(surplus[:, 0].shape)
        for row in reversed(range(surplus.shape[1])):
            value = above if start is None else start[:, row]
            known = surplus[:, row] + entry * above - loss
            # The right side is convex in the value, so Newton's method converges from any start.
            for _ in range(NEWTON_STEPS):
                z = threshold(value, scale)
                slope = ndtr(z) - entry
                gap = (known + slope * value - ndtr(z - scale)) @ self.discounted.T - value
                step = solve_band(self.discounted, slope, gap[:, None], self.demand.rough_band)
                value, steps = np.maximum(value + step[:, 0], TINY), steps + 1
                if (np.abs(step[:, 0]) <= LAST_STEP * (value + 1e-6)).all():
                    break
            else:
                raise ConvergenceError(
                    f"The value of {row + 1} firms did not settle in {NEWTON_STEPS} Newton steps. "
                    "Check that the surplus is of a sensible size, and the discount not almost 1."
                )
            loss = loss + entry * (value - above)
            values[:, row] = above = value
            entry = ndtr(threshold(value / (1 + self.theta.sunk_cost), scale))
        return values, steps

    def solve_markets(
        self, surplus: Floats, index: Floats, last: Interpolant | None = None
    ) -> Interpolant:
        """The values of markets whose surplus is exp(`index`) times this ``[firms - 1, demand]``.

        Covariates Y act only through the index b'Y, in which values are smooth. So the game is
        solved at a few indices, starting from the `last` solution, and the rest are interpolated.
        """

        def solve(nodes: Floats, start: Floats | None) -> Floats:
            return self.solve(multipliers(nodes) * surplus, start)[0]

        def require_memory(nodes: int, weights: int) -> None:
            floats = nodes * floats_per_market(self.game) + 3 * weights
            advice = "Round the covariates so that markets share them, or use fewer grid points."
            checks.fits_in_memory(f"Solving {nodes:,} kinds of market", floats, advice)

        multipliers(index)  # refuses the same extremes wherever the nodes fall
        return interpolate(solve, index, require_memory, last)

    def right_side(self, surplus: Floats, values: Floats) -> Floats:
        later = continuation(values, self.theta.sunk_cost, self.theta.shock_scale)
        return _times(self.discounted, surplus + later)

    def partials(self, group: int, index: Floats, values: Floats) -> BellmanPartials:
        """For markets of one group, each with its `index` b'Y."""
        game, sunk_cost, scale = self.game, self.theta.sunk_cost, self.theta.shock_scale
        own, factors = self.theta.surplus[group], multipliers(index)
        surplus = factors * game.surplus.table(own, game.firms, game.grid)
        z = threshold(values, scale)
        z_entry, fall = z - np.log1p(sunk_cost) / scale, _falls(values)
        stay, entry, next_entry = ndtr(z), ndtr(z_entry), np.zeros(values.shape)
        next_entry[:, :-1] = entry[:, 1:]
        bracket = surplus + values * stay - ndtr(z - scale) - _sum_above(entry * fall)
        in_threshold = normal_density(z_entry) * fall  # of L_n, in an m-th firm's entry threshold

        count = len(COMMON) + len(own) + bool(game.covariates)
        inside, outside = np.zeros((2, *values.shape[:2], count, values.shape[2]))
        at, in_own = COMMON.index, game.surplus.slopes(own, game.firms, game.grid).swapaxes(1, 2)
        inside[:, :, at("sunk_cost")] = _sum_above(in_threshold) / (scale * (1 + sunk_cost))
        inside[:, :, at("shock_scale")] = normal_density(z - scale)
        inside[:, :, at("shock_scale")] -= _sum_above(in_threshold * (1 - z_entry / scale))
        outside[:, :, at("drift")] = game.discount * _times(self.demand.in_drift, bracket)
        outside[:, :, at("volatility")] = game.discount * _times(self.demand.in_volatility, bracket)
        inside[:, :, len(COMMON) : len(COMMON) + len(own)] = factors[..., None] * in_own
        if game.covariates:
            inside[:, :, -1] = surplus
        in_later_value = entry - next_entry - in_threshold / (scale * values)
        return BellmanPartials(stay - next_entry, in_later_value, inside, outside)

    def value_slopes(self, partials: BellmanPartials) -> Floats:
        """``[market, firms - 1, parameter, demand]``: dv/dθ, by the implicit function theorem."""
        slopes = np.empty_like(partials.inside)
        through_later = np.zeros(slopes[:, 0].shape)  # how the values of more firms move L_n
        for row in reversed(range(slopes.shape[1])):
            direct = _times(self.discounted, partials.inside[:, row] + through_later)
            direct += partials.outside[:, row]
            weights = partials.in_own_value[:, row].copy()
            slopes[:, row] = solve_band(self.discounted, weights, direct, self.demand.band)
            through_later += partials.in_later_value[:, row, None] * slopes[:, row]
        return slopes

    def in_theta(self, slopes: Floats, group: int, covariates: Floats) -> Floats:
        """Derivatives in all of θ, from `slopes` in the parameters that bear on one market.

        Those are on the last axis: the `COMMON` ones, those of its group's surplus, and the index
        b'Y if there are covariates.
        """
        position = self.game.position
        places = [*(getattr(position, name) for name in COMMON), *position.surplus[group]]
        result = np.zeros((*slopes.shape[:-1], len(self.game.names)))
        result[..., places] = slopes[..., : len(places)]
        result[..., position.coefficients] = slopes[..., -1:] * covariates
        return result


def continuation(values: Floats, sunk_cost: float, shock_scale: float) -> Floats:
    """h(v_n) − L_n: what an incumbent expects after its surplus, before it sees the cost shock."""
    z, entry = (
        threshold(values, shock_scale),
        ndtr(threshold(values / (1 + sunk_cost), shock_scale)),
    )
    return values * ndtr(z) - ndtr(z - shock_scale) - _sum_above(entry * _falls(values))


def floats_per_market(game: ModelPrimitives) -> int:
    """The peak of memory in solving a market, and differentiating its values."""
    return game.max_firms * len(game.grid) * (5 * (len(game.surplus.names) + len(COMMON) + 1) + 6)


def _falls(values: Floats) -> Floats:
    """v_{m−1} − v_m, and zero for a monopolist."""
    return -np.diff(values, axis=1, prepend=values[:, :1])


def _sum_above(terms: Floats) -> Floats:
    """For each n, the sum over m > n."""
    sums = np.zeros(terms.shape)
    for row in reversed(range(1, terms.shape[1])):
        sums[:, row - 1] = sums[:, row] + terms[:, row]
    return sums


def _times(matrix: Floats, array: Floats) -> Floats:
    """Apply a matrix to the last axis, in one product."""
    return (array.reshape(-1, len(matrix)) @ matrix.T).reshape(array.shape)

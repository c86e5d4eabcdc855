"""Post-survival values, from the most firms down to one, and their derivatives.

With F_S the demand chain, the value of each of n firms solves

    v_n = β F_S [ π_n + h(v_n) - L_n ],      L_n = Σ_{m > n} e_m (v_{m-1} - v_m),

where h(v) = E max(0, v - exp W) is the option to stay, e_m is the probability that an m-th firm
would enter, and so L_n is what entrants are expected to take. Arrays are
``[market, firms - 1, demand]``, for markets that differ only in their surplus.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pygames.core.arrays import Floats, read_only
from pygames.core.errors import ConvergenceError
from pygames.core.speed import kernel
from pygames.free_entry import demand
from pygames.free_entry.band import solve_band, width
from pygames.free_entry.model import Specification, Theta
from pygames.free_entry.normal import ROOT_HALF, TINY, threshold

NEWTON_STEPS = 100
# Newton's error is about the square of its last step, so this leaves only rounding.
LAST_STEP = 1e-8


class Process(NamedTuple):
    chain: Floats
    discounted: Floats
    slopes: Floats  # the chain's derivatives in the drift and in the volatility
    band: int  # the most grid points that it moves, to rounding
    rough_band: int  # enough for Newton's steps, since the next corrects what one omits


@lru_cache(maxsize=1)  # most of an estimator's trials share one demand process
def _demand_process(spec: Specification, drift: float, volatility: float) -> Process:
    chain = read_only(demand.transition(spec.grid, drift, volatility))
    bands = width(chain[0], 1e-15), width(chain[0], 1e-9)
    return Process(chain[0], read_only(spec.discount * chain[0]), chain[1:], *bands)


class Bellman:
    """The equations above, at given costs and a given demand process."""

    def __init__(self, spec: Specification, parts: Theta) -> None:
        self.parts, self.discount = parts, spec.discount
        self.process = _demand_process(spec, parts.drift, parts.volatility)
        self.chain, self.discounted = self.process.chain, self.process.discounted

    def solve(self, surplus: Floats, start: Floats | None = None) -> tuple[Floats, int]:
        """The values, and the number of Newton steps taken."""
        values, steps, scale = np.empty_like(surplus), 0, float(self.parts.shock_scale)
        above = entry = loss = np.zeros(surplus[:, 0].shape)
        for row in reversed(range(surplus.shape[1])):
            value = (above if start is None else start[:, row]).copy()
            known = surplus[:, row] + entry * above - loss
            # The right side is convex in the value, so Newton's method converges from any start.
            for _ in range(NEWTON_STEPS):
                payoff, slope = _bracket(value, known, entry, scale)
                gap, steps = (payoff @ self.discounted.T - value)[:, None], steps + 1
                if _advance(
                    value, solve_band(self.discounted, slope, gap, self.process.rough_band)
                ):
                    break
            else:
                raise ConvergenceError(
                    f"The value of {row + 1} firms did not settle in {NEWTON_STEPS} Newton steps. "
                    "Check that the surplus is of a sensible size, and the discount not almost 1."
                )
            loss = loss + entry * (value - above)
            values[:, row] = above = value
            entry = ndtr(self.entry_threshold(value)) if row else entry
        return values, steps

    def entry_threshold(self, values: Floats) -> Floats:
        return threshold(values / (1 + self.parts.sunk_cost), self.parts.shock_scale)

    def payoffs(self, surplus: Floats, values: Floats) -> Floats:
        """The bracket in the equation, for every number of firms."""
        return surplus + continuation(values, self.parts.sunk_cost, self.parts.shock_scale)

    def linearize(self, surplus: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Partial derivatives, each with the other values and parameters held.

        First, the bracket's in v_n. Second, the bracket's in v_m, which is the same for every n
        below m. Third, the whole right side's in sunk cost, shock scale, drift and volatility, on
        a last axis.
        """
        own, from_above, in_costs, payoffs = self._partials(surplus, values)
        direct = [times(self.discounted, each) for each in in_costs]
        return own, from_above, np.stack([*direct, *self._in_process(payoffs)], axis=-1)

    def slopes(self, surplus: Floats, values: Floats, changes: Floats) -> Floats:
        """Derivatives of the values, by the implicit function theorem.

        They are ``[market, firms - 1, parameter, demand]``, as are `changes`, those of the surplus
        in some parameters. The four of `linearize` follow them.
        """
        own, from_above, in_costs, payoffs = self._partials(surplus, values)
        in_bracket = np.concatenate([changes, np.moveaxis(in_costs, 0, 2)], axis=2)
        markets, most, count, size = in_bracket.shape
        slopes = np.zeros((most, markets, count + 2, size))
        slopes[:, :, count:] = self._in_process(payoffs).transpose(2, 1, 0, 3)
        passed_down = np.zeros(slopes.shape[1:])
        for row in reversed(range(most)):
            moved = passed_down.copy()
            moved[:, :count] += in_bracket[:, row]
            slopes[row] += times(self.discounted, moved)
            solve_band(self.discounted, own[:, row].copy(), slopes[row], self.process.band)
            passed_down += from_above[:, row, None] * slopes[row]
        return slopes.swapaxes(0, 1)

    def _partials(self, surplus: Floats, values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The bracket's derivatives in v_n, in v_m and in the two costs; and the bracket itself."""
        costs = float(self.parts.sunk_cost), float(self.parts.shock_scale)
        found = _differentiate(np.ascontiguousarray(values), *costs)
        return found[0], found[1], found[2:4], surplus + found[4]

    def _in_process(self, payoffs: Floats) -> Floats:
        return self.discount * np.array([times(slope, payoffs) for slope in self.process.slopes])


def option_value(value: Floats, shock_scale: float) -> tuple[Floats, Floats]:
    """h(v), and its derivative, which is the probability that staying pays."""
    z = threshold(value, shock_scale)
    stay = ndtr(z)
    return value * stay - ndtr(z - shock_scale), stay


def continuation(values: Floats, sunk_cost: float, shock_scale: float) -> Floats:
    """h(v_n) - L_n: what an incumbent expects after its surplus, before it sees the cost shock."""
    entry = ndtr(threshold(values / (1 + sunk_cost), shock_scale))
    taken = entry * (np.roll(values, 1, axis=1) - values)
    return option_value(values, shock_scale)[0] - _sum_above(taken)


def times(matrix: Floats, array: Floats) -> Floats:
    """Apply a matrix to the last axis, in one product."""
    return (array.reshape(-1, len(matrix)) @ matrix.T).reshape(array.shape)


def _sum_above(terms: Floats) -> Floats:
    sums = np.zeros_like(terms)
    sums[:, :-1] = terms[:, :0:-1].cumsum(axis=1)[:, ::-1]
    return sums


@kernel
def _bracket(value: Floats, known: Floats, entry: Floats, scale: float) -> tuple[Floats, Floats]:
    """For one number of firms: the bracket, given its `known` part, and its slope in the value."""
    payoff, slope = np.empty(value.shape), np.empty(value.shape)
    for market in range(len(value)):
        for point, v in enumerate(value[market]):
            z = math.log(max(v, TINY)) / scale + scale / 2
            slope[market, point] = math.erfc(-z * ROOT_HALF) / 2 - entry[market, point]
            cost = math.erfc((scale - z) * ROOT_HALF) / 2
            payoff[market, point] = known[market, point] + v * slope[market, point] - cost
    return payoff, slope


@kernel
def _advance(value: Floats, step: Floats) -> bool:
    """Add Newton's step to the values, and say whether it was the last."""
    settled = True
    for market in range(len(value)):
        for point, change in enumerate(step[market, 0]):
            value[market, point] = moved = max(value[market, point] + change, TINY)
            settled &= abs(change) <= LAST_STEP * (moved + 1e-6)
    return settled


@kernel
def _differentiate(values: Floats, sunk_cost: float, scale: float) -> Floats:
    """h(v_n) - L_n, after its derivatives in v_n, in v_m, in the sunk cost and in the scale."""

    def density(z: float) -> float:
        return math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    found, barrier = np.empty((5, *values.shape)), math.log1p(sunk_cost) / scale
    for market in range(len(values)):
        for point in range(values.shape[2]):
            next_entry = loss = in_sunk_cost = in_scale = 0.0  # sums over more firms than n
            for row in range(values.shape[1] - 1, -1, -1):
                v = values[market, row, point]
                z = math.log(max(v, TINY)) / scale + scale / 2
                y, fall = z - barrier, values[market, max(row - 1, 0), point] - v
                stay, entry = math.erfc(-z * ROOT_HALF) / 2, math.erfc(-y * ROOT_HALF) / 2
                pressure = density(y) * fall  # how L responds to this entry threshold
                cost = math.erfc((scale - z) * ROOT_HALF) / 2
                found[0, market, row, point] = stay - next_entry
                found[1, market, row, point] = entry - next_entry - pressure / (scale * v)
                found[2, market, row, point] = in_sunk_cost / (scale * (1 + sunk_cost))
                found[3, market, row, point] = density(z - scale) - in_scale
                found[4, market, row, point] = v * stay - cost - loss
                next_entry, loss = entry, loss + entry * fall
                in_sunk_cost += pressure
                in_scale += pressure * (1 - y / scale)
    return found

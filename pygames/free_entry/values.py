"""Post-survival values, from the most firms down to one, and their derivatives.

With G the demand chain, the value of each of n firms solves

    v_n = β G [ π_n + h(v_n) - L_n ],      L_n = Σ_{m > n} e_m (v_{m-1} - v_m),

where h(v) = E max(0, v - exp W) is the option to stay, e_m is the probability that an m-th firm
would enter, and so L_n is what entrants are expected to take. Arrays are
``[market, firms - 1, demand]``, for markets that differ only in their surplus.
"""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from pygames.core.arrays import Floats, read_only
from pygames.core.errors import ConvergenceError
from pygames.core.speed import kernel
from pygames.free_entry import demand
from pygames.free_entry.model import Model, Parts
from pygames.free_entry.normal import TINY, density, threshold

NEWTON_STEPS = 100
# Newton's error is about the square of its last step, so this leaves only rounding.
LAST_STEP = 1e-8


@lru_cache(maxsize=1)  # most of an estimator's trials share one demand process
def _demand_process(model: Model, drift: float, volatility: float) -> tuple[Floats, Floats, int]:
    """The chain; β times its derivatives; and the most grid points that it moves, to rounding."""
    chain = demand.transition(model.demand_grid, drift, volatility)
    slopes = model.discount * np.array(
        demand.transition_slopes(model.demand_grid, drift, volatility)
    )
    today, tomorrow = np.nonzero(chain > 1e-15)
    return read_only(chain), read_only(slopes), int(np.abs(today - tomorrow).max())


class Bellman:
    """The equations above, at given costs and a given demand process."""

    def __init__(self, model: Model, parts: Parts) -> None:
        self.parts = parts
        process = _demand_process(model, parts.drift, parts.volatility)
        self.chain, self.discounted_slopes, self.band = process
        self.discounted = model.discount * self.chain

    def solve(self, surplus: Floats, start: Floats | None = None) -> tuple[Floats, int]:
        """The values, and the number of Newton steps taken."""
        values, steps = np.empty_like(surplus), 0
        above = entry = loss = np.zeros_like(surplus[:, 0])
        for row in reversed(range(surplus.shape[1])):
            value = above if start is None else start[:, row]
            # The right side is convex in the value, so Newton's method converges from any start.
            for _ in range(NEWTON_STEPS):
                option, stay = option_value(value, self.parts.shock_scale)
                payoff = surplus[:, row] + option - entry * (value - above) - loss
                gap = payoff @ self.discounted.T - value
                step = _solve_band(self.discounted, stay - entry, gap[..., None], self.band)[..., 0]
                value, steps = np.maximum(value + step, TINY), steps + 1
                if (np.abs(step) <= LAST_STEP * (value + 1e-6)).all():
                    break
            else:
                raise ConvergenceError(
                    f"The value of {row + 1} firms did not settle in {NEWTON_STEPS} Newton steps. "
                    "Check that the surplus is of a sensible size, and the discount not almost 1."
                )
            loss = loss + entry * (value - above)
            values[:, row] = above = value
            entry = ndtr(self.entry_threshold(value))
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
        sunk_cost, scale = self.parts.sunk_cost, self.parts.shock_scale
        z, y = threshold(values, scale), self.entry_threshold(values)
        entry = ndtr(y)
        next_entry = np.concatenate([entry[:, 1:], np.zeros_like(entry[:, :1])], axis=1)
        # How L responds to each entry threshold. Row 0 is never used.
        pressure = density(y) * (np.roll(values, 1, axis=1) - values)
        from_above = entry - next_entry - pressure / (scale * values)
        in_sunk_cost = _sum_above(pressure) / (scale * (1 + sunk_cost))
        in_scale = density(z - scale) - _sum_above(pressure * (1 - y / scale))
        payoffs = self.payoffs(surplus, values)
        direct = [times(self.discounted, each) for each in (in_sunk_cost, in_scale)]
        direct += [times(slope, payoffs) for slope in self.discounted_slopes]
        return ndtr(z) - next_entry, from_above, np.stack(direct, axis=-1)

    def slopes(self, surplus: Floats, values: Floats, direct: Floats) -> Floats:
        """Derivatives of the values, by the implicit function theorem, on a last axis.

        `direct` holds those of βGπ in some parameters. The four of `linearize` follow them.
        """
        own, from_above, common = self.linearize(surplus, values)
        slopes = np.concatenate([direct, common], axis=-1)
        passed_down = np.zeros_like(slopes[:, 0])
        for row in reversed(range(values.shape[1])):
            target = slopes[:, row] + self.discounted @ passed_down
            slopes[:, row] = _solve_band(self.discounted, own[:, row].copy(), target, self.band)
            passed_down += from_above[:, row, :, None] * slopes[:, row]
        return slopes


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
def _solve_band(matrix: Floats, weights: Floats, targets: Floats, band: int) -> Floats:
    """For each market, solve (I - matrix diag(weights)) x = targets; overwrites `targets`.

    The diagonal dominates each row, so elimination needs no pivots and stays inside the band.
    """
    size, columns = targets.shape[1:]
    work = np.empty((size, size))
    for market in range(len(targets)):
        x = targets[market]
        for i in range(size):
            for j in range(max(0, i - band), min(size, i + band + 1)):
                work[i, j] = -matrix[i, j] * weights[market, j]
            work[i, i] += 1
        for k in range(size):
            end = min(size, k + band + 1)
            pivot_row, inverse = work[k, k + 1 : end], 1 / work[k, k]
            for i in range(k + 1, end):
                factor, row = work[i, k] * inverse, work[i, k + 1 : end]
                for j in range(len(row)):
                    row[j] -= factor * pivot_row[j]
                for column in range(columns):
                    x[i, column] -= factor * x[k, column]
        for k in range(size - 1, -1, -1):
            for column in range(columns):
                total = x[k, column]
                for j in range(k + 1, min(size, k + band + 1)):
                    total -= work[k, j] * x[j, column]
                x[k, column] = total / work[k, k]
    return targets

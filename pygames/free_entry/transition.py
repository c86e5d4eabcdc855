"""How a market moves: the demand chain F_S, Pr(n' | n, S) given the values, and the long run.

The fixed cost e^W is lognormal with mean 1, so Pr(e^W < v) = Φ(z(v)), where z is `threshold`. With
v_n the value of each of n firms, they all stay if e^W < v_n, and an n-th firm enters if
(1 + θ_E) e^W < v_n. If v_n < e^W < v_1, firms mix: each stays with the probability r at which

    B(r) = Σ_j Binomial(j; n − 1, r) v_{j+1},

the value of staying, equals e^W.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import comb, log_ndtr, ndtr, roots_sh_legendre

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers, read_only
from pygames.core.markov import steady_state
from pygames.core.maximize import TINY
from pygames.free_entry._fast.kernels import tauchen

# The outer intervals of demand have no edge. One this far away keeps the arithmetic finite.
NO_EDGE = 1e6
# Gauss-Legendre quadrature on [0, 1].
NODES, WEIGHTS = roots_sh_legendre(32)
# Work on many moves or markets goes in blocks of about this many numbers, to bound its memory.
BLOCK = 200_000


def threshold(value: Floats, shock_scale: float) -> Floats:
    """z(v) = log(v) / σ_W + σ_W / 2."""
    return np.log(np.maximum(value, TINY)) / shock_scale + shock_scale / 2


def normal_density(z: Floats) -> Floats:
    return np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)


def normal_mass(lower: Floats, upper: Floats) -> Floats:
    """Φ(upper) − Φ(lower), measured from the nearer tail so that small masses keep their digits."""
    side = np.where(lower > 0, -1.0, 1.0)
    return np.maximum(side * (ndtr(side * upper) - ndtr(side * lower)), 0)


def demand_chain(grid: Floats, drift: float, volatility: float) -> Floats:
    """F_S by ``[demand, next demand]``, stacked above its derivatives in drift and volatility.

    Log demand is a random walk, and each grid point takes the interval of values nearest to it. So
    F_S is Φ((edge − log S − μ_S) / σ_S) at the interval's upper edge, less that at its lower.
    """
    return tauchen(np.log(grid) + drift, _edges(grid), float(volatility))


def log_demand_moves(
    grid: Floats, origin: Integers, end: Integers, drift: float, volatility: float
) -> tuple[Floats, Floats, Floats]:
    """log F_S for each move between grid points, and its derivatives in drift and volatility."""
    edges, centre = _edges(grid), np.log(grid)[origin] + drift
    lower, upper = (edges[end] - centre) / volatility, (edges[end + 1] - centre) / volatility
    # In logarithms throughout: one large jump in demand would otherwise have probability zero.
    flip = lower + upper > 0
    near, far = log_ndtr(np.where(flip, -lower, upper)), log_ndtr(np.where(flip, -upper, lower))
    logs = near + np.log(-np.expm1(far - near))
    low, high = (np.exp(-0.5 * z**2 - logs) / np.sqrt(2 * np.pi) for z in (lower, upper))
    return logs, (low - high) / volatility, (lower * low - upper * high) / volatility


def _edges(grid: Floats) -> Floats:
    logs = np.log(grid)
    return np.concatenate([[-NO_EDGE], (logs[:-1] + logs[1:]) / 2, [NO_EDGE]])


class MoveProbabilities(NamedTuple):
    """Pr(n' | n, S) for some moves, and its partial derivatives."""

    probability: Floats
    in_values: Floats  # [move, firms - 1]
    in_sunk_cost: Floats
    in_shock_scale: Floats


def move_probabilities(
    values: Floats, before: Integers, after: Integers, sunk_cost: float, scale: float
) -> MoveProbabilities:
    """`values` is ``[move, firms - 1]``: those at the demand that each move's firms saw.

    A move without mixing takes a shock between two thresholds. Below the upper one, the last firm
    comes in or stays. Above the lower one, the next stays out, or even a monopolist leaves.
    """
    values, (count, most) = np.maximum(values, TINY), values.shape
    # [lower or upper threshold, move]: the firm that it concerns, and that firm's value.
    firm, rows = np.array([after + 1, after]), np.arange(count)
    column, entering = firm.clip(1, most) - 1, firm > before
    value = values[rows, column]
    z = threshold(value / (1 + sunk_cost * entering), scale)
    limits = np.where(firm > most, -np.inf, np.where(firm == 0, np.inf, z))
    possible = (after == 0) | (after >= before)  # only by mixing do some leave while others stay
    probability = normal_mass(*limits) * possible
    in_logs = normal_density(limits) * possible * [[-1 / scale], [1 / scale]]
    in_values = np.zeros(values.shape)
    for side in range(2):
        in_values[rows, column[side]] += in_logs[side] / value[side]
    in_sunk_cost = -(in_logs * entering).sum(axis=0) / (1 + sunk_cost)
    in_scale = (in_logs * (scale - z)).sum(axis=0)

    size = BLOCK // (4 * len(NODES))
    for firms in range(2, most + 1):
        may_mix = np.flatnonzero((before == firms) & (after <= firms))
        for first in range(0, len(may_mix), size):
            rows = may_mix[first : first + size]
            outcome = np.eye(firms + 1)[after[rows]]
            mass, slopes, scale_slope = mixing_integral(values[rows, :firms], outcome, scale)
            # Values that are equal but for rounding could leave a region of negative width.
            probability[rows] += np.maximum(mass, 0)
            in_values[rows, :firms] += slopes
            in_scale[rows] += scale_slope
    return MoveProbabilities(probability, in_values, in_sunk_cost, in_scale)


def mixing_integral(
    values: Floats, outcome: Floats, scale: float, width: float = 1.0
) -> tuple[Floats, Floats, Floats]:
    """The probability that n firms mix and n' stay, and its derivatives in the values and in σ_W.

    `values` is ``[move, n]``, and `outcome` is ``[move, n + 1]``, with a 1 at n'. The integral runs
    over r, at which the fixed cost is B(r), so no equation is solved:

        ∫ Binomial(n'; n, r) Φ'(z(B(r))) (−B'(r)) / (σ_W B(r)) dr.

    Where the integrand is too steep for one set of nodes, each half of the range of r is an
    integral of this same form, and `width` is the share of the whole range that it covers.
    """
    n = values.shape[1]
    # B and −B', by [move, node]. Differences come first, so that equal values never mix.
    level = values @ _binomials(n - 1)
    fall = (n - 1) * (values[:, :-1] - values[:, 1:]) @ _binomials(n - 2)
    z = threshold(level, scale)
    weight = (outcome @ _binomials(n)) * normal_density(z) * (WEIGHTS / scale) / level
    integrand = weight * fall
    mass = integrand.sum(axis=1)
    in_values = -(integrand * (z / scale + 1) / level) @ _binomials(n - 1).T
    in_differences = (n - 1) * weight @ _binomials(n - 2).T
    in_values[:, :-1] += in_differences
    in_values[:, 1:] -= in_differences
    in_scale = (integrand * ((z * z - 1) / scale - z)).sum(axis=1)

    # One set of nodes is exact to rounding only where z and the binomial change gently.
    top, bottom = threshold(values[:, [0, -1]].T, scale)  # z at the two ends
    steep = (top - bottom > min(3.5 / scale, 6)) | (n * width > 12)
    # Beyond 26 standard deviations, the probability is below any that we keep.
    if (rows := np.flatnonzero(steep & (top > -26) & (bottom < 26))).size and width > 1e-12:
        for_values, for_outcome = _halving(n - 1), _halving(n)
        half_mass, half_in_values, half_in_scale = mixing_integral(
            (values[rows] @ for_values).reshape(-1, n),
            (outcome[rows] @ for_outcome).reshape(-1, n + 1),
            scale,
            width / 2,
        )
        mass[rows] = half_mass.reshape(-1, 2).sum(axis=1)
        in_scale[rows] = half_in_scale.reshape(-1, 2).sum(axis=1)
        in_values[rows] = half_in_values.reshape(-1, 2 * n) @ for_values.T
    return mass, in_values, in_scale


@lru_cache
def _binomials(trials: int) -> Floats:
    """``[j, node]``: Binomial(j; trials, r) at the nodes."""
    j = np.arange(trials + 1)[:, None]
    return comb(trials, j) * NODES**j * (1 - NODES) ** (trials - j)


@lru_cache
def _halving(trials: int) -> Floats:
    """Maps the c in Σ_j Binomial(j; trials, r) c_j to those for r / 2, then for (1 + r) / 2.

    A chance of r / 2 is a chance of r, followed by the toss of a fair coin.
    """
    count = np.arange(trials + 1)
    lower = comb(count, count[:, None]) / 2.0**count
    return np.hstack([lower, lower[::-1, ::-1]])


def transition_table(values: Floats, sunk_cost: float, scale: float) -> Floats:
    """``[demand, firms, next firms]``, from values ``[firms - 1, demand]``."""
    table = np.empty((values.shape[1], len(values) + 1, len(values) + 1))
    size = max(BLOCK // len(values), 1)
    for first in progress.steps(range(0, table.size, size), "block of moves"):
        places = np.arange(first, min(first + size, table.size))
        demand, before, after = np.unravel_index(places, table.shape)
        moves = move_probabilities(values.T[demand], before, after, sunk_cost, scale)
        table.flat[places] = moves.probability
    return table


@progress.shown("Finding the steady state")
def joint_steady_state(chain: Floats, transition: Floats) -> Floats:
    """``[state, firms]``, with firms counted after the entry and exit that follow the state."""
    size = transition.shape[0] * transition.shape[1]
    checks.fits_in_memory("The steady state", 4 * size**2, "Use fewer states, or give start=.")
    joint = np.einsum("cd,dnm->cndm", chain, transition).reshape(size, size)
    joint[joint < 1e-100] = 0  # products near underflow are very slow
    return read_only(steady_state(joint).reshape(transition.shape[:2]))


def move_statistics(chain: Floats, distribution: Floats, transition: Floats) -> dict[str, float]:
    """Moments of one period's moves from a distribution ``[state, firms]``."""
    flows = np.einsum("dn,dnm->nm", chain.T @ distribution, transition)  # [firms, next firms]
    firms, shares = np.arange(len(flows)), flows.sum(axis=0)
    change = firms - firms[:, None]
    mean = shares @ firms
    return {
        "mean_firms": mean,
        "std_firms": np.sqrt(shares @ (firms - mean) ** 2),
        "entrants": (flows * np.maximum(change, 0)).sum(),
        "exits": (flows * np.maximum(-change, 0)).sum(),
    }

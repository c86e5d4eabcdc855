"""Compiled loops: banded linear systems, Tauchen's chain, and the root of the survival game.

Each makes a whole call at least half as fast again as NumPy or SciPy would: in turn, an estimate
with covariates, `solve`, and `simulate`.
"""

import math

import numpy as np

from pygames.core.arrays import Floats, Integers
from pygames.core.speed import kernel

# A shock of more standard deviations than this is taken never to happen.
FAR = 32


def bandwidth(chain: Floats, negligible: float) -> int:
    """The most grid points that the chain moves with more than a negligible probability."""
    moves, today = chain > negligible, np.arange(len(chain))
    down, up = today - moves.argmax(axis=1), today[::-1] - moves[:, ::-1].argmax(axis=1)
    return int(max(down.max(), up.max()))


@kernel
def solve_band(matrix: Floats, weights: Floats, targets: Floats, band: int) -> Floats:
    """For each market, solve (I - matrix diag(weights)) x = targets; overwrites `targets`.

    Those are ``[market, column, demand]``. The diagonal dominates each row, so elimination needs
    no pivots and stays inside the band.
    """
    size = len(matrix)
    # Entry (i, j) is at 2 band i + j. Unsigned positions need no test for a negative index.
    work, stride, at = np.empty((2 * band + 1) * size), 2 * band, np.uint64
    for market in range(len(targets)):
        for i in range(size):
            for j in range(max(0, i - band), min(size, i + band + 1)):
                work[at(stride * i + j)] = -matrix[at(i), at(j)] * weights[market, at(j)]
            work[stride * i + i] += 1
        for k in range(size):
            end, pivot = min(size, k + band + 1), stride * k + k
            work[pivot] = inverse = 1 / work[pivot]
            for i in range(k + 1, end):
                row = stride * i + k
                work[at(row)] = factor = work[at(row)] * inverse
                for j in range(1, end - k):
                    work[at(row + j)] -= factor * work[at(pivot + j)]
        x = targets[market]
        for i in range(size):
            for column in range(len(x)):
                total = x[column, i]
                for j in range(max(0, i - band), i):
                    total -= work[at(stride * i + j)] * x[column, at(j)]
                x[column, i] = total
        for i in range(size - 1, -1, -1):
            for column in range(len(x)):
                total = x[column, i]
                for j in range(min(size - 1, i + band), i, -1):
                    total -= work[at(stride * i + j)] * x[column, at(j)]
                x[column, i] = total * work[stride * i + i]
    return targets


@kernel
def tauchen(centres: Floats, edges: Floats, volatility: float) -> Floats:
    """``[centre, interval]``: the normal mass between two edges, above its two derivatives."""
    size, precision = len(centres), 1 / volatility
    result = np.zeros((3, size, size))
    # For a move of each length: the shock, the mass in its nearer tail, and the density. On a grid
    # equally spaced in logarithms, each row finds those of the row before.
    shocks, tails, heights = np.full(2 * size, np.inf), np.empty(2 * size), np.empty(2 * size)
    for row, centre in enumerate(centres):
        z, tail, height = -np.inf, 0.0, 0.0
        for interval in range(size):
            lower, lower_tail, lower_height = z, tail, height
            z, move = (edges[interval + 1] - centre) * precision, size + interval - row
            if z < -FAR:
                continue
            if lower > FAR:
                break
            if abs(z - shocks[move]) > 1e-13:
                shocks[move] = z
                tails[move] = math.erfc(abs(z) / math.sqrt(2)) / 2 if z < FAR else 0.0
                heights[move] = math.exp(-z * z / 2) / math.sqrt(2 * math.pi) if abs(z) < 20 else 0
            tail, height = tails[move], heights[move]
            mass = 1 - tail - lower_tail if lower <= 0 < z else abs(tail - lower_tail)
            if mass > 1e-200:  # products near underflow are very slow
                result[0, row, interval] = mass
                result[1, row, interval] = (lower_height - height) * precision
                result[2, row, interval] = (max(lower, -20) * lower_height - z * height) * precision
    return result


@kernel
def survival_probabilities(gains: Floats, firms: Integers) -> Floats:
    """For each row, the r that solves Σ_j Binomial(j; firms − 1, r) gains[j] = 0, by bisection.

    The sum must fall with r. The result is 0 if it starts at or below zero, and otherwise 1 if it
    ends at or above zero.
    """
    result, work = np.zeros(len(firms)), np.empty(gains.shape[1])
    for game, n in enumerate(firms):
        if n == 0 or gains[game, 0] <= 0:
            continue
        low, high = 1.0 if gains[game, n - 1] >= 0 else 0.0, 1.0
        while high - low > 1e-15:
            r = (low + high) / 2
            for j in range(n):
                work[j] = gains[game, j]
            for rivals in range(n - 1, 0, -1):  # average out one rival at a time
                for j in range(rivals):
                    work[j] += r * (work[j + 1] - work[j])
            low, high = (r, high) if work[0] > 0 else (low, r)
        result[game] = (low + high) / 2
    return result

"""What the textbook's Pakes-Ostrovsky-Berry omits: several locations, and imputation.

States are (z, n_1, ..., n_L) in row-major order. Every matrix is dense.
"""

from itertools import product
from math import comb, factorial, prod

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.distance import cdist


def beliefs(shape, chain, pool, exits, enters, location=None, entrant=False):
    """Eqs. 4 and 5: the transition matrix of an onlooker, an incumbent that stays or an entrant."""
    states = list(product(range(len(chain)), *map(range, shape)))
    matrix = np.zeros((len(states), len(states)))
    itself = np.arange(len(shape)) == location
    if entrant:
        total = sum(size * chance for size, chance in pool.items())
        pool = {size - 1: size * chance / total for size, chance in pool.items() if size}
    for row, (z, *firms) in enumerate(states):
        others = np.array(firms) - (itself & (not entrant))
        if (others < 0).any():
            continue
        p, m = exits[:, row], enters[:, row]
        for x in product(*(range(n + 1) for n in others)):
            leave = prod(
                comb(n, k) * q**k * (1 - q) ** (n - k) for n, k, q in zip(others, x, p, strict=True)
            )
            for size, chance in pool.items():
                for e in product(range(size + 1), repeat=len(shape)):
                    if (out := size - sum(e)) < 0:
                        continue
                    ways = factorial(size) / factorial(out) / prod(map(factorial, e))
                    come = ways * (1 - m.sum()) ** out * np.prod(m ** np.array(e))
                    after = np.minimum(others - x + e + itself, np.array(shape) - 1)
                    column = np.ravel_multi_index(after, shape)
                    matrix[row, column :: prod(shape)] += chance * leave * come * chain[z]
    return matrix


def tally(origin, arrival, weights, size):
    return np.bincount(origin * size + arrival, weights, size * size).reshape(size, size)


def articles_estimate(panel, grids, profit, discount, pool):
    """Estimator 000 of (a, sigma) for one location, from a panel that is sorted and has no gaps.

    `grids` has the values of each state variable, ending with firms. A market's last row is only
    a destination. Unlike the textbook's version, it imputes what the panel does not show.
    """
    shape = [len(grid) for grid in grids.values()]
    steps = [np.searchsorted(grid, panel[name].to_numpy()) for name, grid in grids.items()]
    state, market = np.ravel_multi_index(steps, shape), panel["market"].to_numpy()
    rows = np.flatnonzero(market[:-1] == market[1:])
    origin, arrival = state[rows], state[rows + 1]
    n, e, x = (panel[name].to_numpy()[rows] for name in ("firms", "entrants", "exits"))

    # Where nobody stayed, or entered, add one firm to the moves that were seen.
    moves = []
    for movers, possible in ((n - x, n > 0), (e, True)):
        nobody = (np.bincount(origin, movers)[origin] == 0) & possible
        moves.append((arrival + nobody * (steps[-1][rows + 1] < shape[-1] - 1), movers + nobody))
    size = prod(shape)
    points = np.c_[np.unravel_index(np.arange(size), shape)]
    visits, firms = np.bincount(origin, minlength=size), points[:, -1]
    exit_rate = np.bincount(origin, x, size) / np.maximum(visits * firms, 1)
    entry_rate = np.bincount(origin, e, size) / np.maximum(visits * pool, 1)
    staying, entering = (tally(origin, to, weight, size) for to, weight in moves)
    for matrix in (staying, entering):
        matrix /= np.maximum(matrix.sum(axis=1, keepdims=True), 1)

    # An incumbent in a state that was never left borrows from the nearest that were.
    known, wanted = (np.flatnonzero((firms > 0) & seen) for seen in (visits > 0, visits == 0))
    distance = cdist(points[wanted], points[known], "sqeuclidean")
    shares = (distance == distance.min(axis=1, keepdims=True)) * visits[known]
    used = shares.any(axis=0)
    shares, known = shares[:, used] / shares.sum(axis=1, keepdims=True), known[used]
    staying[wanted], exit_rate[wanted] = shares @ staying[known], shares @ exit_rate[known]

    flows = np.c_[profit, discount * exit_rate]  # values are linear in sigma
    target = staying @ flows
    staying *= -discount
    staying.flat[:: size + 1] += 1
    stay = np.linalg.solve(staying, target)
    enter = entering @ (flows + discount * stay)
    boundary = (entering @ (visits == 0) > 0) & (entry_rate == 0) & (visits >= 100)

    def exit_gap(sigma):
        return (visits * (firms > 0)) @ (exit_rate - np.exp(-(stay @ [1, sigma]).clip(0) / sigma))

    def entry_gap(a):
        excess = np.maximum(a * prize - 1, 0)
        return visits @ (entry_rate - (1 - (1 + excess) * np.exp(-excess)) * ~boundary)

    sigma = brentq(exit_gap, 0.01, 10, xtol=1e-10)
    prize = discount * enter @ [1, sigma]
    return brentq(entry_gap, 0.01, 10, xtol=1e-10), sigma


def lived_payoffs(start, entrant, prize, threshold, profit, chain, model, draw, rng, firms=40_000):
    """What firms that stay or enter in the state (z, n) go on to earn, one draw at a time.

    `threshold` and `prize` are the cut-offs [z, n] for staying and entering. `model` holds the
    pool, the discount factor and whether the draw for incumbents is a scrap value.
    """
    pool, discount, scrap = model
    z, n = (np.full(firms, part) for part in start)
    alive, total = np.ones(firms, dtype=bool), np.zeros(firms)
    for period in range(int(np.log(1e-5) / np.log(discount))):
        entering = entrant and period == 0
        rivals = np.arange(profit.shape[1]) < (n - (not entering))[:, None]
        stayers = (rivals & (draw["exit"](rivals.shape) < threshold[z, n][:, None])).sum(axis=1)
        comers = (draw["entry"]((firms, pool - entering)) < prize[z, n][:, None]).sum(axis=1)
        n = np.minimum(1 + stayers + comers, profit.shape[1] - 1)
        z = (rng.random((firms, 1)) > chain.cumsum(axis=1)[z]).sum(axis=1)
        own = draw["exit"](firms)
        stays = own < threshold[z, n]
        later = own * ~stays if scrap else -own * stays
        total += alive * discount**period * (profit[z, n] + discount * later)
        alive &= stays
    return total

"""Entry and exit in plain NumPy, written from Pakes, Ostrovsky and Berry's equations.

States are (z, n_1, ..., n_L) in row-major order. Everything is dense, and summed term by term.
"""

from itertools import product
from math import comb, factorial, prod

import numpy as np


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


def empirical_values(state, following, firms, entrants, exits, profit, discount, sigma):
    """Eqs. 11 and 14 for one location. Every state that follows must be visited, with survivors."""
    size = len(profit)
    staying, entering = np.zeros((2, size, size))
    for s, t, n, e, x in zip(state, following, firms, entrants, exits, strict=True):
        staying[s, t] += n - x
        entering[s, t] += e
    staying, entering = (m / np.maximum(m.sum(1, keepdims=True), 1) for m in (staying, entering))
    rate = np.bincount(state, exits, size) / np.maximum(np.bincount(state, firms, size), 1)
    flow = profit + discount * sigma * rate
    stay = np.linalg.solve(np.eye(size) - discount * staying, staying @ flow)
    return stay, entering @ (flow + discount * stay)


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

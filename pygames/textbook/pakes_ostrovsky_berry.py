"""Sunk costs from counts of firms, by the moments estimator of Pakes, Ostrovsky and Berry (2007).

Identical firms enter and leave one location, and `pool` firms may enter in each period. Scrap
values are exponential with mean sigma. An entry cost is (1 + G) / a, where G is gamma with shape 2.
VC and VE are the values of staying and entering, and F_c and F_e those firms' beliefs about x'.

A state x is a level of demand and a number of firms from 0 to N. It is numbered level * (N + 1) +
firms, so that adding a firm adds one. `chain[level, next level]` is demand's transition matrix.

Run it with: python pakes_ostrovsky_berry.py
"""

import numpy as np
from scipy import stats
from scipy.optimize import brentq

Pair = tuple[np.ndarray, np.ndarray]


def exit_probability(VC: np.ndarray, sigma: float) -> np.ndarray:
    """The chance that a scrap value exceeds the continuation value VC[state]."""
    return np.exp(-np.maximum(VC, 0) / sigma)  # eq. 10.2 (turnover-rates)


def entry_probability(payoff: np.ndarray, a: float) -> np.ndarray:
    """The chance that an entry cost is below payoff[state], which is beta * VE."""
    return stats.gamma.cdf(a * payoff - 1, 2)  # eq. 10.2 (turnover-rates)


def beliefs(
    chain: np.ndarray, incumbents: np.ndarray, pool: int, p_exit: np.ndarray, p_enter: np.ndarray
) -> np.ndarray:
    """F[state, next state], for a firm that knows it will be in the market next period.

    Its rivals are incumbents[state] firms that may leave, and `pool` that may enter.
    """
    size = len(p_exit) // len(chain)  # N + 1
    survive = stats.binom.pmf(np.arange(size), incumbents[:, None], 1 - p_exit[:, None])
    enter = stats.binom.pmf(np.arange(pool + 1), pool, p_enter[:, None])
    rows = []
    for x in range(len(p_exit)):
        rivals = np.convolve(survive[x], enter[x])  # the distribution of survivors plus entrants
        firms = np.minimum(1 + np.arange(len(rivals)), size - 1)  # with itself, and at most N
        rows.append(np.kron(chain[x // size], np.bincount(firms, rivals)))
    return np.array(rows)


def solve(
    profit: np.ndarray,
    chain: np.ndarray,
    pool: int,
    beta: float,
    a: float,
    sigma: float,
    max_iterations: int = 10_000,
) -> Pair:
    """VC[state] and VE[state] in equilibrium, from profit[state]. An empty market has VC = 0."""
    firms = np.arange(len(profit)) % (len(profit) // len(chain))
    VC, VE = np.zeros((2, len(profit)))
    for _ in range(max_iterations):
        p_exit, p_enter = exit_probability(VC, sigma), entry_probability(beta * VE, a)
        F_c = beliefs(chain, np.maximum(firms - 1, 0), pool, p_exit, p_enter)
        F_e = beliefs(chain, firms, pool - 1, p_exit, p_enter)
        V = profit + beta * (np.maximum(VC, 0) + sigma * p_exit)  # eq. 10.1 (turnover-values)
        gaps = np.array([(firms > 0) * (F_c @ V) - VC, F_e @ V - VE])
        if np.abs(gaps).max() < 1e-11 * np.abs(V).max():
            return VC, VE
        VC, VE = VC + gaps[0] / 2, VE + gaps[1] / 2  # half a step, since whole ones can cycle
    raise RuntimeError("The values did not converge. Try more iterations, or shorter steps.")


def simulate(
    start: np.ndarray,
    periods: int,
    chain: np.ndarray,
    pool: int,
    p_exit: np.ndarray,
    p_enter: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Play from the states start[market].

    Returns five arrays [move]: the state now and after, and the firms, entrants and exits.
    """
    size, now, moves = len(p_exit) // len(chain), start, []
    for _ in range(periods):
        level, firms = np.divmod(now, size)
        exits = rng.binomial(firms, p_exit[now])
        entrants = np.minimum(rng.binomial(pool, p_enter[now]), size - 1 - firms + exits)
        next_level = rng.multinomial(1, chain[level]).argmax(axis=1)
        after = next_level * size + firms + entrants - exits
        moves.append([now, after, firms, entrants, exits])
        now = after
    return np.hstack(moves)


def count_moves(now: np.ndarray, after: np.ndarray, weights: np.ndarray, states: int) -> np.ndarray:
    """F[state, next state], counting each move weights[move] times.

    A state with no weight gets a row of zeros, and so a value of zero.
    """
    counts = np.zeros((states, states))
    np.add.at(counts, (now, after), weights)
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)  # eq. 10.4 (turnover-weights)


def first_stage(
    now: np.ndarray,
    after: np.ndarray,
    firms: np.ndarray,
    entrants: np.ndarray,
    exits: np.ndarray,
    states: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """F_c and F_e [state, next state], and exit_rate[state], from arrays [move]."""
    F_c = count_moves(now, after, firms - exits, states)  # once for each firm that stayed
    F_e = count_moves(now, after, entrants, states)  # once for each that entered
    exit_rate = np.bincount(now, exits, states) / np.maximum(np.bincount(now, firms, states), 1)
    return F_c, F_e, exit_rate


def values(
    F_c: np.ndarray,
    F_e: np.ndarray,
    exit_rate: np.ndarray,
    profit: np.ndarray,
    beta: float,
    sigma: float,
) -> Pair:
    """VC[state] and VE[state], as averages of what firms went on to earn."""
    flow = profit + beta * sigma * exit_rate
    VC = np.linalg.solve(
        np.eye(len(flow)) - beta * F_c, F_c @ flow
    )  # eq. 10.3 (turnover-inversion)
    return VC, F_e @ (flow + beta * VC)


def match_mean_rates(
    first: tuple[np.ndarray, np.ndarray, np.ndarray],
    now: np.ndarray,
    firms: np.ndarray,
    entrants: np.ndarray,
    exits: np.ndarray,
    profit: np.ndarray,
    pool: int,
    beta: float,
) -> tuple[float, float]:
    """The (a, sigma) that solve eq. 10.5 (turnover-moments), given the result of `first_stage`."""

    def exit_gap(sigma: float) -> float:
        VC, active = values(*first, profit, beta, sigma)[0], firms > 0
        return np.mean(exits[active] / firms[active] - exit_probability(VC, sigma)[now[active]])

    def entry_gap(a: float) -> float:
        return np.mean(entrants / pool - entry_probability(beta * VE, a)[now])

    sigma = brentq(exit_gap, 0.01, 100)  # these brackets suit profits of about one
    VE = values(*first, profit, beta, sigma)[1]
    return brentq(entry_gap, 0.01, 100), sigma


if __name__ == "__main__":
    demand, chain = np.array([4, 6]), np.array([[0.8, 0.2], [0.2, 0.8]])
    profit = (demand[:, None] / (1 + np.arange(9)) ** 2).ravel()  # with up to 8 firms
    pool, beta, a, sigma = 1, 0.8, 0.7, 1.0

    VC, VE = solve(profit, chain, pool, beta, a, sigma)
    p_exit, p_enter = exit_probability(VC, sigma), entry_probability(beta * VE, a)
    rng = np.random.default_rng(0)
    start = rng.integers(len(profit), size=5000)
    now, after, firms, entrants, exits = simulate(start, 10, chain, pool, p_exit, p_enter, rng)

    first = first_stage(now, after, firms, entrants, exits, len(profit))
    a_hat, sigma_hat = match_mean_rates(first, now, firms, entrants, exits, profit, pool, beta)
    print(f"Simulated data: {len(start):,} markets and {len(now):,} moves")
    print(f"a:     true {a:.3f}, estimated {a_hat:.3f}")
    print(f"sigma: true {sigma:.3f}, estimated {sigma_hat:.3f}")

"""Checks on free entry that its textbook file does not cover, from the paper's equations."""

import numpy as np
from scipy.integrate import quad
from scipy.special import ndtr

from pygames.textbook import free_entry as plain


def shock_cdf(w, omega):
    return ndtr((w + omega**2 / 2) / omega)


def move_probability(values, before, after, phi, omega):
    """Section 4.2 at one demand, with the mixing integral taken over the shock itself."""
    survive = np.log(values)
    enter = np.concatenate([[np.inf], survive - np.log(1 + phi), [-np.inf]])
    if after > before or before == 0:
        return shock_cdf(enter[after], omega) - shock_cdf(enter[after + 1], omega)
    total = 0.0
    if after == before:
        total += shock_cdf(survive[before - 1], omega) - shock_cdf(enter[before + 1], omega)
    if after == 0:
        total += 1 - shock_cdf(survive[0], omega)

    def integrand(z):
        a = plain.stay_probability(values[:before], np.exp(omega * z - omega**2 / 2))
        return plain.binomial(before, a)[after] * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)

    low, high = np.clip(survive[[before - 1, 0]] / omega + omega / 2, -9, 9)
    return total + quad(integrand, low, high, epsabs=1e-11, epsrel=1e-11, limit=200)[0]


def log_likelihood(panel, grid, surplus_of, discount, phi, omega, drift, volatility):
    """Equations 12 and 13. `surplus_of` takes a market's first row."""
    chain, demand, firms = plain.demand_chain(grid, drift, volatility), 0.0, 0.0
    for _, rows in panel.sort_values("period").groupby("market"):
        values = plain.survival_values(surplus_of(rows.iloc[0]), chain, discount, phi, omega)
        c = np.abs(rows["demand"].to_numpy()[:, None] - grid).argmin(axis=1)
        n = rows["firms"].to_numpy()
        for t in range(1, len(rows)):
            demand += np.log(chain[c[t - 1], c[t]])
            firms += np.log(move_probability(values[:, c[t]], n[t - 1], n[t], phi, omega))
    return demand, firms


def count_moves(panel, grid):
    """The distinct moves of demand and of firms in a balanced, sorted panel, with their counts."""
    markets = panel["market"].nunique()
    c = np.abs(panel["demand"].to_numpy()[:, None] - grid).argmin(axis=1).reshape(markets, -1)
    n = panel["firms"].to_numpy().reshape(markets, -1)
    return [
        np.unique(np.reshape(columns, (len(columns), -1)), axis=1, return_counts=True)
        for columns in ([c[:, :-1], c[:, 1:]], [c[:, 1:], n[:, :-1], n[:, 1:]])
    ]


def likelihood_and_gradient(theta, moves, grid, discount, start=None, tol=1e-12):
    """By value iteration and central differences, for theta = (each k, φ, ω, drift, volatility).

    Every difference starts from the values at theta, which are returned too, to `start` the next.
    """
    ((origin, end), growth_counts), ((point, before, after), counts) = moves

    def evaluate(theta, chain, start):
        k, (phi, omega) = theta[:-4], theta[-4:-2]
        surplus = np.outer(k / np.arange(1, len(k) + 1), grid)
        values = plain.survival_values(surplus, chain, discount, phi, omega, start, tol)
        chances = plain.move_probabilities(values, phi, omega)[point, before, after]
        return growth_counts @ np.log(chain[origin, end]) + counts @ np.log(chances), values

    chain = plain.demand_chain(grid, *theta[-2:])
    loglik, values = evaluate(theta, chain, start)
    gradient = np.empty(len(theta))
    for place, step in enumerate(np.diag(1e-5 * np.r_[theta[:-2], theta[-1], theta[-1]])):
        ahead, behind = (
            evaluate(at, plain.demand_chain(grid, *at[-2:]) if step[-2:].any() else chain, values)[
                0
            ]
            for at in (theta + step, theta - step)
        )
        gradient[place] = (ahead - behind) / (2 * step[place])
    return loglik, gradient, values


def values_of_strategies(profit, chain, discount, enters, stay):
    """Equations 21 and 22 of the general model, if everyone follows the given strategies.

    Returns the post-survival value, the value of staying for sure, and the firms after entry.
    """
    most, size = profit.shape
    after_entry = np.zeros(profit.shape, dtype=int)
    # [firms - 1, state, survivors - 1], for a firm that stays
    survivors = np.zeros((most, size, most))
    for n, y in np.ndindex(most, size):
        m = n
        while m + 1 < most and enters[m + 1, y]:
            m += 1
        after_entry[n, y], survivors[n, y, : n + 1] = m, plain.binomial(n, stay[n, y])
    values = np.zeros(profit.shape)
    for _ in range(400):
        staying = np.einsum("nym,my->ny", survivors, values)
        post_entry = np.take_along_axis(stay * staying, after_entry, axis=0)
        values = discount * (profit + post_entry) @ chain.T
    return values, staying, after_entry

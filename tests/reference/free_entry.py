"""Abbring, Campbell, Tilly and Yang (2013) in plain NumPy, written from the paper's equations."""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import comb, ndtr


def demand_chain(grid, drift, volatility):
    """Section 5, for a grid that is equally spaced in logarithms."""
    logs = np.log(grid)
    gap, half = logs[None, :] - logs[:, None] - drift, (logs[1] - logs[0]) / 2
    below_top, below_bottom = ndtr((gap + half) / volatility), ndtr((gap - half) / volatility)
    below_top[:, -1], below_bottom[:, 0] = 1, 0
    return below_top - below_bottom


def shock_cdf(w, omega):
    return ndtr((w + omega**2 / 2) / omega)


def survival_values(surplus, chain, discount, phi, omega):
    """Equations 8 and 10, by value iteration; ``[firms - 1, demand]``."""

    def gain(value, low, high):
        """E[(value - exp W); low < W < high]."""
        cost = ndtr((high - omega**2 / 2) / omega) - ndtr((low - omega**2 / 2) / omega)
        return value * (shock_cdf(high, omega) - shock_cdf(low, omega)) - cost

    most = len(surplus)
    values, entry = np.ones(surplus.shape), np.full((most + 1, len(chain)), -np.inf)
    for n in reversed(range(most)):
        after_entry = sum(gain(values[m], entry[m + 1], entry[m]) for m in range(n + 1, most))
        for _ in range(5000):
            alone = gain(values[n], entry[n + 1], np.log(values[n]))
            old, values[n] = values[n].copy(), discount * chain @ (surplus[n] + after_entry + alone)
            if np.abs(values[n] / old - 1).max() < 1e-14:
                break
        entry[n] = np.log(values[n] / (1 + phi))
    return values


def binomial(trials, p):
    k = np.arange(trials + 1)
    return comb(trials, k) * p**k * (1 - p) ** (trials - k)


def stay_probability(gains):
    """Equation 5, for as many firms as there are gains."""
    if gains[0] <= 0 or gains[-1] >= 0:
        return float(gains[0] > 0)
    return brentq(lambda a: binomial(len(gains) - 1, a) @ gains, 0, 1, xtol=1e-15)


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
        a = stay_probability(values[:before] - np.exp(omega * z - omega**2 / 2))
        return binomial(before, a)[after] * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)

    low, high = np.clip(survive[[before - 1, 0]] / omega + omega / 2, -9, 9)
    return total + quad(integrand, low, high, epsabs=1e-11, epsrel=1e-11, limit=200)[0]


def log_likelihood(panel, grid, surplus_of, discount, phi, omega, drift, volatility):
    """Equations 12 and 13. `surplus_of` takes a market's first row."""
    chain, demand, firms = demand_chain(grid, drift, volatility), 0.0, 0.0
    for _, rows in panel.sort_values("period").groupby("market"):
        values = survival_values(surplus_of(rows.iloc[0]), chain, discount, phi, omega)
        c = np.abs(rows["demand"].to_numpy()[:, None] - grid).argmin(axis=1)
        n = rows["firms"].to_numpy()
        for t in range(1, len(rows)):
            demand += np.log(chain[c[t - 1], c[t]])
            firms += np.log(move_probability(values[:, c[t]], n[t - 1], n[t], phi, omega))
    return demand, firms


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
        after_entry[n, y], survivors[n, y, : n + 1] = m, binomial(n, stay[n, y])
    values = np.zeros(profit.shape)
    for _ in range(400):
        staying = np.einsum("nym,my->ny", survivors, values)
        post_entry = np.take_along_axis(stay * staying, after_entry, axis=0)
        values = discount * (profit + post_entry) @ chain.T
    return values, staying, after_entry

"""Demand: a random walk in logarithms, kept on a grid by Tauchen's method."""

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from pygames.core.arrays import Floats, Integers
from pygames.data.panel import numbers, refuse_rows
from pygames.free_entry.normal import density, mass

# The outer cells have no edge. One this far away acts as none, and keeps the arithmetic finite.
NO_EDGE = 1e6


def _edges(grid: Floats) -> Floats:
    logs = np.log(grid)
    return np.concatenate([[-NO_EDGE], (logs[:-1] + logs[1:]) / 2, [NO_EDGE]])


def _shocks(grid: Floats, drift: float, volatility: float) -> Floats:
    """``[demand, edge]``: the standard normal shock that takes demand to each edge of a cell."""
    return (_edges(grid) - np.log(grid)[:, None] - drift) / volatility


def transition(grid: Floats, drift: float, volatility: float) -> Floats:
    """``[demand, next demand]``."""
    z = _shocks(grid, drift, volatility)
    matrix = mass(z[:, :-1], z[:, 1:])
    return np.where(matrix > 1e-200, matrix, 0)  # products near underflow are very slow


def transition_slopes(grid: Floats, drift: float, volatility: float) -> tuple[Floats, Floats]:
    """The derivatives of `transition` in the drift and in the volatility."""
    z = np.clip(_shocks(grid, drift, volatility), -20, 20)
    height = density(z) / volatility
    return -np.diff(height), -np.diff(z * height)


def log_likelihoods(
    grid: Floats, origin: Integers, end: Integers, drift: float, volatility: float
) -> tuple[Floats, Floats]:
    """The log probability of each move between grid points, and its two derivatives."""
    edges, centre = _edges(grid), np.log(grid)[origin] + drift
    lower, upper = (edges[end] - centre) / volatility, (edges[end + 1] - centre) / volatility
    # In logarithms throughout: one large jump in demand would otherwise have probability zero.
    flip = lower + upper > 0
    near, far = log_ndtr(np.where(flip, -lower, upper)), log_ndtr(np.where(flip, -upper, lower))
    logs = near + np.log(-np.expm1(far - near))
    low, high = (np.exp(-0.5 * z**2 - logs) / np.sqrt(2 * np.pi) for z in (lower, upper))
    return logs, np.column_stack([low - high, lower * low - upper * high]) / volatility


def nearest_points(panel: pd.DataFrame, grid: Floats) -> Integers:
    """The grid point nearest, in levels, to each row's demand."""
    demand = numbers(panel, "demand")
    least, most = grid[0] * np.sqrt(grid[0] / grid[1]), grid[-1] * np.sqrt(grid[-1] / grid[-2])
    refuse_rows(
        panel,
        (demand < least) | (demand > most),
        ["demand"],
        f"Demand is outside the model's grid, from {grid[0]:.6g} to {grid[-1]:.6g},",
        "Give it in levels and in the grid's units, or build the model with Model.from_panel.",
    )
    return np.searchsorted((grid[:-1] + grid[1:]) / 2, demand)

"""The two ways to sort markets into types, on a panel that has been checked."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from pygames.core.arrays import Floats, Integers
from pygames.core.errors import DataError
from pygames.data.alternation import best_assignment
from pygames.data.within import ROUNDING, Fit, regress_within

# A start that ends within this share of the best sum of squares confirms it.
CONFIRMS = 1e-3


@dataclass(frozen=True, eq=False)
class Sample:
    y: Floats  # [row, outcome]
    x: Floats  # [row, covariate]
    market: Integers  # each row's position in `markets`
    period: Integers  # and in `periods`
    markets: pd.Index
    periods: pd.Index
    outcomes: list[str]
    covariates: list[str]


@dataclass(frozen=True, eq=False)
class Sorted:
    types: Integers  # [market], from 0
    fit: Fit
    cells: pd.Index  # what the rows of the effects stand for
    doubts: tuple[str, ...]


def by_fixed_effects(sample: Sample, groups: int) -> Sorted:
    markets = len(sample.markets)
    fit = regress_within(sample.y, sample.x, sample.market, markets, sample.covariates, "market")
    types = np.zeros(markets, dtype=np.int64)
    for name, effects, resolution in zip(
        sample.outcomes, fit.effects.T, fit.resolution, strict=True
    ):
        classes = _quantile_classes(effects, groups, resolution)
        filled = len(np.unique(classes))
        if filled < groups:
            raise DataError(
                f"So many markets have the same effect on {name!r} that they fill only {filled} "
                f"of {groups} classes, and tied markets are never split. Ask for fewer groups, or "
                "use an outcome that differs more between markets."
            )
        types = types * groups + classes
    empty = np.setdiff1d(np.arange(groups ** len(sample.outcomes)), types) + 1
    doubt = (
        f"No market is of type {np.array2string(empty, separator=', ', threshold=12)}: those "
        "combinations of classes do not occur. The other types keep their numbers. To fill every "
        "type, use fewer outcomes or groups."
    )
    return Sorted(types, fit, sample.markets, (doubt,) if empty.size else ())


def _quantile_classes(effects: Floats, groups: int, resolution: float) -> Integers:
    """How many of the quantiles each effect lies above."""
    order = np.argsort(effects)
    # Tied effects share a rank, so that rounding cannot put them on either side of a cut.
    rank = np.concatenate([[0], np.cumsum(np.diff(effects[order]) > resolution)])
    cuts = rank[np.arange(1, groups) * (len(effects) - 1) // groups]
    return np.searchsorted(cuts, rank)[np.argsort(order)]


def by_grouped_effects(
    sample: Sample, groups: int, starts: int, rng: np.random.Generator
) -> Sorted:
    y, x, period, periods = sample.y, sample.x, sample.period, len(sample.periods)

    def fit_at(group: Integers) -> Fit:
        cell = group[sample.market] * periods + period
        return regress_within(y, x, cell, groups * periods, sample.covariates, "type and period")

    # What period effects alone absorb, every assignment does: refuse it before searching.
    pooled = regress_within(y, x, period, periods, sample.covariates, "period")
    group, ends = best_assignment(y, x, sample.market, period, groups, starts, rng)
    fit = fit_at(group)
    paths = fit.effects.reshape(groups, periods, -1)
    if any(not (np.abs(a - b) > fit.resolution).any() for a, b in combinations(paths, 2)):
        raise DataError(
            f"The markets do not fall into {groups} distinct types: two types differ in no period "
            "in which both are seen, so fewer fit as well. Ask for fewer groups."
        )
    types = np.argsort(np.lexsort(np.nanmean(paths, axis=1).T[::-1]))[group]
    cells = pd.MultiIndex.from_product(
        [range(1, groups + 1), sample.periods], names=["market_type", "period"]
    )
    near = CONFIRMS * fit.sum_of_squares + ROUNDING * pooled.sum_of_squares
    alone = starts > 1 and (ends <= ends.min() + near).sum() == 1
    doubt = (
        f"Only one of {starts} starts came within {CONFIRMS:.1%} of the least sum of squares "
        "found, so a better assignment may exist. Raise starts."
    )
    return Sorted(types, fit_at(types), cells, (doubt,) if alone else ())

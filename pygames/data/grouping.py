"""Sort markets into types: by their fixed effects, or by grouped fixed effects.

The first cuts the effects a_m of y_mt = x_mt'b + a_m + u_mt at their quantiles. The second
minimises the sum of (y_mt − x_mt'b − a_gt)² over b, a and each market's group g, as k-means does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from textwrap import fill, shorten

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.arrays import Floats, Integers, Seed
from pygames.core.checks import listed
from pygames.core.collinearity import SMALLEST_EIGENVALUE
from pygames.core.errors import DataError, ModelError, warn
from pygames.core.speed import one_blas_thread
from pygames.data.fixed_effects import ROUNDING, WithinFit, regress_within
from pygames.data.panel import lag_rows, numbers, require_columns

# A start that ends within this share of the best sum of squares confirms it.
CONFIRMS = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Grouping:
    """What :func:`~pygames.group_markets` returns.

    Attributes
    ----------
    types : pandas.Series
        Each market's type, from 1. Add it to a panel with ``panel.join(types, on="market")``.
    slopes : pandas.DataFrame
        A row for each covariate and a column for each outcome.
    effects : pandas.DataFrame
        A column for each outcome, and a row for each market (``"fixed_effects"``) or for each
        type and period (``"bonhomme_manresa"``), missing where a type is not seen in a period.
    sum_of_squares : float
        The squared residuals, summed over rows and outcomes.
    notes : tuple of str
        What is in doubt or missing, and why.

    Examples
    --------
    Market b has more firms than a, but only because it is larger.

    >>> import pandas as pd
    >>> import pygames as pg
    >>> panel = pd.DataFrame({"market": list("aabb"), "period": [1, 2, 1, 2],
    ...                       "size": [1, 2, 4, 5], "firms": [3, 5, 7, 9]})
    >>> grouping = pg.group_markets(panel, "firms", covariates="size")
    >>> print(grouping.slopes.loc["size", "firms"].round(2))
    2.0
    >>> grouping.effects["firms"].round(2).to_dict(), grouping.types.to_dict()
    ({'a': 1.0, 'b': -1.0}, {'a': 2, 'b': 1})
    """

    types: pd.Series
    slopes: pd.DataFrame
    effects: pd.DataFrame
    sum_of_squares: float
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        sizes = self.types.value_counts().sort_index()
        counts = ", ".join(f"{label}: {size}" for label, size in sizes.items())
        lines = [
            f"Grouping of {len(self.types):,} markets by {listed(self.slopes.columns)}",
            shorten(f"Markets of each type: {counts}", 80, placeholder=" ..."),
            f"Sum of squares: {self.sum_of_squares:.6g}",
        ]
        return "\n".join([*lines, *(fill(note, 80) for note in self.notes)])


def group_markets(
    panel: pd.DataFrame,
    outcomes: str | Sequence[str],
    *,
    covariates: str | Sequence[str] = (),
    method: str = "fixed_effects",
    groups: int = 2,
    starts: int = 100,
    seed: Seed = 0,
) -> Grouping:
    """Sort markets into types by the part of their outcomes that covariates do not explain.

    ``"fixed_effects"`` follows :cite:t:`lin2015`, as :cite:t:`schrimpf2023` describes it. Each
    outcome is regressed on the covariates and an effect for each market, and the effects are cut
    at their quantiles, each market counting once. An effect equal to a cut goes in the lower
    class, and effects that differ only by rounding are never split, so classes may differ in size.
    A type is a combination of classes, with the last outcome changing fastest: two outcomes cut at
    the median give 1 = (low, low), 2 = (low, high), 3 = (high, low) and 4 = (high, high). An empty
    class is an error; an empty combination is a warning.

    ``"bonhomme_manresa"`` is the grouped fixed effects of :cite:t:`bonhomme2015`: least squares in
    :math:`y_{mt} = x_{mt}'b + a_{g(m),t} + u_{mt}` over slopes, effects and each market's type
    :math:`g(m)`. It alternates between the regression and moving each market to the type that fits
    it best. That finds a local minimum, so it keeps the best of many starts, and warns if no other
    comes close. Outcomes share the types and have their own slopes and effects. Their squares are
    added unweighted, so give them comparable units. Types are numbered by their mean effect over
    periods on the first outcome, lowest first; later outcomes break ties.

    Parameters
    ----------
    panel
        A DataFrame with the columns ``market``, ``period``, the outcomes and the covariates. It
        may be unbalanced.
    outcomes
        The columns that reveal a market's type, such as its numbers of firms.
    covariates
        The columns to control for. Leave out the constant, and whatever else the effects absorb:
        a column that never varies within a market for ``"fixed_effects"``, or within a period
        for ``"bonhomme_manresa"``.
    method
        ``"fixed_effects"`` or ``"bonhomme_manresa"``.
    groups
        The number of classes of each outcome for ``"fixed_effects"``; of types for the other.
    starts, seed
        The number of random starts for ``"bonhomme_manresa"``, and their seed.

    Examples
    --------
    >>> import pandas as pd
    >>> import pygames as pg
    >>> firms = [0, 1, 4, 5, 1, 1, 3, 5]
    >>> panel = pd.DataFrame({"market": list("aabbccdd"), "period": [1, 2] * 4, "firms": firms})
    >>> pg.group_markets(panel, "firms").types.to_dict()
    {'a': 1, 'b': 2, 'c': 1, 'd': 2}
    """
    checks.one_of("method", method, ("fixed_effects", "bonhomme_manresa"))
    groups = checks.whole_number("groups", groups, 1)
    starts = checks.whole_number("starts", starts, 1)
    rng = checks.generator(seed)
    outcomes = checks.name_list("outcomes", outcomes)
    sample = _read_sample(panel, outcomes, checks.name_list("covariates", covariates))
    types = groups ** len(outcomes) if method == "fixed_effects" else groups
    if types > len(sample.markets):
        raise DataError(
            f"groups={groups} makes {checks.large_number(types)} types, more than the number of "
            f"markets, {len(sample.markets):,}. Ask for fewer groups."
        )
    if method == "fixed_effects":
        return _by_fixed_effects(sample, groups)
    return _by_grouped_effects(sample, groups, starts, rng)


@dataclass(frozen=True, eq=False)
class _Sample:
    y: Floats  # [row, outcome]
    x: Floats  # [row, covariate]
    market: Integers  # each row's position in `markets`
    period: Integers  # and in `periods`
    markets: pd.Index
    periods: pd.Index
    outcomes: list[str]
    covariates: list[str]


def _read_sample(panel: pd.DataFrame, outcomes: list[str], covariates: list[str]) -> _Sample:
    if not outcomes:
        raise ModelError("outcomes is empty. Name at least one column, such as a number of firms.")
    names = [*outcomes, *covariates]
    repeated = dict.fromkeys(name for name in names if names.count(name) > 1)
    if repeated:
        raise ModelError(
            f"Column {listed(repeated)} is named more than once among the outcomes and "
            "covariates. Name each column once."
        )
    require_columns(panel, ["market", "period", *names])
    lag_rows(panel)  # for its checks on markets and periods
    market, markets = pd.factorize(panel["market"], sort=True)
    periods, period = np.unique(numbers(panel, "period").astype(np.int64), return_inverse=True)
    # Sorted rows make every sum, to its last digit, independent of the caller's order.
    order = np.lexsort((period, market))
    values = np.column_stack([numbers(panel, name) for name in names])[order]
    y, x = np.hsplit(values, [len(outcomes)])
    labels = markets.rename("market"), pd.Index(periods)
    return _Sample(y, x, market[order], period[order], *labels, outcomes, covariates)


def _as_grouping(
    sample: _Sample, types: Integers, fit: WithinFit, effect_labels: pd.Index, notes: list[str]
) -> Grouping:
    columns = pd.Index(sample.outcomes, name="outcome")
    return Grouping(
        pd.Series(types + 1, sample.markets, name="market_type"),
        pd.DataFrame(fit.slopes, pd.Index(sample.covariates, name="covariate"), columns),
        pd.DataFrame(fit.effects, effect_labels, columns),
        fit.sum_of_squares,
        tuple(notes),
    )


def _by_fixed_effects(sample: _Sample, groups: int) -> Grouping:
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
    notes = []
    if empty.size:
        notes.append(
            f"No market is of type {np.array2string(empty, separator=', ', threshold=12)}: those "
            "combinations of classes do not occur. The other types keep their numbers. To fill "
            "every type, use fewer outcomes or groups."
        )
        warn(notes[0])
    return _as_grouping(sample, types, fit, sample.markets, notes)


def _quantile_classes(effects: Floats, groups: int, resolution: float) -> Integers:
    """How many of the quantiles each effect lies above."""
    order = np.argsort(effects)
    # Tied effects share a rank, so that rounding cannot put them on either side of a cut.
    rank = np.concatenate([[0], np.cumsum(np.diff(effects[order]) > resolution)])
    cuts = rank[np.arange(1, groups) * (len(effects) - 1) // groups]
    return np.searchsorted(cuts, rank)[np.argsort(order)]


def _by_grouped_effects(
    sample: _Sample, groups: int, starts: int, rng: np.random.Generator
) -> Grouping:
    y, x, period, periods = sample.y, sample.x, sample.period, len(sample.periods)

    def fit_at(group: Integers) -> WithinFit:
        pair = group[sample.market] * periods + period
        return regress_within(y, x, pair, groups * periods, sample.covariates, "type and period")

    # What period effects alone absorb, every assignment does: refuse it before searching.
    pooled = regress_within(y, x, period, periods, sample.covariates, "period")
    group, minima = _best_assignment(sample, groups, starts, rng)
    fit = fit_at(group)
    paths = fit.effects.reshape(groups, periods, -1)
    if any(not (np.abs(a - b) > fit.resolution).any() for a, b in combinations(paths, 2)):
        raise DataError(
            f"The markets do not fall into {groups} distinct types: two types differ in no period "
            "in which both are seen, so fewer fit as well. Ask for fewer groups."
        )
    # Number the types by their mean effects.
    types = np.argsort(np.lexsort(np.nanmean(paths, axis=1).T[::-1]))[group]
    near = CONFIRMS * fit.sum_of_squares + ROUNDING * pooled.sum_of_squares
    notes = []
    if starts > 1 and (minima <= minima.min() + near).sum() == 1:
        notes.append(
            f"Only one of {starts} starts came within {CONFIRMS:.1%} of the least sum of squares "
            "found, so a better assignment may exist. Raise starts."
        )
        warn(notes[0])
    if unseen := np.isnan(fit.effects[:, 0]).sum():
        notes.append(
            f"Effects are missing for {unseen:,} of {groups * periods:,} pairs of type and period, "
            "in which no market is seen."
        )
    pairs = pd.MultiIndex.from_product(
        [range(1, groups + 1), sample.periods], names=["market_type", "period"]
    )
    return _as_grouping(sample, types, fit_at(types), pairs, notes)


def _best_assignment(
    sample: _Sample, groups: int, starts: int, rng: np.random.Generator
) -> tuple[Integers, Floats]:
    """Each market's group at the best local minimum, and the sum of squares from each start."""
    variables = np.hstack([sample.x, sample.y])
    shape = (len(sample.markets), variables.shape[1], len(sample.periods))
    advice = "Each market is stored for every period; use fewer, longer periods."
    checks.fits_in_memory("The panel", 4 * shape[0] * shape[1] * shape[2], advice)
    data, seen = np.zeros(shape), np.zeros((shape[0], shape[2]))
    data[sample.market, :, sample.period] = variables
    seen[sample.market, sample.period] = 1
    # Order markets by their data, so that a seed draws the same starts whatever their labels.
    order = np.lexsort(np.hstack([data.reshape(len(data), -1), seen]).T)
    best, minima = np.zeros(len(order), dtype=np.int64), np.full(starts, np.inf)
    with one_blas_thread():
        problem = _GroupedLeastSquares(data[order], seen[order], len(sample.covariates), groups)
        for k in range(starts):
            # Starts from spread-out markets find small groups; shuffled ones can lead anywhere.
            start = problem.shuffled_start(rng) if k % 4 == 3 else problem.spread_start(rng)
            group, squares = problem.descend(start)
            if squares < minima.min():
                best[order] = group
            minima[k] = squares
    return best, minima


class _GroupedLeastSquares:
    """The two steps that alternate: regress given the groups, and regroup given the regression.

    `data` is [market, variable, period], with the covariates before the outcomes. It is zero where
    `seen`, [market, period], is zero. `gram` holds the cross-products of the variables.
    """

    def __init__(self, data: Floats, seen: Floats, covariates: int, groups: int) -> None:
        self.seen, self.covariates, self.groups = seen, covariates, groups
        # The effects absorb period means, which would only cost digits in the cross-products.
        data = (data - data.sum(axis=0) / seen.sum(axis=0)) * seen[:, None]
        data[:, :covariates] /= np.sqrt(np.square(data[:, :covariates]).sum(axis=(0, 2)))[:, None]
        self.data, self.flat = data, data.reshape(len(data), -1)
        self.gram = np.einsum("mvt,mwt->vw", data, data)
        totals = data.sum(axis=2)
        self.between_markets = (totals.T / seen.sum(axis=1)) @ totals

    def shuffled_start(self, rng: np.random.Generator) -> Integers:
        group = rng.integers(self.groups, size=len(self.data))
        group[rng.choice(len(group), self.groups, replace=False)] = np.arange(self.groups)
        return group

    def spread_start(self, rng: np.random.Generator) -> Integers:
        """Build groups around random markets, each likely to be far from the rest: k-means++."""
        # Pooled slopes are biased if covariates differ by group: draw between them and within ones.
        weights = self._residual_weights(self.gram - rng.uniform() * self.between_markets)
        residuals = weights.T @ self.data
        centres, nearest = [rng.choice(len(residuals))], np.full(len(residuals), np.inf)
        while len(centres) < self.groups:
            gaps = residuals - residuals[centres[-1]]
            nearest = np.minimum(nearest, np.einsum("mot,mot,mt->m", gaps, gaps, self.seen))
            odds = nearest / nearest.sum() if nearest.any() else None
            centres.append(rng.choice(len(residuals), p=odds))
        return self._assign(weights, residuals[centres])

    def descend(self, group: Integers) -> tuple[Integers, float]:
        """Alternate until the sum of squares stops falling, as it must: assignments are finite."""
        best, least = group, np.inf
        while True:
            member = (group == np.arange(self.groups)[:, None]).astype(float)
            sums = (member @ self.flat).reshape(self.groups, *self.data.shape[1:])
            # Any effect fits a group and period with no rows; it gets the period's mean, zero.
            means = sums / np.maximum(member @ self.seen, 1)[:, None]
            gram = self.gram - np.einsum("gvt,gwt->vw", sums, means)
            weights = self._residual_weights(gram)
            squares = float(np.sum(weights * (gram @ weights)))
            if not squares < least:
                return best, least
            best, least = group, squares
            group = self._assign(weights, weights.T @ means)

    def _residual_weights(self, gram: Floats) -> Floats:
        """The matrix [variable, outcome] that turns the data into y - xb, at least-squares b."""
        k = self.covariates
        # On the way, groups may absorb a covariate; any slope then fits, and zero is taken.
        values, vectors = np.linalg.eigh(gram[:k, :k])
        identified = values > SMALLEST_EIGENVALUE
        values, vectors = values[identified], vectors[:, identified]
        slopes = (vectors / values) @ (vectors.T @ gram[:k, k:])
        return np.vstack([-slopes, np.eye(len(gram) - k)])

    def _assign(self, weights: Floats, effects: Floats) -> Integers:
        """Put each market in the group that fits it best, and leave no group empty."""
        # Each market's squared distance to each group, less a term that is the same for all groups.
        cost = self.seen @ np.square(effects).sum(axis=1).T
        cost -= self.flat @ (2 * weights @ effects).reshape(self.groups, -1).T
        group = cost.argmin(axis=1)
        for empty in np.flatnonzero(np.bincount(group, minlength=self.groups) == 0):
            # A market fits a group of its own exactly, so the worst fitted gains most by moving.
            misfit = np.square(weights.T @ self.data).sum(axis=(1, 2)) + cost.min(axis=1)
            has_company = np.bincount(group)[group] > 1
            group[np.where(has_company, misfit, -np.inf).argmax()] = empty
        return group

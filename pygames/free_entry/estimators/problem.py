"""The constraints on θ, which are θ_E ≥ 0 and π(n + 1, S) ≤ π(n, S), and a search's units.

`search.bhhh` hands them to `core.maximize`, in coordinates where a step of 1 is a large change
whatever the units of the data. They are the logarithms of k(n), 1 + θ_E, σ_W and σ_S, and multiples
of the other parameters. Data that leave a parameter open are refused before any search.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.core.collinearity import names_along, split_directions
from pygames.core.errors import DataError
from pygames.core.maximize import TINY, Objective, Status, Terms
from pygames.core.parameters import POSITIVE, Parameters
from pygames.free_entry.model import ModelPrimitives, Theta
from pygames.free_entry.profit import DefaultSurplus, UserSurplus
from pygames.free_entry.sample import Kinds


class EntryLikelihood(Protocol):
    """What the dynamic model and the ordered probit each offer, as functions of all of θ."""

    @property
    def market(self) -> Integers:
        """The market of each observation."""

    def terms(self, theta: Floats) -> Terms:
        """The log probability and the score of each distinct observation."""

    def outcomes(self, theta: Floats) -> Iterable[Terms]:
        """The terms for firms, had every observation ended with 0, 1, ... firms."""

    def scores(self, theta: Floats) -> Floats:
        """``[observation, parameter]``."""


AnyLikelihood = TypeVar("AnyLikelihood", bound=EntryLikelihood)


def log_terms(probability: Floats, slopes: Floats, counts: Floats) -> Terms:
    """From probabilities and their derivatives. A floor lets a search leave a hopeless start."""
    floored = np.maximum(probability, TINY)
    return Terms(np.log(floored), slopes * ((probability > TINY) / floored)[:, None], counts)


class SearchResult(NamedTuple):
    """Where one step of an estimator ended."""

    theta: Floats
    loglik: float
    iterations: int
    status: Status
    failure: str = ""  # what to tell the user, unless it converged

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def has_no_peak(self) -> bool:
        return self.status in (Status.COLLINEAR, Status.UNBOUNDED)


@dataclass(frozen=True, eq=False)
class Problem(Generic[AnyLikelihood]):
    """A likelihood, the parameters to maximise it over, and when to stop."""

    game: ModelPrimitives
    likelihood: AnyLikelihood
    parameters: Parameters
    covariates: Floats  # [kind of market, covariate]
    tol: float
    max_iterations: int
    # The unit for a parameter of the user's surplus is its default. If `rescaled`, it is the change
    # that would about double the surplus, and a parameter that only scales the surplus is in logs.
    rescaled: bool = False

    def holding(self, names: Iterable[str], theta: Floats) -> "Problem":
        return replace(self, parameters=self.parameters.holding(names, theta))

    def objective(self, start: Floats, terms: Callable[[Floats], Terms] | None = None) -> Objective:
        """For a search from `start`, of the whole likelihood or of some of its `terms`."""
        game, free = self.game, self.parameters.free
        bounds = {"sunk_cost": (-1.0, np.inf), "shock_scale": POSITIVE, "volatility": POSITIVE}
        surplus_units = np.ones(game.position.surplus.shape)
        if isinstance(game.surplus, DefaultSurplus):
            bounds |= dict.fromkeys(chain.from_iterable(game.surplus_names), POSITIVE)
        elif self.rescaled:
            surplus_units, scales = self._doubling_changes(start)
            for place in game.position.surplus[scales]:
                bounds[game.names[place]] = POSITIVE if start[place] > 0 else (-np.inf, 0.0)
        else:
            surplus_units = surplus_units * game.surplus.units
        largest = np.abs(self.covariates).max(axis=0)
        fixed_units = np.ones(len(start))
        fixed_units[game.position.surplus] = surplus_units
        fixed_units[game.position.coefficients] = 1 / np.where(largest, largest, 1)
        grid_step = np.log(game.grid[1] / game.grid[0])

        def units(theta: Floats) -> Floats:
            result = fixed_units.copy()
            result[game.position.drift] = max(theta[game.position.volatility], grid_step)
            return result[free]

        parameters = replace(self.parameters, bounds=bounds, limits={"sunk_cost": (0.0, np.inf)})
        constraints = self.monotonicity if free[game.position.surplus].any() else None
        return Objective(terms or self.likelihood.terms, parameters, units, constraints)

    def monotonicity(self, theta: Floats) -> tuple[Floats, Floats]:
        """Each log π(n, S) − log π(n + 1, S), which must be 0 or more, and its derivatives in θ."""
        game, falls, slopes = self.game, [], []
        # With the default surplus, these are the same at every demand.
        grid = game.grid[:1] if isinstance(game.surplus, DefaultSurplus) else game.grid
        for own, places in zip(game.split(theta).surplus, game.position.surplus, strict=True):
            table = game.surplus.table(own, game.firms, grid)
            positive, table = table[1:] > 0, np.where(table > 0, table, 1)
            relative = game.surplus.slopes(own, game.firms, grid) / table[..., None]
            falls.append(-np.diff(np.log(table), axis=0)[positive])
            slopes.append(np.zeros((positive.sum(), len(theta))))
            slopes[-1][:, places] = -np.diff(relative, axis=0)[positive]
        return np.concatenate(falls), np.vstack(slopes)

    def sizes(self, theta: Floats, strict: bool = False) -> Floats:
        """What a free parameter's error is measured against: its value, or more if that is near 0.

        If `strict`, a parameter that has lost its effect on the surplus does not count as large.
        """
        surplus, named = self.game.surplus, self.game.split(theta)
        own = np.zeros_like(named.surplus)
        if isinstance(surplus, UserSurplus):
            own = np.minimum(self._doubling_changes(theta)[0], surplus.units if strict else np.inf)
        ranges = 2 * self.covariates.std(axis=0)
        least = Theta(
            surplus=own,
            sunk_cost=1,
            shock_scale=0,
            drift=named.volatility,
            volatility=0,
            coefficients=1 / np.where(ranges, ranges, 1),
        )
        return np.maximum(np.abs(theta), least.vector())[self.parameters.free]

    def centring(self, theta: Floats) -> Floats:
        """``[free, free]``: the derivatives of the parameters for a market with mean covariates.

        Those that scale the surplus are otherwise for covariates of 0, perhaps far from any data.
        """
        position, free, own = (
            self.game.position,
            self.parameters.free,
            self.game.split(theta).surplus,
        )
        if isinstance(self.game.surplus, UserSurplus):
            own = own * self._doubling_changes(theta)[1]
        slopes, means = np.eye(len(theta)), self.covariates.mean(axis=0)
        slopes[np.ix_(position.surplus.ravel(), position.coefficients)] = np.outer(own, means)
        return slopes[np.ix_(free, free)]

    def _doubling_changes(self, theta: Floats) -> tuple[Floats, np.ndarray]:
        """``[group, parameter]``: the change that about doubles π, and whether it scales π."""
        game, changes, scales = self.game, [], []
        for own in game.split(theta).surplus:
            table = game.surplus.table(own, game.firms, game.grid)[..., None]
            slopes = game.surplus.slopes(own, game.firms, game.grid)
            effects = np.abs(slopes / np.where(table[0] > 0, table[0], np.inf)).mean(axis=1).max(0)
            changes.append(1 / np.where(effects > 1e-100, effects, 1))
            scales.append(np.isclose(own * slopes, table, atol=0).all(axis=(0, 1)) & table.any())
        return np.array(changes), np.array(scales)


def require_variation(
    game: ModelPrimitives, kinds: Kinds, kind: Integers, firms: Integers, free: Sequence[str]
) -> None:
    """Refuse data that leave a free parameter open. `kind` and `firms` describe observations."""
    group, levels = kinds.group[kind], {}
    for number, names in enumerate(game.surplus_names):
        most = firms[group == number].max(initial=0)
        unseen = names[most:] if isinstance(game.surplus, DefaultSurplus) or not most else []
        if unseen := [name for name in unseen if name in free]:
            raise DataError(
                f"The data say nothing about {checks.listed(unseen)}, since no market that they "
                f"apply to has more than {most} firms. Lower tied_above or max_firms, merge "
                "groups, or hold them with fixed=."
            )
        if isinstance(game.surplus, DefaultSurplus) and all(name in free for name in names):
            levels[names[0]] = kinds.group == number
    columns = levels | {
        name: column
        for name, column in zip(game.covariates, kinds.covariates.T, strict=True)
        if name in free
    }
    if columns:
        design = np.column_stack(list(columns.values())).astype(float)[np.unique(kind)]
        if (flat := split_directions(design.T @ design)[1]).size:
            raise DataError(
                f"The effects of {checks.listed(names_along(flat, list(columns)))} cannot be told "
                "apart. The k already act as a constant for each group, so drop a covariate."
            )

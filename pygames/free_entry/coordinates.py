"""The coordinates in which estimators search, and the constraints that they must respect."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pygames.core.arrays import Floats, Integers
from pygames.free_entry.model import Model
from pygames.free_entry.surplus import OwnFunction


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A step of 1 in any coordinate is a large change, whatever the units of the data.

    They are the logarithms of k, 1 + θ_E, σ_W and σ_S, and multiples of the rest. The multiple for
    a parameter of the user's own surplus is its default. In `natural` coordinates it is the change
    that would about double the surplus, and a parameter that only scales the surplus is in logs.
    """

    model: Model
    start: Floats  # every parameter
    free: Integers
    covariates: Floats  # [kind of market, covariate]
    natural: bool = False

    @property
    def names(self) -> list[str]:
        return [self.model.parameters[place] for place in self.free]

    def slopes(self, theta: Floats) -> Floats:
        """The derivative of each free parameter in its coordinate."""
        form, parts = self.model._form, self.model._split(theta)
        own, grid = parts.surplus, self.model.demand_grid
        if isinstance(form, OwnFunction):
            units, scales = self._own_units if self.natural else (form.units(), False)
            own = np.where(scales, own, units)
        drift = max(parts.volatility, np.log(grid[1] / grid[0]))
        common = [1 + parts.sunk_cost, parts.shock_scale, drift, parts.volatility]
        return np.concatenate([own.ravel(), common, self._coefficient_units])[self.free]

    def sizes(self, theta: Floats, strict: bool = False) -> Floats:
        """What a free parameter's error is measured against: its value, or more if that is near 0.

        If `strict`, a parameter that has lost its effect on the surplus does not count as large.
        """
        form, parts = self.model._form, self.model._split(theta)
        own = np.zeros_like(parts.surplus)
        if isinstance(form, OwnFunction):
            own = np.minimum(self._natural_units(theta)[0], form.units() if strict else np.inf)
        ranges = 2 * self.covariates.std(axis=0)
        common = [1, 0, parts.volatility, 0]
        least = np.concatenate([own.ravel(), common, 1 / np.where(ranges, ranges, 1)])
        return np.maximum(np.abs(theta), least)[self.free]

    def centred(self, theta: Floats) -> Floats:
        """``[free, free]``: the derivatives of the parameters for a market with mean covariates.

        Those that scale the surplus are otherwise for covariates of 0, perhaps far from any data.
        """
        slopes, means = np.eye(len(theta)), self.covariates.mean(axis=0)
        own = self.model._split(theta).surplus
        if self.model.surplus is not None:
            own = own * self._natural_units(theta)[1]
        slopes[: own.size, len(theta) - len(means) :] = np.outer(own, means)
        return slopes[np.ix_(self.free, self.free)]

    @cached_property
    def _own_units(self) -> tuple[Floats, Any]:
        return self._natural_units(self.start)

    def _natural_units(self, theta: Floats) -> tuple[Floats, Any]:
        """``[group, parameter]``: the unit, and whether the surplus is proportional to it."""
        model, units, scales = self.model, [], []
        for own in model._split(theta).surplus:
            table = model._form.table(own, model._firms, model.demand_grid)[..., None]
            slopes = model._form.slopes(own, model._firms, model.demand_grid)
            effects = np.abs(slopes / np.where(table[0] > 0, table[0], np.inf)).mean(axis=1).max(0)
            units.append(1 / np.where(effects > 1e-100, effects, 1))
            scales.append(np.isclose(own * slopes, table, atol=0).all(axis=(0, 1)) & table.any())
        return np.array(units), np.array(scales)

    @cached_property
    def _coefficient_units(self) -> Floats:
        sizes = np.abs(self.covariates).max(axis=0)
        return 1 / np.where(sizes, sizes, 1)

    def moved(self, theta: Floats, step: Floats) -> Floats:
        """The parameters that lie a step away from `theta`."""
        change, result = step.copy(), theta.copy()
        change[self._logged] = np.expm1(step[self._logged])
        result[self.free] += change * self.slopes(theta)
        sunk_cost = self.model.parameters.index("sunk_cost")
        result[sunk_cost] = max(result[sunk_cost], 0)
        return result

    def slopes_after(self, theta: Floats, step: Floats) -> Floats:
        """The derivative of `moved` in the step."""
        return self.slopes(theta) * np.exp(step * self._logged)

    @cached_property
    def _logged(self) -> Any:
        model = self.model
        logged = np.isin(model.parameters, ["sunk_cost", "shock_scale", "volatility"])
        own = slice(model.parameters.index("sunk_cost"))
        if model.surplus is None or self.natural:
            logged[own] = model.surplus is None or self._own_units[1].ravel()
        return logged[self.free]

    def constraints(self, theta: Floats) -> tuple[Floats, Floats]:
        """Quantities that must not fall below zero, and their derivatives in the coordinates.

        The first is log(1 + θ_E). The rest are the falls in log surplus from one number of firms
        to the next, which for the default surplus are linear in the coordinates.
        """
        return self._constraints(theta) if self._bound else self._constraints_at_start

    @cached_property
    def _bound(self) -> bool:
        """Whether the surplus or the sunk cost is free, without which no constraint can move."""
        return bool((self.free <= self.model.parameters.index("sunk_cost")).any())

    @cached_property
    def _constraints_at_start(self) -> tuple[Floats, Floats]:
        return self._constraints(self.start)

    def _constraints(self, theta: Floats) -> tuple[Floats, Floats]:
        model, parts = self.model, self.model._split(theta)
        grid = model.demand_grid if isinstance(model._form, OwnFunction) else model.demand_grid[:1]
        slack = [np.log1p([parts.sunk_cost])]
        slopes = [np.eye(1, len(theta), parts.surplus.size) / (1 + parts.sunk_cost)]
        for group, own in enumerate(parts.surplus):
            table = model._form.table(own, model._firms, grid)
            keep, table = table[1:] > 0, np.where(table > 0, table, 1)
            relative = model._form.slopes(own, model._firms, grid) / table[..., None]
            slack.append(-np.diff(np.log(table), axis=0)[keep])
            slopes.append(np.zeros((keep.sum(), len(theta))))
            slopes[-1][:, group * len(own) : (group + 1) * len(own)] = -np.diff(relative, axis=0)[
                keep
            ]
        return np.concatenate(slack), np.vstack(slopes)[:, self.free] * self.slopes(theta)

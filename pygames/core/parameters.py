"""The parameter vector θ: its names, held values, starts and bounds, and how a search moves it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats, Params
from pygames.core.errors import ModelError

Interval = tuple[float, float]
POSITIVE: Interval = 0.0, np.inf


@dataclass(frozen=True, eq=False)
class Parameters:
    """`theta` is always the whole vector, in the order of `names`, with the held values in it.

    A search steps in one coordinate for each free parameter. That is the logarithm of the distance
    to a bound, the log odds between two bounds, or, with no bound, a multiple of some unit.
    """

    names: tuple[str, ...]
    held: Mapping[str, float] = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict)  # those that the user gave
    # Open intervals, outside which the model has no meaning. A search never reaches their ends.
    bounds: Mapping[str, Interval] = field(default_factory=dict)
    # Closed intervals within those. A search may stop at their ends.
    limits: Mapping[str, Interval] = field(default_factory=dict)

    @classmethod
    def checked(
        cls,
        names: Sequence[str],
        fixed: Params | None = None,
        start: Params | None = None,
        bounds: Mapping[str, Interval] | None = None,
    ) -> "Parameters":
        """From an estimator's ``fixed=`` and ``start=``."""
        held = checks.known_parameters({} if fixed is None else fixed, names)
        if len(held) == len(names):
            raise ModelError("Every parameter is held, so there is nothing to estimate. Free one.")
        first = checks.known_parameters({} if start is None else start, names)
        return cls(tuple(names), held, first, bounds or {})

    @property
    def given(self) -> dict[str, float]:
        """The starts and the held values. A held value overrides a start."""
        return {**self.start, **self.held}

    @cached_property
    def free(self) -> np.ndarray:
        """Whether each parameter is estimated."""
        return np.array([name not in self.held for name in self.names], dtype=bool)

    @cached_property
    def free_names(self) -> list[str]:
        return [name for name in self.names if name not in self.held]

    def complete(self, free_values: Floats | float) -> Floats:
        """θ, from the values of the free parameters."""
        theta = np.array([self.held.get(name, np.nan) for name in self.names])
        theta[self.free] = free_values
        return theta

    def named(self, theta: Floats) -> dict[str, float]:
        return dict(zip(self.names, theta.tolist(), strict=True))

    def holding(self, names: Iterable[str], theta: Floats) -> "Parameters":
        """With these parameters held too, at their values in `theta`."""
        values = self.named(theta)
        return replace(self, held={**self.held, **{name: values[name] for name in names}})

    def slopes(self, theta: Floats, units: Floats | float = 1.0) -> Floats:
        """The derivative of each free parameter in its coordinate."""
        inverse_below, inverse_above, bounded = self._inverse_distances(theta)
        return np.where(bounded, 1 / np.where(bounded, inverse_below + inverse_above, 1), units)

    def moved(self, theta: Floats, step: Floats, units: Floats | float = 1.0) -> Floats:
        """The θ that lies a `step` away in the coordinates, cut off at the limits."""
        inverse_below, inverse_above, bounded = self._inverse_distances(theta)
        growth = np.expm1(step * bounded)
        relative = growth / np.where(bounded, inverse_below + (1 + growth) * inverse_above, 1)
        result = theta.copy()
        result[self.free] += np.where(bounded, relative, step * units)
        result[self.free] = np.clip(result[self.free], *self._limits)
        return result

    def steps_to_limits(self, theta: Floats, units: Floats | float = 1.0) -> Floats:
        """``[lower or upper, free parameter]``: the step to each limit; infinite if it has none."""
        values, (has_low, has_high) = theta[self.free], np.isfinite(self._bounds)
        with np.errstate(all="ignore"):  # what is infinite here is not used
            # By ratios of distances to the bounds: a difference would lose a limit that is far off.
            low, high = (np.log((self._limits - end) / (values - end)) for end in self._bounds)
            in_logs = np.where(has_low, low, 0) - np.where(has_high, high, 0)
        use_logs = np.isfinite(self._limits) & (has_low | has_high)
        return np.where(use_logs, in_logs, (self._limits - values) / units)

    def _inverse_distances(self, theta: Floats) -> tuple[Floats, Floats, np.ndarray]:
        """One over the distance to each free parameter's bounds, and whether it has any."""
        (low, high), values = self._bounds, theta[self.free]
        return 1 / (values - low), 1 / (high - values), np.isfinite(low) | np.isfinite(high)

    @cached_property
    def _bounds(self) -> Floats:
        return self._ends(self.bounds)

    @cached_property
    def _limits(self) -> Floats:
        return self._ends(self.limits)

    def _ends(self, intervals: Mapping[str, Interval]) -> Floats:
        ends = [intervals.get(name, (-np.inf, np.inf)) for name in self.free_names]
        return np.reshape(ends, (-1, 2)).T

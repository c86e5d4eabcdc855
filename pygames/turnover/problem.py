"""What the second stage sees: the probabilities that parameters imply in the visited states."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pygames.core.arrays import Floats
from pygames.turnover.beliefs import Beliefs, boundary
from pygames.turnover.counts import Sample
from pygames.turnover.values import Values, smoother


@dataclass(frozen=True)
class Options:
    method: str
    transitions: str
    values: str
    bandwidth: float
    steps: int
    skip_without_entry: bool
    instruments: Floats  # [state, instrument]
    fixed: dict[str, float]
    start: dict[str, float]


@dataclass(frozen=True)
class Run:
    params: dict[str, float]
    iterations: int
    failure: str = ""


class Problem:
    def __init__(self, sample: Sample, beliefs: Beliefs, options: Options) -> None:
        self.sample, self.beliefs, self.options = sample, beliefs, options
        self.model, space = sample.model, sample.model._space
        self.free = [name for name in self.model.parameters if name not in options.fixed]
        self.inversion = options.values == "inversion"
        self.solvers = [Values(self.model, beliefs, k) for k in range(space.locations)]
        self.seen = np.searchsorted(beliefs.states, sample.visited)
        self.columns = space.at(sample.visited)
        self.weights = sample.weights.copy()  # [exit or entry, location, visited state]
        self.boundary = boundary(sample, beliefs)
        if options.skip_without_entry:
            self.weights[1] *= sample.rates[1] > 0
        self.present = space.firms[sample.visited].T > 0
        self.kernel = smoother(sample, options.bandwidth) if options.bandwidth else None
        self._smoothed: tuple[Floats, Floats] = (np.empty(0), np.empty(0))

    def all_values(self, params: Mapping[str, float]) -> Floats:
        """``[VC or VE, location, state of the beliefs]``, not smoothed."""
        return np.stack([solver(params, self.inversion) for solver in self.solvers], axis=1)

    def values(self, params: Mapping[str, float]) -> Floats:
        """``[VC or VE, location, visited state]``."""
        values = self.all_values(params)[..., self.seen]
        if self.kernel is None:
            return values
        if not np.array_equal(values, self._smoothed[0]):
            weights = self.sample.visits * np.array([self.present, np.ones_like(self.present)])
            sums = np.reshape([weights * values, weights], (-1, len(self.seen))) @ self.kernel
            total, mass = sums.reshape(2, *values.shape)
            self._smoothed = values, total / np.maximum(mass, 1e-300)
        return self._smoothed[1]

    def probabilities(self, params: Mapping[str, float]) -> Floats:
        """``[exit or entry, location, visited state]``."""
        exits, enters = self.model._policies(params, self.columns, *self.values(params))
        return np.array([exits, enters * ~self.boundary])

    def gaps(self, params: Mapping[str, float]) -> Floats:
        """Observed less predicted rates."""
        return self.sample.rates - self.probabilities(params)

"""What the second stage sees: the probabilities that parameters imply in the visited states."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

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
    stress_mean_exits: bool = False  # GMM sets it, on missing them
    zero_without_entry: bool = False


@dataclass(frozen=True)
class Run:
    params: dict[str, float]
    iterations: int
    failure: str = ""
    doubt: str = ""  # about a search that converged
    restarted: bool = False  # whether it came from another start than the usual one
    contested: bool = False  # whether state moments, on the same first stage, lead elsewhere
    errors: dict[str, float] = field(default_factory=dict)  # rough ones, as shares of the sizes


class FirstStage:
    """Beliefs and what follows from them alone. Estimators on one sample can share it."""

    def __init__(self, sample: Sample, beliefs: Beliefs) -> None:
        self.sample, self.beliefs, space = sample, beliefs, sample.model._space
        self.solvers = [Values(sample.model, beliefs, k) for k in range(space.locations)]
        self.boundary = boundary(sample, beliefs)
        self.starts: dict[Hashable, dict[str, float]] = {}


class Problem:
    def __init__(self, first: FirstStage, options: Options, expected: Floats | None = None) -> None:
        sample = first.sample
        self.first, self.sample, self.beliefs, self.options = first, sample, first.beliefs, options
        self.model, space = sample.model, sample.model._space
        self.free = [name for name in self.model.parameters if name not in options.fixed]
        self.inversion = options.values == "inversion"
        self.seen = np.searchsorted(self.beliefs.states, sample.visited)
        self.columns = space.at(sample.visited)
        self.weights = sample.weights.copy()  # [exit or entry, location, visited state]
        # The rule selects on the outcome, and is not needed where the model supplies the moves.
        modelled = options.method == "gmm" and options.transitions == "structural"
        self.boundary = first.boundary & (not modelled)
        # ``[location, visited state]``: whether the first stage's entry value is used.
        self.valued = (sample.rates[1] > 0) | (not options.zero_without_entry)
        self.open = (1.0 - self.boundary) * (self.valued | bool(options.bandwidth))
        if options.skip_without_entry:
            self.weights[1] *= sample.rates[1] > 0
        # The rates whose variances weight GMM. A state's own would share its errors, and bias it.
        self.expected = sample.mean_rates if expected is None else expected
        self.present = space.firms[sample.visited].T > 0
        self.kernel = smoother(sample, options.bandwidth) if options.bandwidth else None
        # A search often moves one parameter, which leaves most locations' results as they were.
        self._keys: list[Hashable] = [None] * space.locations
        self._values, self._exits = np.empty(self.weights.shape), np.empty(self.present.shape)

    def using(self, **changes: Any) -> "Problem":
        """The same first stage, with other options."""
        return Problem(self.first, replace(self.options, **changes), self.expected)

    def all_values(self, params: Mapping[str, float]) -> Floats:
        """``[VC or VE, location, state of the beliefs]``, not smoothed."""
        return np.stack([solver(params, self.inversion) for solver in self.first.solvers], axis=1)

    def values(self, params: Mapping[str, float]) -> Floats:
        """``[VC or VE, location, visited state]``."""
        self._update(params)
        return self._values.copy()

    def exits(self, params: Mapping[str, float]) -> Floats:
        """``[location, visited state]``: an incumbent's probability of exit."""
        self._update(params)
        return self._exits.copy()

    def entries(self, params: Mapping[str, float]) -> Floats:
        """``[location, visited state]``: a potential entrant's probability of entry."""
        self._update(params)
        return self.model._entries(params, self.columns, self._values[1]) * self.open

    def probabilities(self, params: Mapping[str, float]) -> Floats:
        """``[exit or entry, location, visited state]``."""
        enters = self.entries(params)
        return np.array([self._exits, enters])

    def gaps(self, params: Mapping[str, float]) -> Floats:
        """Observed less predicted rates."""
        return self.sample.rates - self.probabilities(params)

    def _update(self, params: Mapping[str, float]) -> None:
        for k, solver in enumerate(self.first.solvers):
            key = self.inversion, *(params[name] for name in solver.names)
            if key != self._keys[k]:
                values = solver(params, self.inversion).take(self.seen, axis=1)
                values[1] *= self.valued[k]
                if self.kernel is not None:
                    values = (self._visits[k] * values) @ self.kernel / self._mass[k]
                self._keys[k], self._values[:, k] = key, values
                self._exits[k] = solver.cost._at(params, self.columns).sf(values[0, :, None])[:, 0]

    @cached_property
    def _visits(self) -> Floats:
        """``[location, VC or VE, visited state]``: each value's weight in the kernel's mean."""
        return self.sample.visits * np.stack([self.present, self.valued], axis=1)

    @cached_property
    def _mass(self) -> Floats:
        return np.maximum(self._visits @ np.asarray(self.kernel), 1e-300)

"""The second stage's problem: its options, and the probabilities p(x; θ) in the visited states."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from pygames.core import checks
from pygames.core.arrays import Floats, Params
from pygames.core.errors import ModelError
from pygames.core.maximize import Status
from pygames.core.parameters import POSITIVE, Parameters
from pygames.turnover.bellman import entry_probabilities, exit_probabilities
from pygames.turnover.estimators.first_stage import EstimatedValues
from pygames.turnover.model import ModelPrimitives
from pygames.turnover.sample import Sample

METHODS = "gmm", "moments", "likelihood", "distance"
WITHOUT_ENTRY = "impute", "skip", "zero"


@dataclass(frozen=True)
class Options:
    """The arguments of `estimate`, checked and with their defaults filled in."""

    method: str
    transitions: str
    values: str
    bandwidth: float
    steps: int
    without_entry: str
    instruments: Floats  # [state, instrument]
    parameters: Parameters
    stress_mean_exits: bool = False  # whether GMM gives the mean exit rate extra weight

    @property
    def is_empirical(self) -> bool:
        """Whether the last step's transitions are counted, and not built from the model."""
        return self.transitions == "empirical" and self.steps == 1

    def starting_at(self, start: Mapping[str, float]) -> "Options":
        return replace(self, parameters=replace(self.parameters, start=start))


@dataclass(frozen=True)
class StepResult:
    """Where a search of the second stage ended."""

    params: dict[str, float]
    iterations: int
    status: Status = Status.CONVERGED
    failure: str = ""  # any other status, in words and with advice
    doubt: str = ""  # about a search that converged
    restarted: bool = False  # whether it came from another start than the usual one
    contested: bool = False  # whether GMM, on the same first stage, leads elsewhere
    # Rough ones, as shares of the parameters' sizes.
    relative_std_errors: dict[str, float] = field(default_factory=dict)

    @property
    def failed(self) -> bool:
        return self.status is not Status.CONVERGED


class Problem:
    """The rates that are to be fitted, and the probabilities that parameters imply.

    Arrays are ``[exit or entry, location, visited state]``, or lack the first axis.
    """

    def __init__(
        self, first: EstimatedValues, options: Options, expected: Floats | None = None
    ) -> None:
        self.first_stage, self.options, self.sample = first, options, first.sample
        self.game, self.free = first.sample.game, options.parameters.free_names
        self.inversion = options.values == "inversion"
        self.columns = self.game.space.at(self.sample.visited)
        # The rates whose variances weight GMM. A state's own would share its errors, and bias it.
        self.expected = self.sample.mean_rates if expected is None else expected

        entered = self.sample.rates[1] > 0
        self.weights = self.sample.weights.copy()  # the rows that count in the objective
        if options.without_entry == "skip":
            self.weights[1] *= entered
        self._has_entry_value = entered | (options.without_entry != "zero")
        # The rule selects on the outcome, and is not needed where the model supplies the moves.
        modelled = options.method == "gmm" and options.transitions == "structural"
        self.boundary = first.boundary & (not modelled)
        self._may_enter = ~self.boundary & (self._has_entry_value | bool(options.bandwidth))

    def using(self, **changes: Any) -> "Problem":
        """The same first stage, with other options."""
        return Problem(self.first_stage, replace(self.options, **changes), self.expected)

    def starting_at(self, start: Mapping[str, float]) -> "Problem":
        return Problem(self.first_stage, self.options.starting_at(start), self.expected)

    def values(self, params: Mapping[str, float]) -> Floats:
        """``[VC or VE, location, visited state]``."""
        values = self.first_stage.at(params, self.inversion).take(self.first_stage.visited, axis=2)
        values[1] *= self._has_entry_value
        if not self.options.bandwidth:
            return values
        kernel, weights, totals = self._smoother
        return (weights * values) @ kernel / totals

    def exit_probabilities(self, params: Mapping[str, float]) -> Floats:
        """An incumbent's probability of exit."""
        return exit_probabilities(self.game, params, self.columns, self.values(params)[0])

    def probabilities(self, params: Mapping[str, float]) -> Floats:
        """That of exit, and a potential entrant's probability of entry."""
        continuation, entry = self.values(params)
        exits = exit_probabilities(self.game, params, self.columns, continuation)
        enters = entry_probabilities(self.game, params, self.columns, entry)
        return np.array([exits, enters * self._may_enter])

    def gaps(self, params: Mapping[str, float]) -> Floats:
        """Observed less predicted rates."""
        return self.sample.rates - self.probabilities(params)

    @cached_property
    def _smoother(self) -> tuple[Floats, Floats, Floats]:
        """The kernel, each value's weight in its means, and each mean's total weight."""
        kernel = _normal_kernel(self.sample, self.options.bandwidth)
        weights = self.sample.visits * np.array([self.sample.present, self._has_entry_value])
        return kernel, weights, np.maximum(weights @ kernel, 1e-300)


def _normal_kernel(sample: Sample, bandwidth: float) -> Floats:
    """``[visited state, visited state]``, not yet weighted or normalised.

    Its variance in each state variable is `bandwidth` times that variable's variance in the data.
    """
    space, visits = sample.game.space, sample.visits
    size, advice = len(visits), "Use coarser states, or no bandwidth."
    checks.fits_in_memory(f"A kernel over {size:,} states", 3 * size**2, advice)
    scaled = []
    for place, (name, column) in enumerate(space.at(sample.visited).items()):
        if name in space.permanent:
            scaled.append(space.coordinates[sample.visited, place])
        elif np.ptp(column) > 0:
            scaled.append(column / np.sqrt(bandwidth * np.cov(column, aweights=visits, ddof=0)))
    points = np.column_stack([np.zeros(size), *scaled])
    return np.exp(-cdist(points, points, "sqeuclidean") / 2)


def checked_options(
    game: ModelPrimitives,
    *,
    method: str | None = None,
    transitions: str | None = None,
    values: str | None = None,
    instruments: Any = None,
    bandwidth: float | None = None,
    steps: int | None = None,
    without_entry: str | None = None,
    fixed: Params | None = None,
    start: Params | None = None,
) -> Options:
    if method is None:
        variant = transitions, values, instruments, bandwidth, steps, without_entry
        method = "gmm" if all(option is None for option in variant) else "moments"
    gmm = checks.one_of("method", method, METHODS) == "gmm"
    if transitions is None:
        transitions = "structural" if gmm and game.profit.complete else "empirical"
    if steps is None:
        steps = 2 if gmm and transitions == "structural" and game.profit.complete else 1
    if values is None:
        values = "inversion" if game.has_linear_values and not gmm else "fixed_point"
    bandwidth = 0.0 if bandwidth is None else bandwidth
    without_entry = "impute" if without_entry is None else without_entry
    checks.one_of("values", values, ["inversion", "fixed_point"])
    if values == "inversion" and not game.has_linear_values:
        raise ModelError(
            "Values are linear only if scrap values or fixed costs are exponential. Use "
            "values='fixed_point'."
        )
    if instruments is not None and method not in ("gmm", "moments"):
        raise ModelError(
            f"instruments are for the methods 'gmm' and 'moments'; {method!r} has no use for them."
        )
    checks.one_of("without_entry", without_entry, WITHOUT_ENTRY)
    if without_entry == "skip" and method == "likelihood":
        raise ModelError("without_entry='skip' is not for the method 'likelihood'.")
    if checks.finite_number("bandwidth", bandwidth) < 0:
        raise ModelError(f"bandwidth must be 0, for no smoothing, or more; got {bandwidth!r}.")
    if not game.parameters:
        raise ModelError("The model has no parameter to estimate. Name one in a cost.")
    bounds = dict.fromkeys(game.positive_parameters, POSITIVE)
    parameters = Parameters.checked(game.parameters, fixed, start, bounds)
    for name, value in parameters.given.items():
        if name in bounds:
            checks.positive_number(f"Parameter {name!r}", value)
    chosen = _instruments(game, instruments)
    return Options(
        method,
        checks.one_of("transitions", transitions, ["empirical", "structural"]),
        values,
        float(bandwidth),
        checks.whole_number("steps", steps, least=1),
        without_entry,
        np.hstack([chosen, state_instruments(game)]) if gmm else chosen,
        parameters,
    )


def state_instruments(game: ModelPrimitives) -> Floats:
    """``[state, instrument]``: what a rate's gap is uncorrelated with, and its slopes are not.

    They are a constant, the state variables that move, and each term of profit. None is estimated,
    so none shares the first stage's noise. Permanent traits act through profit or through a cost.
    """
    space, base = game.space, _instruments(game, None)
    moving = [column for name, column in space.columns.items() if name not in space.permanent]
    varying = np.column_stack([*moving, *np.nan_to_num(game.profit.terms)])
    columns = [base, varying]
    # One moment in each group cannot tell two of its parameters apart.
    grouping = {str(cost.by) for cost in game.costs if len(cost.grouped_arguments) > 1}
    for by in sorted(grouping):
        groups = space.columns[by][:, None]
        columns += [varying * (groups == level) for level in np.unique(groups)[1:]]
    return np.hstack(columns)


def _instruments(game: ModelPrimitives, given: Any) -> Floats:
    """``[state, instrument]``: a constant, those given, and indicators of the costs' groups.

    Those that repeat others drop out of the moments later.
    """
    space = game.space
    indicators, columns = {cost.by for cost in game.costs if cost.by}, []
    if callable(given):
        with np.errstate(all="ignore"):
            columns = given(space.namespace())
        if isinstance(columns, Mapping):
            columns = list(columns.values())
        columns = list(columns) if isinstance(columns, list | tuple) else [columns]
    else:
        for name in checks.name_list("instruments", given):
            if checks.one_of("Each instrument", name, space.columns) in space.permanent:
                indicators.add(name)
            else:
                columns.append(space.columns[name])
    for name in sorted(indicators):
        columns += [space.columns[name] == level for level in np.unique(space.columns[name])[1:]]
    table = [space.per_state("Each instrument", column) for column in [1.0, *columns]]
    return checks.finite_array("instruments", table).T

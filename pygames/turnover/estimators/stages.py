"""Run both stages on a sample: once, or in several steps, and from one start or from several.

A further step rebuilds the transitions from the last one's fitted probabilities. Further starts
look for a better estimate, or for a second one that fits as well.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pygames.core import progress
from pygames.core.arrays import Floats
from pygames.core.checks import listed
from pygames.core.errors import ConvergenceError, DataError, ModelError
from pygames.turnover.bellman import best_responses
from pygames.turnover.estimators import first_stage, moments
from pygames.turnover.estimators.first_stage import EstimatedValues, fill_probabilities
from pygames.turnover.estimators.likelihood import PseudoLikelihood, maximize_likelihood
from pygames.turnover.estimators.problem import Options, Problem, StepResult, state_instruments
from pygames.turnover.estimators.search import distances, starting_values
from pygames.turnover.sample import Sample

Search = Callable[[Problem, Mapping[str, float]], StepResult]
SEARCHES: dict[str, Search] = {
    "gmm": moments.match_moments,
    "moments": moments.match_moments,
    "likelihood": maximize_likelihood,
    "distance": moments.minimize_distance,
}

# The data cannot choose between points whose losses, on a chi-squared scale, are this close.
AS_GOOD, ROUNDING = 9.0, 1e-3
# Two points are different answers if a parameter differs by this share of its size.
DISTINCT = 0.1
# Exit costs are tried at sizes within this many logs of the first search's.
SCANNED = 7
# A root that is within this share of the last step's estimates continues them.
NEARBY = 0.5


def run_stages(
    sample: Sample,
    options: Options,
    shared: dict[Hashable, EstimatedValues] | None = None,
    restart: bool = False,
) -> tuple[Problem, list[StepResult]]:
    """The last step's problem, and the result of each step up to the first that fails.

    Estimators on one sample may pass one dict, `shared`, in which their first stages are kept.
    With `restart`, a search that has no earlier step to start from is made from several starts.
    """
    _require_turnover(sample, options)
    shared = {} if shared is None else shared
    everywhere = options.transitions == "structural" and options.steps > 1
    if (key := (options.transitions, everywhere)) not in shared:
        if options.transitions == "empirical":
            perceived = first_stage.empirical(sample)
        else:
            rates = fill_probabilities(sample, sample.rates)
            perceived = first_stage.structural(sample, *rates, everywhere)
        shared[key] = EstimatedValues(sample, perceived)
    problem, result = _second_stage(Problem(shared[key], options), None, restart)
    results = [result]
    while len(results) < options.steps and not result.failed:
        progress.report(f"step {len(results) + 1} of {options.steps}")
        problem, result = _second_stage(_next_step(problem, result.params), result, restart)
        results.append(result)
    return problem, results


def fitted_policies(problem: Problem, params: Mapping[str, float]) -> tuple[Floats, Floats]:
    """Probabilities of exit and entry in all states. Footnote 22 fills any that have no values."""
    game, first = problem.game, problem.first_stage
    if first.perceived.complete and not problem.options.bandwidth:
        return best_responses(game, params, game.space.columns, first.at(params, problem.inversion))
    return fill_probabilities(problem.sample, problem.probabilities(params))


def _next_step(last: Problem, params: Mapping[str, float]) -> Problem:
    """The problem whose transitions are built from the probabilities fitted in the last."""
    policies = fitted_policies(last, params)
    perceived = first_stage.structural(last.sample, *policies, everywhere=True)
    first = EstimatedValues(last.sample, perceived)
    if last.first_stage.perceived.complete:
        earlier = last.first_stage.at(params, last.inversion)[0]
        for values, continuation in zip(first.by_location, earlier, strict=True):
            values.first_guess = continuation
    return Problem(first, last.options, last.probabilities(params))


def _second_stage(
    problem: Problem, earlier: StepResult | None, restart: bool
) -> tuple[Problem, StepResult]:
    """Search for θ. If GMM misses the mean exit rate, it tries again with more weight on that."""
    options, search = problem.options, SEARCHES[problem.options.method]
    result = _continued(problem, earlier.params) if earlier else None
    if result is None or result.failed:
        result = (
            best_of_starts(problem, search)
            if restart
            else search(problem, starting_values(problem))
        )
    may_stress = options.method == "gmm" and not options.stress_mean_exits
    if may_stress and (result.failed or moments.misses_mean_exits(problem, result.params)):
        return _second_stage(problem.using(stress_mean_exits=True), earlier, restart)
    return problem, result


def _continued(problem: Problem, params: Mapping[str, float]) -> StepResult | None:
    """GMM searches from the last step's estimates. Exact moments keep to a root near them."""
    method = problem.options.method
    if method == "gmm":
        return moments.match_moments(problem, params)
    if method == "moments" and len(moments.moment_matrix(problem)) == len(problem.free):
        root = moments.match_moments(problem, params)
        if max(distances(problem, params, root.params).values()) < NEARBY:
            return root
    return None


def _require_turnover(sample: Sample, options: Options) -> None:
    game, space, held = sample.game, sample.game.space, options.parameters.held
    names = [*space.named("exits"), *space.named("entrants")]
    costs = [*game.exit_costs, *(own or game.common_entry_cost for own in game.own_entry_costs)]
    for name, cost, rates in zip(names, costs, sample.rates.reshape(len(names), -1), strict=True):
        free = [each for each in (cost.parameters if cost else ()) if each not in held]
        if free and not rates.any():
            raise DataError(
                f"Column {name!r} is 0 in every row, so the data can only bound {listed(free)}. "
                "Add markets or periods, or hold a value with fixed=."
            )
    if not sample.weights.any(axis=2).all():
        raise DataError("Each location needs an incumbent and a potential entrant in some row.")


def best_of_starts(problem: Problem, search: Search) -> StepResult:
    """The first search's result, unless another is better. Its `doubt` names any close rival."""
    results = [first := search(problem, starting_values(problem))]
    gmm, starts = None, list[dict[str, float]]()
    # Values need not be computable at an extreme start, which is then no candidate.
    with suppress(ConvergenceError):
        starts += _other_starts(problem, first)
    # Those starts hold profit and the shapes of costs fixed. GMM frees them all.
    if problem.options.method != "gmm":
        with suppress(ConvergenceError, ModelError):  # or it has too few moments
            gmm = _by_gmm(problem, first)
    if gmm and not gmm.failed and (first.failed or _are_distinct(problem, first, gmm)):
        starts.append(gmm.params)
    for start in progress.steps(starts, "start"):
        with suppress(ConvergenceError):
            results.append(search(problem, start))
    best = _choose(problem, results) if len(results) > 1 else first
    if best.failed or not gmm:
        return best
    return replace(best, contested=_are_distinct(problem, best, gmm))


def _choose(problem: Problem, results: list[StepResult]) -> StepResult:
    """The search with the least loss, which must beat the first by more than rounding."""
    first = results[0]
    if problem.options.method == "likelihood":
        total = PseudoLikelihood(problem).total
        losses = [-2 * total(result.params) for result in results]
    else:
        losses = [moments.chi_squared(problem, result.params) for result in results]
    best, least = first, losses[0] + (ROUNDING if first.failed else -ROUNDING)
    for result, loss in zip(results[1:], losses[1:], strict=True):
        if not result.failed and loss < least:
            best, least = result, loss - ROUNDING
    if best.failed:
        return best
    rivals = [
        (loss - least, result)
        for result, loss in zip(results, losses, strict=True)
        if loss < least + AS_GOOD and _are_distinct(problem, best, result)
    ]
    doubt = _rival_note(problem, *min(rivals, key=lambda pair: pair[0])) if rivals else ""
    return replace(best, doubt=doubt, restarted=best is not first)


def _are_distinct(problem: Problem, result: StepResult, other: StepResult) -> bool:
    return max(distances(problem, result.params, other.params).values()) > DISTINCT


def _by_gmm(problem: Problem, first: StepResult) -> StepResult:
    gmm = problem.using(method="gmm", instruments=state_instruments(problem.game)).starting_at({})
    return moments.match_moments(gmm, starting_values(gmm) if first.failed else first.params)


def _other_starts(problem: Problem, first: StepResult) -> Iterator[dict[str, float]]:
    """The usual start, if the user gave another; and one for each other size of an exit cost."""
    plain = problem.starting_at({})
    if problem.options.parameters.start:
        yield starting_values(plain)
    centre = starting_values(plain) if first.failed else first.params
    for location in range(problem.game.space.locations):
        for params in _other_exit_costs(problem, centre, location, found=not first.failed):
            kept = problem.first_stage.by_location[location].names
            yield starting_values(problem.starting_at({name: params[name] for name in kept}))


def _other_exit_costs(
    problem: Problem, centre: dict[str, float], location: int, found: bool
) -> Iterator[dict[str, float]]:
    """Sizes of the scrap value or fixed cost at which the mean exit rate is matched, or nearly.

    That rate need not be monotone in the size, since a larger draw also changes values.
    """
    cost, held = problem.game.exit_costs[location], problem.options.parameters.held
    weights, rates = problem.weights[0, location], problem.sample.rates[0, location]

    def resized(log_factor: float) -> dict[str, float]:
        return {**centre, **cost.scaled(centre, np.exp(log_factor)), **held}

    if resized(1.0) == centre:
        return
    logs = np.linspace(-SCANNED, SCANNED, 43 if problem.inversion else 29)
    middle, gaps = len(logs) // 2, np.empty(len(logs))
    for place in [*range(middle, len(logs)), *range(middle - 1, -1, -1)]:  # each near the last
        gaps[place] = weights @ (rates - problem.exit_probabilities(resized(logs[place]))[location])
    sizes, crosses = np.abs(gaps), gaps[:-1] * gaps[1:] < 0
    # A single crossing around the middle is the root that the first search found.
    known = (middle - 1, middle) if found and gaps[middle - 1] * gaps[middle + 1] < 0 else ()
    for place in np.flatnonzero(crosses):
        if place not in known:
            # The end away from the first result, so that the search does not return to it.
            yield resized(logs[place + (place >= middle)])
    # Two roots can hide between neighbours, where the gap dips towards zero and turns back.
    for place in range(1, len(logs) - 1):
        dips = sizes[place] < 0.999 * min(sizes[place - 1], sizes[place + 1])
        if dips and not crosses[place - 1 : place + 1].any():
            yield from (resized(logs[place + side]) for side in (-1, 1))


def _rival_note(problem: Problem, excess: float, rival: StepResult) -> str:
    shown = ", ".join(f"{name} = {rival.params[name]:.3g}" for name in problem.free)
    advice = "Hold a parameter with fixed=, or add data from other states."
    if problem.options.method != "gmm":
        advice = "method='gmm' also matches how the rates vary across states, which may decide."
    if excess < -AS_GOOD:
        return (
            f"A search that did not converge fits the data clearly better, at {shown}, so these "
            f"estimates are only a local optimum. {advice}"
        )
    return f"The estimate is not unique: the objective is about as good at {shown}. {advice}"

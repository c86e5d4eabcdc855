"""Reasons to doubt an estimate. Each check returns a list of sentences, which is usually empty.

Those in `warnings_for` are warned of at once, and `differs_from_default` after the bootstrap. The
rest are only noted. The size of a parameter, throughout, is that of `search.sizes`.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from pygames.core.arrays import Floats
from pygames.core.checks import listed
from pygames.core.errors import ConvergenceError, DataError, ModelError
from pygames.core.maximize import Status
from pygames.turnover.estimators import search
from pygames.turnover.estimators.moments import (
    FAR_DEVIATIONS,
    chi_squared,
    mean_rates,
    moment_matrix,
    weighting,
)
from pygames.turnover.estimators.problem import Problem, StepResult, checked_options
from pygames.turnover.estimators.stages import SEARCHES, run_stages
from pygames.turnover.sample import Sample

# A run of zeros less likely than this is taken for padding.
IMPLAUSIBLE = 1e-4
# A well-identified parameter errs by about 1 / sqrt(entries or exits) of its size. A weak one errs
# by this many times that, and by more than the first share; any that errs by the second is weak.
WEAK_FACTOR, WEAK_SHARES = 5, (0.1, 0.5)
# A bias matters if it exceeds this share of a parameter's size, and this many standard errors.
BIAS_SHARE, BIAS_DEVIATIONS = 0.03, 2
FAR_SHARE = 0.2  # a gap between two estimators that is told of without waiting for a bootstrap
# How far another estimate may be, in standard errors; and the step before, in rough ones.
DEFAULT_DEVIATIONS, SWING_DEVIATIONS, SWING_SHARE = 3, 5, 0.25
# The share of a panel's exogenous moves that may be at odds with the model's chain.
OTHER_MOVES = 0.05
# Rarely visited states may hold this much more of firms' discounted future than of the panel.
FEW_VISITS, UNSEEN_SHARE = 30, 0.3
# A parameter whose rough standard error is this many times its size has no estimate.
FLAT = 10
# The options in which an estimator may differ from the default.
VARIANT = "method", "transitions", "values", "bandwidth", "steps", "without_entry"


def warnings_for(problem: Problem, results: list[StepResult]) -> list[str]:
    """Each reason to warn at the fit, the gravest first."""
    options, result = problem.options, results[-1]
    found = padded_last_rows(problem.sample)
    if not options.is_empirical:
        found += contradicted_chains(problem.sample)
    if result.failed:
        return found
    found += [step.doubt for step in results if step.doubt][-1:]
    for check in (missed_rates, weak_identification, biased_values):
        found += check(problem, result)
    found += unsettled(problem, results) + unseen_future(problem)
    # Markets far from their long run are heading for states whose values can only be guessed.
    fewer, more = sorted([problem.sample.entrants.sum(), problem.sample.exits.sum()])
    if not found and (more > 2 * fewer or any(step.contested for step in results)):
        found += far_from_default(problem, result)
    return found


def with_rough_std_errors(problem: Problem, result: StepResult) -> StepResult:
    """Add standard errors that need no bootstrap. If any value would fit, the search has failed."""
    if result.failed:
        return result
    errors = dict(zip(problem.free, _sandwich_errors(problem, result.params), strict=True))
    if flat := [name for name, error in errors.items() if not error < FLAT]:
        return replace(
            result,
            relative_std_errors=errors,
            status=Status.COLLINEAR,
            failure=search.flat_in(flat),
        )
    return replace(result, relative_std_errors=errors)


def _sandwich_errors(problem: Problem, params: Mapping[str, float]) -> Floats:
    """The second stage's errors, which take the first as known, as shares of the sizes."""
    sample, parameters = problem.sample, problem.options.parameters
    move, fitted = search.stepping_from(problem, params), problem.probabilities(params).ravel()
    derivatives = search.forward_differences(  # [rate in a state, parameter]
        lambda step: problem.probabilities(move(step)).ravel(), np.zeros(len(problem.free))
    )
    if problem.options.method == "likelihood":
        scores = derivatives.T * sample.trials.ravel() / np.maximum(fitted * (1 - fitted), 1e-6)
    else:
        matrix = weighting(problem)
        scores = (matrix.T @ (matrix @ derivatives)).T
    try:
        influence = np.linalg.solve(scores @ derivatives, scores)
    except np.linalg.LinAlgError:
        return np.full(len(problem.free), np.inf)
    errors = np.sqrt(influence**2 @ sample.rate_variances.ravel())
    slopes = parameters.slopes(search.as_vector(parameters, params), search.units(problem, params))
    return errors * slopes / search.sizes(problem, params)


def padded_last_rows(sample: Sample) -> list[str]:
    """Flows made by differencing counts are unknown in the last period, and often filled with 0."""
    quiet = (sample.entrants + sample.exits).sum(axis=1) == 0
    last, earlier = sample.last & sample.decided, ~sample.last & sample.decided
    if not last.any() or not quiet[last].all():
        return []
    # State by state, since markets may settle where nothing happens. Most states have few visits,
    # so each gets one more, as quiet as the rows just before the last are on average.
    before = earlier & sample.last[sample.following] & sample.followed
    usual = (quiet[before].sum() + 1) / (before.sum() + 1)
    quiet_visits, visits = (
        np.bincount(sample.state[rows], minlength=sample.game.space.size)[sample.state[last]]
        for rows in (earlier & quiet, earlier)
    )
    if np.log((quiet_visits + usual) / (visits + 1)).sum() > np.log(IMPLAUSIBLE):
        return []
    return [
        f"Entrants and exits are 0 in the last row of all {last.sum():,} markets that give them, "
        "which earlier rows make implausible. The zeros were read as decisions. If they stand for "
        "unknown flows, the estimates are biased: set them to NaN."
    ]


def imputed_entry(problem: Problem) -> list[str]:
    """Whether most visited states have no entrant from whom to learn the entry value."""
    sample, options = problem.sample, problem.options
    if not options.is_empirical or options.without_entry == "zero":
        return []
    followed = sample.followed[:, None]
    counts = (sample.total(sample.entrants * followed) == 0).sum(axis=1)
    if counts.max() <= len(sample.visited) / 2:
        return []
    places = [f"{count:,} (location {k + 1})" for k, count in enumerate(counts)]
    where = f"{counts[0]:,}" if len(counts) == 1 else " and ".join(places)
    other = f"without_entry={'impute' if options.without_entry == 'skip' else 'skip'!r}"
    if options.method == "likelihood":
        other = f"method='moments' with {other},"
    return [
        f"Entry values are imputed in {where} of the {len(sample.visited):,} visited states. "
        "Using them, or skipping them, can bias entry costs in a small sample. Standard errors "
        f"omit that bias, so intervals may miss: compare {other} and transitions='structural'."
    ]


def borrowed_profit(problem: Problem) -> list[str]:
    if not len(problem.sample.unlisted):
        return []
    valued = np.isin(problem.first_stage.perceived.states, problem.sample.unlisted).sum()
    return [
        "States outside the panel that the profit table lacks take the profit of the nearest that "
        f"it has. Imputed moves lead to {valued:,} of them, and the bootstrap may reach others."
    ]


def missed_rates(problem: Problem, result: StepResult) -> list[str]:
    """Only exactly identified moments match the mean rates by construction."""
    space = problem.game.space
    fitted, observed, far = map(np.ravel, mean_rates(problem, result.params))
    if not far.any():
        return []
    names = [*space.named("exits"), *space.named("entrants")]
    cases = "; ".join(
        f"{names[k]}: {fitted[k]:.3g} against {observed[k]:.3g}" for k in np.flatnonzero(far)
    )
    cause = "The model or a held value may be wrong: see model_fit."
    if problem.options.method in ("likelihood", "distance"):
        cause = (
            "A few states with noisy values may dominate the objective, or the model or a held "
            "value may be wrong. Compare method='gmm'."
        )
    elif problem.options.without_entry != "impute":
        cause = "Skipping states without entry overstates entry. Compare without_entry='impute'."
    return [f"Fitted mean rates are far from the observed ones ({cases}). {cause}"]


def weak_identification(problem: Problem, result: StepResult) -> list[str]:
    """Compare the rough standard errors with those that so many entries and exits should give."""
    errors, sample = result.relative_std_errors, problem.sample
    events = min(sample.entrants.sum(), sample.exits.sum())
    most = np.clip(WEAK_FACTOR / np.sqrt(max(events, 1)), *WEAK_SHARES)
    weak = {name: error for name, error in errors.items() if not error <= most}
    if not weak:
        return []
    shares = ", ".join(f"{error:.0%}" for error in weak.values())
    advice = "Hold a parameter with fixed=, or add markets in other states."
    if problem.options.method != "gmm":
        advice = "Compare method='gmm', or hold a parameter with fixed=."
    return [
        f"The data only weakly identify {listed(list(weak))}: the objective is so flat that "
        f"sampling error is at least {shares} of the size. The estimates may be far off, and their "
        f"intervals too short. {advice}"
    ]


def biased_values(problem: Problem, result: StepResult) -> list[str]:
    """Inversion with negative values, and a kernel, are biased however large the sample."""
    options, changes, causes = problem.options, dict[str, str | float](), []
    if problem.inversion and negative_values(problem, result):
        changes["values"] = "fixed_point"
        causes.append("Inversion assumes that no continuation value is negative, and some are.")
    if options.bandwidth:
        changes["bandwidth"] = 0.0
        causes.append("The kernel mixes the values of different states.")
    if not changes:
        return []
    exact = SEARCHES[options.method](problem.using(**changes), result.params)
    moved = [
        f"{name} from {result.params[name]:.3g} to {exact.params[name]:.3g}"
        for name, distance in search.distances(problem, result.params, exact.params).items()
        if distance > max(BIAS_SHARE, BIAS_DEVIATIONS * result.relative_std_errors[name])
    ]
    given = " and ".join(f"{name}={value!r}" for name, value in changes.items())
    note = f"{' '.join(causes)} With {given}, the search moves {', and '.join(moved)}."
    return [f"The estimates may be biased. {note}"] if moved else []


def negative_values(problem: Problem, result: StepResult) -> int:
    """In how many visited states some incumbent's continuation value is negative."""
    return int(((problem.values(result.params)[0] < 0) & problem.sample.present).any(axis=0).sum())


def contradicted_chains(sample: Sample) -> list[str]:
    """Structural transitions take the model's exogenous chains on trust."""
    space, rows, found = sample.game.space, np.flatnonzero(sample.followed), list[str]()
    if not len(rows) or not space.processes:
        return []
    positions = np.unravel_index(sample.state // space.structures, space.sizes)
    for process, position in zip(space.processes, positions, strict=True):
        size = len(process.transition)
        pairs = position[rows] * size + position[sample.following[rows]]
        seen = np.bincount(pairs, minlength=size**2).reshape(size, size)
        expected = seen.sum(axis=1, keepdims=True) * process.transition
        # The moves that would have to change, beyond what chance alone would displace.
        excess = np.abs(seen - expected) - FAR_DEVIATIONS * np.sqrt(expected + 1)
        if np.maximum(excess, 0).sum() > OTHER_MOVES * len(rows):
            found += process.values
    if not found:
        return []
    return [
        f"The panel's moves in {listed(found)} are far from the model's chain, on which structural "
        "transitions rest. Check that its rows are today's values, or make it with "
        "pygames.estimate_chain; or pass transitions='empirical'."
    ]


def unsettled(problem: Problem, results: list[StepResult]) -> list[str]:
    """Every step estimates the same parameters, so the last two should agree."""
    if len(results) == 1:
        return []
    last, before = results[-1].params, results[-2].params
    errors = results[-1].relative_std_errors
    moved = [
        f"{name} from {before[name]:.3g} to {last[name]:.3g}"
        for name, distance in search.distances(problem, last, before).items()
        if distance > max(SWING_SHARE, SWING_DEVIATIONS * errors[name])
    ]
    if not moved:
        return []
    return [
        f"The steps have not settled: the last moved {', and '.join(moved)}. Each step is a round "
        "of best responses, which can overshoot. See details['path'], and try other steps=."
    ]


def unseen_future(problem: Problem) -> list[str]:
    """In a short panel of growing markets, firms look ahead to states that it hardly shows."""
    sample, first = problem.sample, problem.first_stage
    if first.perceived.complete:  # the model supplies the moves there
        return []
    rare = np.ones(len(first.perceived.states))
    rare[first.visited] = sample.visits < FEW_VISITS
    for values, firms in zip(first.by_location, sample.incumbents, strict=True):
        ahead = (1 - problem.game.discount) * values.present_value(rare)
        future, present = (np.average(each[first.visited], weights=firms) for each in (ahead, rare))
        if future > present + UNSEEN_SHARE:
            return [
                f"Of a firm's discounted future, {future:.0%} lies in states with fewer than "
                f"{FEW_VISITS} visits, against {present:.0%} of the panel. Values there are "
                "guesses, and can bias the estimates. Add periods, or compare method='gmm'."
            ]
    return []


def rejected_moments(problem: Problem, result: StepResult) -> list[str]:
    """Hansen's test, with a wide margin for the first stage and for weights that are not his."""
    if problem.options.method != "gmm":
        return []
    statistic = chi_squared(problem, result.params)
    spare = len(moment_matrix(problem)) - len(problem.free)
    if statistic < 3 * spare + 20:
        return []
    return [
        f"The model misses how the rates vary across states (J = {statistic:,.0f} with {spare} "
        "spare moments), so the estimates depend on the method. See model_fit."
    ]


def far_from_default(problem: Problem, result: StepResult) -> list[str]:
    """Where an objective is nearly flat, noise in the first stage decides where it ends."""
    if not (default := _sound_default(problem)):
        return []
    gaps = search.distances(problem, result.params, default.params)
    limits = {
        n: max(FAR_SHARE, DEFAULT_DEVIATIONS * default.relative_std_errors[n]) for n in problem.free
    }
    if not (apart := [name for name in problem.free if gaps[name] > limits[name]]):
        return []
    return [
        "These estimates are far from the default estimator's "
        f"({_beside(result, default, apart)}). This objective may only weakly identify them, or "
        "noisy values may bias it. Prefer method='gmm'."
    ]


def differs_from_default(problem: Problem, result: StepResult, draws: pd.DataFrame) -> list[str]:
    """Noisy or imputed values bias the article's estimators, which their spread does not show."""
    if not (default := _sound_default(problem)):
        return []
    # The spread of few draws is itself uncertain.
    limits = draws.std() * max(DEFAULT_DEVIATIONS, stdtrit(max(len(draws) - 1, 1), 0.995))
    apart = [
        name
        for name, distance in search.distances(problem, result.params, default.params).items()
        if distance > BIAS_SHARE and abs(result.params[name] - default.params[name]) > limits[name]
    ]
    if not apart:
        return []
    return [
        f"The default estimator differs by more than chance ({_beside(result, default, apart)}). "
        "Noisy or imputed values may bias this one, and its standard errors omit that. Prefer "
        "method='gmm'."
    ]


def _sound_default(problem: Problem) -> StepResult | None:
    """The default estimate on the same sample, if that is another one and can be trusted."""
    options = problem.options
    usual = checked_options(problem.game, fixed=options.parameters.held)
    if len(problem.sample.unlisted) or all(
        getattr(options, name) == getattr(usual, name) for name in VARIANT
    ):
        return None
    try:
        default, results = run_stages(problem.sample, usual, restart=True)
    except (ConvergenceError, DataError, ModelError):  # such as too little memory for it
        return None
    results[-1] = result = with_rough_std_errors(default, results[-1])
    # Its last step is what counts, however far that moved from the first.
    if result.failed or results[0].doubt or warnings_for(default, [result]):
        return None
    # If the model is wrong, methods differ with no fault in either.
    return None if rejected_moments(default, result) else result


def _beside(result: StepResult, other: StepResult, names: list[str]) -> str:
    return "; ".join(f"{n} is {result.params[n]:.3g}, against {other.params[n]:.3g}" for n in names)

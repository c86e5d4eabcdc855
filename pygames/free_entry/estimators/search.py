"""Search for the maximum from a first start and, if that finds no peak, from a second."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.core.errors import ConvergenceError, ModelError
from pygames.core.maximize import Status, Terms, maximize
from pygames.free_entry import doubts
from pygames.free_entry.estimators.problem import Problem, SearchResult
from pygames.free_entry.model import ModelPrimitives, Theta
from pygames.free_entry.profit import DefaultSurplus, check_surplus

# A log likelihood that is higher by this is not the same maximum, seen from another side.
CLEARLY_HIGHER = 0.5

# Takes a problem and a start. Returns the result of each of its steps. The last is the estimate.
Estimator = Callable[[Problem, Floats], list[SearchResult]]


class Observed(NamedTuple):
    """What the starts are guessed from."""

    firms: Floats
    demand: Floats
    growth: Floats  # of log demand


def bhhh(
    problem: Problem, start: Floats, terms: Callable[[Floats], Terms] | None = None
) -> SearchResult:
    """One search, of the whole likelihood or of some of its `terms`."""
    found = maximize(problem.objective(start, terms), start, problem.tol, problem.max_iterations)
    failure = doubts.why_it_stopped(problem.game, found)
    return SearchResult(found.theta, found.loglik, found.iterations, found.status, failure)


def best_of_two_starts(
    estimator: Estimator, problem: Problem, observed: Observed
) -> list[SearchResult]:
    """The estimator's steps from the user's start; or, if they find no peak, from a better one."""
    start = first_start(problem.game, observed, problem.parameters.given)
    first = _attempt(estimator, problem, start)
    if first[-1].converged:
        return first
    try:
        other = second_start(problem, observed, start)
        if isinstance(problem.game.surplus, DefaultSurplus) and np.array_equal(other, start):
            return first
        second = _attempt(estimator, replace(problem, rescaled=True), other)
    except (ConvergenceError, ModelError):  # a start that breaks the model's assumptions
        return first
    lead = first[-1].loglik - second[-1].loglik
    if not second[-1].converged:
        # Of two that are as high, one that went all the way shows the cause.
        return first if lead > (-1 if first[-1].has_no_peak else 1) * CLEARLY_HIGHER else second
    if lead < CLEARLY_HIGHER:
        return second
    failure = f" Another start converged, but to a log likelihood that is lower by {lead:.3g}."
    return [*first[:-1], first[-1]._replace(failure=first[-1].failure + failure)]


def _attempt(estimator: Estimator, problem: Problem, start: Floats) -> list[SearchResult]:
    """The steps from one start, with the last checked for a peak."""
    *earlier, last = estimator(problem, start)
    # The earlier steps maximise the two sums that make up the last one's log likelihood.
    lost = sum(step.loglik for step in earlier) - last.loglik if earlier else 0
    if lost > CLEARLY_HIGHER and last.converged:
        failure = f"An earlier step's log likelihood was higher by {lost:.3g}. Use NFXP."
        last = last._replace(status=Status.STALLED, failure=failure)
    return [*earlier, doubts.check_peak(problem, start, last)]


def first_start(game: ModelPrimitives, observed: Observed, given: Mapping[str, float]) -> Floats:
    """A rough guess from the data, where the user has `given` nothing better."""
    form, grid_step = game.surplus, np.diff(np.log(game.grid)).min()
    # At this k, a typical firm just covers its fixed cost.
    k = observed.firms.mean() / observed.demand.mean()
    own = k if isinstance(form, DefaultSurplus) else form.defaults
    guess = Theta(
        surplus=np.broadcast_to(own, game.position.surplus.shape),
        sunk_cost=10,
        shock_scale=1,
        drift=observed.growth.mean(),
        volatility=max(observed.growth.std(), grid_step / 4),
        coefficients=np.zeros(len(game.covariates)),
    )
    values = dict(zip(game.names, guess.vector(), strict=True)) | dict(given)
    if isinstance(form, DefaultSurplus):
        for names in game.surplus_names:
            _fill_in(values, names, given)
    return game.checked_vector(values)


def second_start(problem: Problem, observed: Observed, first: Floats) -> Floats:
    """A start that owes as little as it can to the `first`, from which a search has failed.

    The user's own surplus may be in any units, so it is fitted to the default one's first guess.
    """
    game, held = problem.game, problem.parameters.held
    if isinstance(game.surplus, DefaultSurplus):
        return first_start(game, observed, held)
    given = {game.names[place]: first[place] for place in game.position.surplus.ravel()}
    theta = first_start(game, observed, given | dict(held))
    firms = game.firms[: int(np.ceil(observed.firms.max())) + 1]
    demand = np.quantile(observed.demand, [0.1, 0.5, 0.9])
    target = np.outer(observed.firms.mean() / observed.demand.mean() / firms, demand)
    fit = partial(_fit_surplus, game, firms, demand, target)
    for places in game.position.surplus:
        moving = np.flatnonzero(problem.parameters.free[places])
        # One at a time first: together, two parameters in the wrong units would merely cancel.
        if singles := [fit(theta[places], [place]) for place in moving]:
            theta[places] = fit(min(singles, key=lambda found: found[0])[1], moving)[1]
    return theta


def _fit_surplus(
    game: ModelPrimitives,
    firms: Integers,
    demand: Floats,
    target: Floats,
    start: Floats,
    moving: Any,
) -> tuple[float, Floats]:
    """Least squares in logarithms over the places `moving`: the loss, and the parameters."""
    from scipy.optimize import least_squares

    own, form, grid = start.copy(), game.surplus, game.grid

    def table(values: Floats) -> Floats:
        own[moving] = values
        return form.table(own, firms, demand) + 1e-30 * target

    def gaps(values: Floats) -> Floats:
        ratios = table(values) / target
        try:
            check_surplus(form.table(own, game.firms, grid), grid)
        except ModelError:
            return np.full(target.size, np.inf)
        return np.log(ratios).ravel()

    def slopes(values: Floats) -> Floats:
        changes = 1 / table(values)[..., None] * form.slopes(own, firms, demand)[..., moving]
        return np.nan_to_num(changes.reshape(target.size, -1), posinf=0, neginf=0)

    with np.errstate(all="ignore"):
        if not np.isfinite(gaps(start[moving])).all():
            return np.inf, start
        found = least_squares(gaps, start[moving], slopes, x_scale="jac", xtol=None, max_nfev=300)
    own[moving] = found.x
    return found.cost, own


def _fill_in(values: dict[str, float], names: list[str], given: Mapping[str, float]) -> None:
    """Set one group's other k between those given, so that they cannot break monotonicity."""
    if not (known := [place for place, name in enumerate(names) if name in given]):
        return
    logs = np.log(np.arange(1, len(names) + 1))
    anchors = np.log([checks.positive_number(names[k], given[names[k]]) for k in known])
    filled = np.exp(np.interp(logs, logs[known], anchors))
    values |= {name: k for name, k in zip(names, filled, strict=True) if name not in given}

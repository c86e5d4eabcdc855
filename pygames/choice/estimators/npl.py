"""Nested pseudo likelihood: repeat θ = argmax Q(θ, P) and P = Ψ(θ, P) (eqs. 29 and 30).

The pseudo likelihood is Q(θ, P) = Σ counts × log Ψ(θ, P). Given beliefs P the actions' values are
linear in θ, so Q is the likelihood of an ordinary logit or probit. The first step alone is the
two-step estimator.

Plain NPL replaces beliefs with the best response to them, and so is repelled from some of its own
fixed points. Relaxation moves a fixed share of the way. A spectral step picks the share, which may
be negative, from how the gap answered the last step. Anderson's method uses the last ten steps.
All three seek the same fixed points as plain NPL, and so have its covariance: see `Expansion`.
"""

import warnings
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from pygames.choice.bellman import Beliefs, Conditions, flatten, point_at, times, unflatten
from pygames.choice.estimators import EstimatorResult, Options
from pygames.choice.first_stages import FirstStage, sampling_error
from pygames.choice.model import MarketKind
from pygames.choice.sample import Problem
from pygames.choice.shocks import ChoiceFit
from pygames.core import checks, progress
from pygames.core.arrays import Floats
from pygames.core.collinearity import inverse, names_along
from pygames.core.errors import ModelError
from pygames.core.estimate import StdErrorNote
from pygames.core.maximize import Status

# SciPy's solver and settings for each. Their own stopping rules are turned off.
ADAPTIVE: dict[str, tuple[str, dict[str, Any]]] = {
    "spectral": ("df-sane", {"sigma_0": 0.5, "ftol": 0, "maxfev": 10**9}),
    "anderson": (
        "anderson",
        {
            "jac_options": {"alpha": -0.5, "M": 10, "w0": 1e-4},
            "line_search": None,
            "fatol": 0,
            "maxiter": 10**9,
        },
    ),
}


class PseudoLikelihood:
    """Q(θ, P) at the beliefs `ccp`, as a function of the free parameters.

    The profit's derivatives are taken at `theta`. For `guesses`, see `Beliefs.regressors`.
    """

    def __init__(
        self,
        problem: Problem,
        ccp: Floats,
        theta: Floats,
        guesses: dict[MarketKind, Floats] | None = None,
    ) -> None:
        self.problem, self.shocks = problem, problem.game.shocks
        beliefs = Beliefs(problem.game, ccp)
        self.regressors, self.offset = problem.hold(*beliefs.regressors(theta, guesses))

    def maximize(self, start: Floats | None = None) -> ChoiceFit:
        return self.problem.choice_likelihood.maximize(self.regressors, self.offset, start)

    def values(self, free_values: Floats) -> Floats:
        """``[player, state, action]``: each action's value less that of action 0."""
        return times(self.regressors, free_values) + self.offset

    def best_response(self, free_values: Floats) -> Floats:
        """Ψ(θ, P)."""
        return self.shocks.probabilities(self.values(free_values))

    def scores(self, free_values: Floats) -> Floats:
        """``[player, state, action, parameter]``: the derivatives of log Ψ."""
        return self.shocks.scores(self.values(free_values)) @ self.regressors


class NplSteps:
    """The iteration from the beliefs `ccp`, with its record. The first step is taken at once."""

    fit: ChoiceFit  # the last maximum of the pseudo likelihood
    values: Floats  # the actions' values there
    ccp: Floats  # and the best response that they give

    def __init__(self, problem: Problem, ccp: Floats, options: Options) -> None:
        self.problem, self.options = problem, options
        self.theta = problem.parameters.complete(0.0)
        self.path: list[Floats] = []  # θ after each step
        self.changes: list[float] = []  # each step's largest change in a probability
        self._guesses: dict[MarketKind, Floats] = {}
        self.take(ccp)
        if self.fit.collinear.size:
            _require_identification(problem, self.theta)

    def take(self, beliefs: Floats | None = None) -> None:
        """One step. By default, beliefs are the last step's best response."""
        beliefs = self.ccp if beliefs is None else beliefs
        # 1. At these beliefs, values are linear in θ: compute the regressors.
        pseudo = PseudoLikelihood(self.problem, beliefs, self.theta, self._guesses)
        # 2. Maximise the pseudo likelihood, which is a logit or probit on them.
        self.fit = pseudo.maximize(self.fit.coefficients if self.path else None)
        self.theta = self.problem.parameters.complete(self.fit.coefficients)
        # 3. Find the best response to the beliefs, at the new θ.
        self.values = pseudo.values(self.fit.coefficients)
        self.ccp = pseudo.shocks.probabilities(self.values)

        self.path.append(self.theta)
        self.changes.append(np.abs(self.ccp - beliefs).max())
        progress.report(f"NPL step {len(self.path)}, change {self.changes[-1]:.0e}")

    def is_over(self) -> bool:
        options = self.options
        settled = options.steps is None and self.changes[-1] <= options.tol
        spent = len(self.path) >= (options.steps or options.max_iterations)
        return settled or spent or self.fit.status in (Status.STALLED, Status.ITERATION_LIMIT)


def run(problem: Problem, first: FirstStage, options: Options) -> EstimatorResult:
    steps = NplSteps(problem, first.ccp, options)
    if isinstance(options.relaxation, str):
        _adaptive(steps, *ADAPTIVE[options.relaxation])
    elif options.relaxation not in (None, 1):
        _relaxed(steps, options.relaxation)
    else:
        while not steps.is_over():
            steps.take()
    return _result(steps, first)


def two_step(problem: Problem, first: FirstStage, options: Options) -> EstimatorResult:
    return run(problem, first, Options(options.rng, steps=1))


def preliminary(
    problem: Problem, first: FirstStage, options: Options
) -> tuple[EstimatorResult, Floats]:
    """A start for another iteration, and the beliefs behind it. Flat beliefs need a second step."""
    step = NplSteps(problem, first.ccp, Options(options.rng, steps=1))
    if step.fit.status is Status.COLLINEAR:
        return two_step(problem, FirstStage("fitted", step.ccp), options), step.ccp
    return _result(step, first), first.ccp


def history(problem: Problem, path: list[Floats], changes: list[float]) -> dict[str, Any]:
    """The details of an iteration: each step's estimates, and largest change in a probability."""
    steps = pd.RangeIndex(1, len(path) + 1, name="step")
    return {
        "path": pd.DataFrame(np.array(path), index=steps, columns=problem.parameters.names),
        "changes": pd.Series(changes, index=steps, name="change"),
    }


def _result(steps: NplSteps, first: FirstStage) -> EstimatorResult:
    problem, options = steps.problem, steps.options
    failure = _fault(steps.fit, problem.parameters.free_names)
    if not failure and options.steps is None and steps.changes[-1] > options.tol:
        failure = _unsettled(steps, options)
    return EstimatorResult(
        steps.theta,
        steps.ccp,
        partial(_covariance, problem, steps.theta, steps.ccp, first, options.steps),
        steps.fit.loglik,
        len(steps.path),
        failure,
        () if options.steps is None else (what_errors_allow(problem, first),),
        history(problem, steps.path, steps.changes),
    )


def checked_relaxation(relaxation: Any, with_steps: bool) -> float | str:
    if with_steps:
        raise ModelError("relaxation= is a way to reach a fixed point; leave out steps=.")
    if isinstance(relaxation, str):
        return checks.one_of("relaxation, if it is not a number,", relaxation, ADAPTIVE)
    if not 0 < checks.finite_number("relaxation", relaxation) <= 1:
        raise ModelError(f"relaxation must be above 0 and at most 1; got {relaxation!r}.")
    return float(relaxation)


def _relaxed(steps: NplSteps, share: float) -> None:
    # Values are averaged, not probabilities: with logit shocks, P becomes Ψ^share P^(1 - share).
    values = steps.values
    while not steps.is_over():
        steps.take(steps.problem.game.shocks.probabilities(values))
        values = share * steps.values + (1 - share) * values


def _adaptive(steps: NplSteps, solver: str, settings: dict[str, Any]) -> None:
    """Hand the gap between beliefs and the best response to one of SciPy's root finders."""
    from scipy.optimize import root

    game = steps.problem.game

    def gap(point: Floats) -> Floats:
        if steps.is_over() or not np.isfinite(point).all():
            raise StopIteration
        steps.take(game.shocks.probabilities(unflatten(game, point)))
        return point - flatten(steps.values)

    # Their small systems turn singular near a solution. The run is judged by its gap alone.
    with suppress(StopIteration), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        root(gap, flatten(steps.values), method=solver, options=settings)


def _covariance(
    problem: Problem, theta: Floats, ccp: Floats, first: FirstStage, steps: int | None
) -> Floats:
    local = Expansion(problem, theta, ccp)
    return local.npl_covariance() if steps is None else local.k_step_covariance(steps, first)


def _require_identification(problem: Problem, theta: Floats) -> None:
    """Refuse parameters that are collinear whatever the beliefs, and not just at a start."""
    counts = problem.counts
    irregular = 1.5 + np.sin(np.arange(counts.size) ** 2.0).reshape(counts.shape)
    beliefs = irregular / irregular.sum(axis=-1, keepdims=True)
    collinear = PseudoLikelihood(problem, beliefs, theta).maximize().collinear
    if collinear.size:
        names = names_along(collinear, problem.parameters.free_names)
        raise ModelError(
            f"Not identified: {checks.listed(names)}. In the states that the panel visits, "
            "their effects on firms' choices are zero or collinear. Drop or hold "
            f"{collinear.shape[1]} of them, as in fixed={{{names[-1]!r}: 0.0}}. "
            "choice.identification says which combinations the data do determine."
        )


def perfect_prediction(directions: Floats, names: list[str]) -> str:
    return (
        "Some choices are perfectly predicted (no exit is ever observed, say), so there is no "
        f"finite estimate of {checks.listed(names_along(directions, names))}. Add data, or hold a "
        "parameter with fixed=; if one is held, check its units."
    )


def _fault(fit: ChoiceFit, names: list[str]) -> str:
    if fit.unbounded.size:
        return perfect_prediction(fit.unbounded, names)
    if fit.collinear.size:
        return (
            f"At these choice probabilities {checks.listed(names_along(fit.collinear, names))} "
            "are collinear. Use a first stage that varies with the state, or take more steps."
        )
    if fit.status is not Status.CONVERGED:
        return "The pseudo likelihood was not maximised. Rescale terms, or try another first stage."
    return ""


def _unsettled(steps: NplSteps, options: Options) -> str:
    untried = " or ".join(repr(name) for name in ADAPTIVE if name != options.relaxation)
    return (
        f"After {len(steps.path)} iterations a probability still moves by {steps.changes[-1]:.1e}. "
        "If the changes in details['changes'] are falling, raise max_iterations. If not, NPL is "
        "unstable here, as when firms react strongly to each other: use method='epl', or keep "
        f"NPL with relaxation={untried}."
    )


class Expansion:
    """Asymptotic covariances, for this and the other estimators that respond to given beliefs.

    Given the state, choices are independent across firms and unpredictable from a market's past.
    So all sampling error comes from the counts' deviations from their means, which are multinomial.
    Its effects are taken to first order, at the last θ and the probabilities that it fits.
    """

    def __init__(self, problem: Problem, theta: Floats, ccp: Floats) -> None:
        self.problem, self.conditions = problem, conditions_near(problem, theta, ccp)
        self.response = self.conditions.response

    @cached_property
    def scores(self) -> Floats:
        """∂ log Ψ / ∂θ."""
        regressors = unflatten(
            self.problem.game, self.conditions.regressors[:, self.problem.parameters.free]
        )
        return self.response.scores @ regressors

    @cached_property
    def information(self) -> Floats:
        """Ω_θθ, for the whole sample."""
        weights = (self.problem.visits * self.response.ccp)[..., None]
        return total(weights * self.scores, self.scores)

    @property
    def slopes(self) -> Floats:
        """∂Ψ / ∂θ."""
        return self.response.ccp[..., None] * self.scores

    @property
    def visit_scores(self) -> Floats:
        return self.problem.visits[..., None] * self.scores

    def npl_covariance(self) -> Floats:
        """(A' Ω⁻¹ A)⁻¹, where A = Σ visits × (∂ log Ψ / ∂θ) (dP/dθ)' (eq. 34)."""
        at = self.conditions
        # The solve comes before the scores are tabulated, since it needs the most memory.
        moves = at.total_change(at.regressors[:, self.problem.parameters.free])
        outer = total(self.visit_scores, at.ccp_change(moves))
        return inverse(outer.T @ inverse(self.information) @ outer)

    def k_step_covariance(self, steps: int, first: FirstStage) -> Floats:
        """Follow the last θ's dependence on the counts back through each step to the first stage.

        For one step and a first stage from another sample this is Proposition 1. In one sample
        the two stages' errors are correlated, which the proposition leaves out.
        """
        to_theta = inverse(self.information)
        on_theta = np.eye(len(to_theta))
        on_counts, on_ccp = np.zeros_like(self.scores), np.zeros_like(self.scores)
        for _ in range(steps):
            on_score = to_theta @ on_theta
            on_counts += self.scores @ on_score
            on_ccp = self.response.ccp_change_transposed(on_ccp - self.visit_scores @ on_score)
            on_theta = total(self.slopes, on_ccp)
        return self.variance(on_counts, on_ccp, first)

    def moment_variance(self, instruments: Floats, first: FirstStage) -> Floats:
        """Of the sum of `instruments` times the residuals, counts less visits times Ψ(θ, P)."""
        on_ccp = self.response.ccp_change_transposed(self.problem.visits[..., None] * instruments)
        return self.variance(instruments, -on_ccp, first)

    def variance(self, on_counts: Floats, on_ccp: Floats, first: FirstStage) -> Floats:
        """Of statistics with these derivatives in the counts and in the first stage's ccp."""
        counts, error = self.problem.counts, sampling_error(first)
        through_first = error.to_counts(on_ccp)
        if error.counts is None or not error.is_independent_of(counts):
            return self._of_sum(on_counts + through_first, counts)
        return self._of_sum(on_counts, counts) + self._of_sum(through_first, error.counts)

    def _of_sum(self, weights: Floats, counts: Floats) -> Floats:
        """The variance of the sum of `weights` over all the choices in a sample."""
        ccp = self.response.ccp
        centred = weights - ccp[:, :, None] @ weights
        return total((counts.sum(axis=-1, keepdims=True) * ccp)[..., None] * centred, centred)


def total(first: Floats, second: Floats) -> Floats:
    """The sum over players, states and actions of the outer products of the last axes."""
    return first.reshape(-1, first.shape[-1]).T @ second.reshape(-1, second.shape[-1])


def conditions_near(problem: Problem, theta: Floats, ccp: Floats) -> Conditions:
    return Conditions(problem.game, theta, point_at(problem.game, ccp, least=0))


def what_errors_allow(problem: Problem, first: FirstStage) -> StdErrorNote:
    error = sampling_error(first)
    what = "allow for the first stage's sampling error, but not for its bias"
    if error.counts is None:
        what = "treat the first stage as the true probabilities"
    elif error.is_independent_of(problem.counts):
        what = "treat the first stage as fitted to an independent sample"
    return StdErrorNote(f"Standard errors {what}.")

"""Nested pseudo likelihood (eqs. 29 and 30). Its first step is the two-step estimator.

Plain NPL replaces beliefs with the best response to them, and so is repelled from some of its own
fixed points. Relaxation moves a fixed share of the way. A spectral step picks the share, which may
be negative, from how the gap answered the last step. Anderson's method uses the last ten steps.
All three seek the same fixed points as plain NPL, and so have its covariance.
"""

import warnings
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from pygames.choice.conditions import flatten, unflatten
from pygames.choice.estimators.problem import Options, Problem, Run, history
from pygames.choice.estimators.variance import Expansion, what_errors_allow
from pygames.choice.first_stages import FirstStage
from pygames.choice.likelihood import Maximum
from pygames.choice.loops import times
from pygames.choice.parts import Part
from pygames.choice.shocks import SHOCKS
from pygames.core import checks, progress
from pygames.core.arrays import Floats
from pygames.core.collinearity import names_along
from pygames.core.errors import ModelError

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
_COLLINEAR = "At these choice probabilities"


class Steps:
    """Maximises the pseudo likelihood at one set of beliefs after another, and keeps a record."""

    maximum: Maximum
    ccp: Floats  # the best responses at that maximum

    def __init__(self, problem: Problem, ccp: Floats, options: Options) -> None:
        self.problem, self.options, self.shocks = problem, options, SHOCKS[problem.game.shocks]
        self.path: list[Floats] = []
        self.changes: list[float] = []
        self._guesses: dict[Part, Floats] = {}
        self.take(ccp)
        if self.maximum.collinear.size:
            _require_identification(problem)

    def take(self, ccp: Floats | None = None) -> None:
        """By default, beliefs are the last step's best responses."""
        problem, ccp = self.problem, self.ccp if ccp is None else ccp
        regressors, offset = problem.regressors(ccp, self._guesses)
        start = self.path[-1][problem.free] if self.path else None
        self.maximum = problem.choices.maximize(regressors, offset, start)
        self.values = times(regressors, self.maximum.theta) + offset
        self.ccp = self.shocks.probabilities(self.values)
        self.path.append(problem.complete(self.maximum.theta))
        self.changes.append(np.abs(self.ccp - ccp).max())
        progress.report(f"NPL step {len(self.path)}, change {self.changes[-1]:.0e}")

    def is_over(self) -> bool:
        options = self.options
        settled = options.steps is None and self.changes[-1] <= options.tol
        spent = len(self.path) >= (options.steps or options.max_iterations)
        return settled or spent or not self.maximum.converged


def run(problem: Problem, first: FirstStage, options: Options) -> Run:
    steps = Steps(problem, first.ccp, options)
    if isinstance(options.relaxation, str):
        _adaptive(steps, *ADAPTIVE[options.relaxation])
    else:
        _relaxed(steps, share=options.relaxation or 1.0)

    failure = _fault(steps.maximum, problem.free_names)
    if not failure and options.steps is None and steps.changes[-1] > options.tol:
        failure = _unsettled(steps, options)
    return Run(
        steps.path[-1],
        steps.ccp,
        partial(_covariance, problem, steps.path[-1], steps.ccp, first, options.steps),
        steps.maximum.loglik,
        len(steps.path),
        failure,
        () if options.steps is None else (what_errors_allow(problem, first),),
        history(problem.game, steps.path, steps.changes),
    )


def two_step(problem: Problem, first: FirstStage, options: Options) -> Run:
    return run(problem, first, Options(options.rng, steps=1))


def preliminary(problem: Problem, first: FirstStage, options: Options) -> tuple[Run, Floats]:
    """A start for another iteration, and the beliefs behind it. Flat beliefs need a second step."""
    start = two_step(problem, first, options)
    if not start.failure.startswith(_COLLINEAR):
        return start, first.ccp
    return two_step(problem, FirstStage("fitted", start.ccp), options), start.ccp


def _relaxed(steps: Steps, share: float) -> None:
    # Values are averaged, not probabilities: with logit shocks, P becomes Ψ^share P^(1 - share).
    values = steps.values
    while not steps.is_over():
        steps.take(steps.ccp if share == 1 else steps.shocks.probabilities(values))
        values = share * steps.values + (1 - share) * values


def _adaptive(steps: Steps, solver: str, settings: dict[str, Any]) -> None:
    """Hand the gap between beliefs and the best response to one of SciPy's root finders."""
    from scipy.optimize import root

    def gap(point: Floats) -> Floats:
        if steps.is_over() or not np.isfinite(point).all():
            raise StopIteration
        steps.take(steps.shocks.probabilities(unflatten(steps.problem.game, point)))
        return point - flatten(steps.values)

    # Their small systems turn singular near a solution. The run is judged by its gap alone.
    with suppress(StopIteration), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        root(gap, flatten(steps.values), method=solver, options=settings)


def _covariance(
    problem: Problem, theta: Floats, ccp: Floats, first: FirstStage, steps: int | None
) -> Floats:
    local = Expansion(problem, theta, ccp)
    return local.fixed_point() if steps is None else local.k_steps(steps, first)


def _require_identification(problem: Problem) -> None:
    """Refuse parameters that are collinear whatever the beliefs, and not just at a start."""
    counts = problem.counts
    irregular = 1.5 + np.sin(np.arange(counts.size) ** 2.0).reshape(counts.shape)
    regressors, offset = problem.regressors(irregular / irregular.sum(axis=-1, keepdims=True))
    collinear = problem.choices.maximize(regressors, offset).collinear
    if collinear.size:
        names = names_along(collinear, problem.free_names)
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


def _fault(maximum: Maximum, names: list[str]) -> str:
    if maximum.unbounded.size:
        return perfect_prediction(maximum.unbounded, names)
    if maximum.collinear.size:
        return (
            f"{_COLLINEAR} {checks.listed(names_along(maximum.collinear, names))} "
            "are collinear. Use a first stage that varies with the state, or take more steps."
        )
    if not maximum.converged:
        return "The pseudo likelihood was not maximised. Rescale terms, or try another first stage."
    return ""


def _unsettled(steps: Steps, options: Options) -> str:
    untried = " or ".join(repr(name) for name in ADAPTIVE if name != options.relaxation)
    return (
        f"After {len(steps.path)} iterations a probability still moves by {steps.changes[-1]:.1e}. "
        "If the changes in details['changes'] are falling, raise max_iterations. If not, NPL is "
        "unstable here, as when firms react strongly to each other: use method='epl', or keep "
        f"NPL with relaxation={untried}."
    )

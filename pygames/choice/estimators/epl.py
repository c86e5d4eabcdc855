"""Efficient pseudo likelihood (Dearing and Blevins 2025).

An equilibrium's choice-specific values solve v = Φ(θ, v): expected profit plus the discounted
expected maximum, with rivals playing as v implies. One Newton step on that equation gives values
that are linear in θ. EPL maximises their likelihood, and repeats. Its fixed points satisfy the
first-order conditions of maximum likelihood, whether the equilibrium is stable or not.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pygames.choice.bellman import Beliefs, Response, RivalEffects, ccp_moves, flatten, times
from pygames.choice.estimators import EstimatorResult, Options, npl
from pygames.choice.estimators.full_likelihood import NEEDS_GOOD_START, efficient_covariance
from pygames.choice.first_stages import FirstStage
from pygames.choice.sample import Problem
from pygames.choice.transition import average
from pygames.core import progress
from pygames.core.arrays import Floats
from pygames.core.fixed_point import is_fixed
from pygames.core.maximize import Status

OTHERWISE = "Try another first_stage, or method='mpec', which controls the length of its steps."


class EplSteps:
    """Takes one iteration after another from θ and the beliefs behind it, and keeps a record."""

    def __init__(
        self, problem: Problem, start: EstimatorResult, beliefs: Floats, options: Options
    ) -> None:
        self.problem, self.options = problem, options
        self.theta, self.ccp = start.theta, start.ccp
        self.values = Response(problem.game, start.theta, beliefs).choice_values
        self.path: list[Floats] = []
        self.changes: list[float] = []
        self.take()

    def take(self) -> None:
        """Raises ``LinAlgError`` if the Newton step is singular."""
        problem, tol = self.problem, self.options.tol
        slopes, level = newton_values(problem, self.theta, self.values)
        differences = slopes - slopes[:, :, :1], level - level[:, :, :1]
        self.fit = problem.choice_likelihood.maximize(
            *differences, self.theta[problem.parameters.free]
        )
        values = times(slopes, self.fit.coefficients) + level
        ccp = problem.game.shocks.probabilities(values)
        self.path.append(problem.parameters.complete(self.fit.coefficients))
        self.changes.append(np.abs(ccp - self.ccp).max())
        progress.report(f"EPL step {len(self.path)}, change {self.changes[-1]:.0e}")
        self.settled = self.changes[-1] <= tol and is_fixed(self.values, values, tol)
        self.theta, self.values, self.ccp = self.path[-1], values, ccp

    def is_over(self) -> bool:
        options = self.options
        spent = len(self.path) >= (options.steps or options.max_iterations)
        is_unique = self.fit.status is Status.CONVERGED
        return (self.settled and options.steps is None) or spent or not is_unique


def run(problem: Problem, first: FirstStage, options: Options) -> EstimatorResult:
    start, beliefs = npl.preliminary(problem, first, options)
    if start.failure:
        return start
    try:
        steps = EplSteps(problem, start, beliefs, options)
        while not steps.is_over():
            steps.take()
    except np.linalg.LinAlgError:
        return replace(start, failure=f"The Newton step is singular. {OTHERWISE}")

    fit, taken, failure = steps.fit, len(steps.path), ""
    if fit.unbounded.size:
        failure = npl.perfect_prediction(fit.unbounded, problem.parameters.free_names)
    elif fit.status is not Status.CONVERGED:
        failure = f"Step {taken} has no single maximum. {OTHERWISE}"
    elif options.steps is None and not steps.settled:
        failure = (
            f"After {taken} iterations a probability still moves by {steps.changes[-1]:.1e}. If "
            f"the changes in details['changes'] are falling, raise max_iterations. {OTHERWISE}"
        )
    covariance = partial(efficient_covariance, problem, steps.theta, steps.ccp)
    notes = () if options.steps is None else (NEEDS_GOOD_START,)
    details = npl.history(problem, steps.path, steps.changes)
    return EstimatorResult(
        steps.theta, steps.ccp, covariance, fit.loglik, taken, failure, notes, details
    )


def newton_values(problem: Problem, theta: Floats, values: Floats) -> tuple[Floats, Floats]:
    """v + (I - Φ_v)^-1 (Φ(θ', v) - v), as ``slopes @ θ' + level``. Φ_v is taken at `theta`.

    Φ_v is a sum of two terms. A firm's own future values enter as they do for a single agent, and
    `choice_values` inverts that term. What is left is a smaller system, in the differences in
    values that move the rivals.
    """
    game, shocks = problem.game, problem.game.shocks
    beliefs = Beliefs(game, shocks.probabilities(values))
    ahead = shocks.expected_maximum(values)
    rival_effects = RivalEffects(beliefs, theta, ahead)
    ccp_slopes = beliefs.ccp[..., None] * shocks.scores(values)

    def effects(change: Floats) -> tuple[Floats, Floats]:
        today = rival_effects(ccp_moves(ccp_slopes, change))
        return today, average(beliefs.ccp, today)

    future = game.discount * beliefs.expect(ahead[..., None])[..., 0]
    terms, rest = problem.hold(beliefs.profit_terms(theta), future - values)
    direct = beliefs.choice_values(np.concatenate([terms, rest[..., None]], axis=-1))
    moved = beliefs.solve_linear(effects, flatten, flatten(direct))
    both = direct + beliefs.choice_values(*effects(moved))
    return both[..., :-1], values + both[..., -1]

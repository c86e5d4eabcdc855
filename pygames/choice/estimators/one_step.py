"""One scoring step on the full likelihood from an NPL fixed point (section 3.6).

The step is *added*: θ + I^-1 times the score. The paper prints a minus sign, which would be right
with the Hessian in place of the information I, and as printed leads downhill. We use the score's
variance for I where the paper has its sample counterpart; the two agree in large samples.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pygames.choice.equilibrium import solve_nearby
from pygames.choice.estimators import EstimatorResult, Options, npl
from pygames.choice.estimators.full_likelihood import FullLikelihood
from pygames.choice.estimators.npl import conditions_near
from pygames.choice.first_stages import FirstStage
from pygames.choice.sample import Problem
from pygames.core.collinearity import inverse


def run(problem: Problem, first: FirstStage, options: Options) -> EstimatorResult:
    start = npl.run(problem, first, replace(options, relaxation=options.relaxation or "anderson"))
    if start.failure:
        return replace(start, failure=f"It has no NPL estimate to start from. {start.failure}")
    before = FullLikelihood(problem, conditions_near(problem, start.theta, start.ccp))
    try:
        theta = problem.parameters.complete(
            start.theta[problem.parameters.free] + before.scoring_step()
        )
        equilibrium = solve_nearby(problem.game, theta, before.guess_at(theta))
        after = FullLikelihood(problem, equilibrium) if equilibrium else None
        covariance = partial(inverse, (after or before).information)
    except np.linalg.LinAlgError:
        after = None
    if after is None:
        return replace(
            start,
            failure="The step from the NPL estimate, which is shown instead, leaves its branch of "
            "equilibria. Use method='epl'.",
        )
    overshot = ("The step lowered the likelihood; method='epl' goes on to its maximum.",)
    found = EstimatorResult(theta, after.equilibrium.ccp, covariance, after.value)
    if after.value < before.value - 0.5:  # as from missing the maximum by a standard error
        return replace(found, doubts=overshot)
    return replace(found, notes=overshot * (after.value < before.value - 1e-6))

"""The inequality estimator of Bajari, Benkard and Levin (2007).

In equilibrium no firm gains by changing its policy while its rivals keep theirs. Forward simulation
values the first stage's policies, as a linear function of θ. The estimate minimises the sum of
squared gains from perturbed policies, counting only those that do gain.

Two choices are ours. Each perturbed policy shifts one firm's thresholds in one state. Its gain is
then a positive multiple of the gain from shifting them once, so one simulation values every
perturbation, and by the one-shot deviation principle no other policies are needed. And the shifts
are small beside the first stage's sampling error. Large shifts lose money over a whole region of
θ, which leaves the minimum undetermined and the estimator's distribution not normal.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from pygames.choice.bellman import Beliefs, Response
from pygames.choice.estimators import EstimatorResult, Options, npl
from pygames.choice.estimators.distance import minimize_squares
from pygames.choice.estimators.npl import Expansion, total, what_errors_allow
from pygames.choice.first_stages import FirstStage, sampling_error
from pygames.choice.model import MarketKind, join
from pygames.choice.sample import Problem
from pygames.core import checks, progress
from pygames.core.arrays import Floats
from pygames.core.collinearity import inverse
from pygames.core.estimate import StdErrorNote

SHIFT = 0.05  # in standard errors of a frequency
PAIRS = 16  # of opposite shifts, for each firm, state and action
BATCHES = 50  # of paths; the spread among them measures the simulation error
FEWEST_PATHS, MOST_PATHS = 500, 20_000  # by default, between these, one for each observation
# A path ends when the share of the present value still to come is below this.
NEGLIGIBLE = 1e-4
# Or after this many periods, if the discount factor is over 0.9908. The rest is then solved for.
LONGEST_PATH = 1000
TAIL = f" Values beyond {LONGEST_PATH:,} periods are solved for exactly."
SIMULATED = "They include simulation error."
NO_ERRORS = StdErrorNote(
    "Standard errors are missing: BBL's sampling error is all in the first stage, and this one's "
    "is unknown. Fit it inside pygames.bootstrap."
)


@dataclass(frozen=True, eq=False)
class Deviations:
    """Perturbed policies, ``[player, state, policy]``. Gains are weighted by the state's visits."""

    ccp_change: Floats  # has a last axis for the action
    shock_gain: Floats

    def gains(self, values: Floats) -> Floats:
        """``[inequality, column]``, from ``values[player, state, action, column]``.

        The last column is the one with no parameter, and takes the change in today's shocks.
        """
        gains = self.ccp_change @ values
        gains[..., -1] += self.shock_gain
        return gains.reshape(-1, values.shape[-1])


def check_memory(problem: Problem, options: Options) -> None:
    game, free = problem.game, int(problem.parameters.free.sum())
    choices, columns = problem.counts.size, len(game.parameters) + 1
    visits = game.largest**2 * (1 + (path_length(game.discount) > LONGEST_PATH))
    simulating = visits + choices * BATCHES * columns
    by_batch = columns + 2 * (free + 1)
    # SciPy's least squares holds many copies of the inequalities' Jacobian.
    minimising = choices * (BATCHES * by_batch + 2 * PAIRS * (8 * free + 5 * game.actions))
    checks.fits_in_memory(
        f"BBL's simulation from each of {problem.counts.shape[1]:,} states",
        game.floats_to_respond(columns) + max(simulating, minimising),
        "Use method='two_step' or 'npl'.",
    )


def run(problem: Problem, first: FirstStage, options: Options) -> EstimatorResult:
    check_memory(problem, options)
    start = npl.two_step(problem, first, options)
    if start.failure:
        return start
    game, observations = problem.game, round(problem.counts[0].sum())
    paths = options.simulations or min(max(observations, FEWEST_PATHS), MOST_PATHS)
    each = -(-paths // BATCHES)
    beliefs = Beliefs(game, first.ccp)
    progress.report("simulating values")
    batches = np.empty((BATCHES, *problem.counts.shape, len(game.parameters) + 1))
    for batch in progress.steps(range(BATCHES), "batch of paths"):
        batches[batch] = simulated_values(beliefs, start.theta, each, options.rng)
    batches -= batches[:, :, :, :1].copy()
    regressors, offset = problem.hold(batches[..., :-1], batches[..., -1])
    batches = np.concatenate([regressors, offset[..., None]], axis=-1)

    progress.report("minimising the gains from deviating")
    deviations = perturb(problem, first.ccp, options.rng)
    gains = deviations.gains(batches.mean(axis=0))
    best = minimize_squares(
        partial(violations, gains),
        start.theta[problem.parameters.free],
        options.max_iterations,
        gains[:, :-1],
    )
    theta = problem.parameters.complete(best.theta)
    ccp = Response(game, theta, first.ccp).ccp
    on_errors = StdErrorNote(f"{what_errors_allow(problem, first)} {SIMULATED}")
    notes = (
        f"{gains.any(axis=1).sum():,} inequalities, valued on {each * BATCHES:,} simulated paths "
        f"from each state.{TAIL * (path_length(game.discount) > LONGEST_PATH)}",
        NO_ERRORS if sampling_error(first).counts is None else on_errors,
    )
    covariance = partial(_covariance, problem, first, theta, ccp, deviations, batches)
    return EstimatorResult(theta, ccp, covariance, None, best.evaluations, best.failure, notes)


def path_length(discount: float) -> int:
    """The number of periods that hold all but a negligible share of a present value."""
    return math.ceil(math.log(NEGLIGIBLE, discount)) if discount else 0


def simulated_values(
    beliefs: Beliefs, theta: Floats, paths: int, rng: np.random.Generator
) -> Floats:
    """``[player, state, action, column]``: the simulated sum of `Beliefs.today_and_future`.

    Only the states from tomorrow on are random. Each period's profit terms and shocks are replaced
    by their means in the state reached, which removes noise and no signal. So does giving a path
    that is cut short the exact value of the state in which it ends.
    """
    discount = beliefs.game.discount
    periods = min(path_length(discount), LONGEST_PATH)
    is_cut_short = periods < path_length(discount)

    def in_kind(kind: MarketKind, flows: Floats) -> Floats:
        visits = beliefs.transitions[kind].simulate_visits(
            discount, periods, paths, rng, is_cut_short
        )
        values = visits[0] @ flows
        if is_cut_short:
            values += visits[1] @ beliefs.horizons[kind].present_value(flows)
        return values[:, :-1] + values[:, -1:]

    def present_value(flows: Floats) -> Floats:
        return join([in_kind(kind, flows[:, kind.states]) for kind in beliefs.game.kinds])

    return np.add(*beliefs.today_and_future(theta, present_value))


def perturb(problem: Problem, ccp: Floats, rng: np.random.Generator) -> Deviations:
    shocks, visits, before = problem.game.shocks, problem.visits[..., None], ccp[:, :, None]
    draws = rng.normal(size=(*ccp.shape[:2], PAIRS * ccp.shape[2], ccp.shape[2]))
    shifts = SHIFT * np.concatenate([draws, -draws], axis=2) / np.sqrt(visits * before + 1)
    # Any probabilities are those of some thresholds on the shocks, by the Hotz-Miller inversion.
    after = before * np.exp(shifts)
    after /= after.sum(axis=-1, keepdims=True)
    shock_gain = shocks.expected_shock(after) - shocks.expected_shock(before)
    return Deviations(visits * (after - before), problem.visits * shock_gain)


def violations(gains: Floats, theta: Floats) -> tuple[Floats, Floats]:
    """Each perturbed policy's gain where it is positive, and the derivatives."""
    gain = gains @ np.append(theta, 1)
    return np.maximum(gain, 0), gains[:, :-1] * (gain > 0)[:, None]


def _covariance(
    problem: Problem,
    first: FirstStage,
    theta: Floats,
    ccp: Floats,
    deviations: Deviations,
    batches: Floats,
) -> Floats:
    """One of two small opposite shifts gains, so the objective is a weighted sum of squares.

    Its residuals are the simulated values less those that the first stage implies by inversion.
    """
    if sampling_error(first).counts is None:
        return np.full((problem.parameters.free.sum(),) * 2, np.nan)
    shocks, local = problem.game.shocks, Expansion(problem, theta, ccp)
    regressors = batches.mean(axis=0)[..., :-1]
    on_values = deviations.ccp_change.mT @ (deviations.ccp_change @ regressors)
    on_values = on_values @ inverse(total(on_values, regressors))

    ccp_slopes = first.ccp[..., None] * shocks.scores(shocks.value_differences(first.ccp))
    through_inversion = np.linalg.pinv(ccp_slopes, rtol=1e-12, hermitian=True) @ on_values
    on_ccp = through_inversion - local.response.value_change_transposed(on_values)
    sampling = local.variance(np.zeros_like(on_ccp), on_ccp, first)

    by_batch = np.tensordot(
        batches @ np.append(theta[problem.parameters.free], 1), on_values, axes=3
    )
    return sampling + np.atleast_2d(np.cov(by_batch.T)) / len(batches)

"""Choose the starts of mixture NPL, which can have several fixed points, and run it from each.

The pseudo likelihood holds the steady states fixed, so NPL's steps ignore what the first period
says about θ. From far away they wander, and can stop at a poor fixed point. So each start first
climbs the likelihood itself, and NPL has only to settle.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pygames.choice._fast.stacked_games import stack_size
from pygames.choice.doubts import height
from pygames.choice.estimators import EstimatorResult, Options, npl
from pygames.choice.first_stages import FirstStage
from pygames.choice.latent.likelihood import (
    MixtureProblem,
    TypeEquilibria,
    TypeRegressors,
    regressors_at,
)
from pygames.choice.latent.npl import fixed_point_from
from pygames.choice.latent.solvers import guess_at
from pygames.choice.mixture import LatentTypes
from pygames.choice.model import ModelPrimitives
from pygames.choice.sample import Problem, Sample
from pygames.core import checks
from pygames.core.arrays import Floats
from pygames.core.errors import ConvergenceError, ModelError
from pygames.core.maximize import Objective, Terms, maximize, step_halving
from pygames.core.parameters import Parameters
from pygames.data.panel import NO_LAG

# Neighbouring peaks match each market with a neighbouring type. So the default search restarts with
# the types' effects times one of these, for as long as that finds a better fixed point.
RESTARTS = {"narrower": 3 / 4, "wider": 4 / 3}
MOST_RESTARTS = 4
# If the likeliest type has this much of the average market's posterior, there are also peaks that
# move every market along by a type, or that use only every other type. These restarts leap to them,
# with a factor on the effects and a shift in types.
SHARP = 0.5
LEAPS = {
    "shifted up": (1, 1),
    "shifted down": (1, -1),
    "doubled": (2, 0),
    "doubled, shifted up": (2, 1),
    "doubled, shifted down": (2, -1),
}
SAME_PEAK = 0.25  # climbs whose log likelihoods end this close share one run of NPL
# A climb stops this many standard errors from the top, or after this many steps.
NEAR_TOP, MOST_STEPS = 0.3, 40
ROUGH = 1e-7  # the tolerance of the equilibria on the way up


class MixtureSearch:
    """Every start begins from the probabilities of a two-step estimate that ignores the types."""

    def __init__(
        self,
        game: ModelPrimitives,
        types: LatentTypes,
        sample: Sample,
        parameters: Parameters,
        first: FirstStage,
        options: Options,
    ) -> None:
        self.problem, self.options = MixtureProblem(game, types, sample, parameters), options
        names = types.observed.parameters
        shared = Parameters(names, {n: v for n, v in parameters.held.items() if n in names})
        if shared.free.any():
            problem = Problem(types.observed, sample.counts, shared)
            self.pooled, _ = npl.preliminary(problem, first, options)
        else:
            self.pooled = _unstarted(shared.complete(0.0), first.ccp, "")
        self.ccp = np.empty(game.shape)
        self.ccp[:, types.states()] = self.pooled.ccp[:, None]

    def from_given(self, theta: Floats) -> EstimatorResult:
        return self._settle(theta, {})

    def from_default(self) -> dict[str, EstimatorResult]:
        """The result from each start and restart, by name."""
        problem, types = self.problem, self.problem.types
        theta = types.spread(self.pooled.theta, 0)
        pooled = regressors_at(problem, theta, guess_at(problem.game, self.ccp), np.zeros(()))
        # Free types can be numbered either way round, and once anything is held the two differ.
        both_ways = problem.parameters.held and not types.is_normal
        found: dict[str, EstimatorResult] = {}
        settled: dict[float, EstimatorResult] = {}  # by the height of the peak that it set out from
        for name, sign in ({"pooled": 1} | ({"reversed": -1} if both_ways else {})).items():
            spread = _spread_out(pooled, self.pooled.theta, sign)
            theta = problem.parameters.complete(spread[problem.free])
            if self.pooled.failure:
                return {name: _unstarted(theta, self.ccp, self.pooled.failure)}
            found[name] = self._settle(theta, settled)

        best = first = max(found.values(), key=_converged_height)
        scaled = problem.free & types.effects.any(axis=0)
        for name, factor in RESTARTS.items() if scaled.any() and not best.failure else ():
            for count in range(1, MOST_RESTARTS + 1):
                result = self._restart(best.theta * np.where(scaled, factor, 1), best, settled)
                if result:
                    found[f"{name} {count}"] = result
                if not result or _converged_height(result) < height(best) + 1e-3:
                    break
                best = result
            if best is not first:  # the other direction leads back
                break
        for count in range(1, MOST_RESTARTS + 1):
            if not _are_sharply_revealed(types, best):
                break
            shift = _one_type_up(pooled, best.theta)
            for name, (factor, places) in LEAPS.items():
                theta = best.theta * np.where(scaled, factor, 1) + places * shift
                result = self._restart(theta, best, settled)
                if result and height(result) > height(best) + SAME_PEAK:
                    found[f"{name} {count}"] = best = result
                    break
            else:
                break
        return found

    def _settle(self, theta: Floats, settled: dict[float, EstimatorResult]) -> EstimatorResult:
        top = self._climb(theta, guess_at(self.problem.game, self.ccp))
        return top if isinstance(top, EstimatorResult) else self._npl_from(top, settled)

    def _restart(
        self, theta: Floats, best: EstimatorResult, settled: dict[float, EstimatorResult]
    ) -> EstimatorResult | None:
        """None if it climbs only to a peak below the `best` fixed point so far."""
        top = self._climb(theta, guess_at(self.problem.game, best.ccp, least=0))
        if isinstance(top, EstimatorResult):
            return top
        return None if top.loglik < height(best) - SAME_PEAK else self._npl_from(top, settled)

    def _climb(self, theta: Floats, guess: Floats) -> TypeEquilibria | EstimatorResult:
        """The top; or a failure, if the types cannot be solved at the start."""
        try:
            return climb(TypeEquilibria(self.problem, theta, guess, ROUGH))
        except ConvergenceError as error:
            return _unstarted(theta, self.ccp, f"{error} Give another start=.")

    def _npl_from(
        self, top: TypeEquilibria, settled: dict[float, EstimatorResult]
    ) -> EstimatorResult:
        peak = next((each for each in settled if abs(each - top.loglik) < SAME_PEAK), top.loglik)
        if peak not in settled:
            start = TypeEquilibria(self.problem, top.theta, top.unknowns)
            settled[peak] = replace(fixed_point_from(start, self.options), peak=peak)
        return settled[peak]


def climb(start: TypeEquilibria) -> TypeEquilibria:
    """Go up the likelihood itself, until its top is near or no step gains."""
    problem, here = start.problem, start

    def terms(theta: Floats) -> Terms:
        trial = here if np.array_equal(theta, here.theta) else here.moved_to(theta)

        def scores() -> Floats:  # asked for only where the search moves to
            nonlocal here
            here, of_all = trial, np.zeros((len(trial.by_spell), len(theta)))
            of_all[:, problem.free] = trial.scores
            return of_all

        return Terms(trial.by_spell, scores, np.ones(len(trial.by_spell)))

    with suppress(np.linalg.LinAlgError, ModelError):  # no slopes: NPL starts from the last point
        rule = partial(step_halving, near=NEAR_TOP)
        maximize(Objective(terms, problem.parameters), start.theta, 0, MOST_STEPS, rule)
    return here


def checked_starts(types: LatentTypes, parameters: Parameters, start: Any) -> list[Floats]:
    """The user's starts, if any, with the held parameters filled in."""
    names = parameters.names
    listed = [] if start is None else start if isinstance(start, list | tuple) else [start]
    known = [Parameters.checked(names, parameters.held, values).given for values in listed]
    given = [checks.parameter_vector(values, names) for values in known]
    even = types.spread(np.zeros(len(types.observed.parameters)), 0)
    if not all(map(types.allows, given or [parameters.complete(even[parameters.free])])):
        raise ModelError(
            "Every type must start with a share above 0, and type 1 has what the others leave. "
            "Correct the type_share values in fixed= or start=."
        )
    return given


def _spread_out(pooled: TypeRegressors, theta: Floats, sign: int) -> Floats:
    """Equally common types whose values differ by about a shock, and average to the pooled ones."""
    types = pooled.problem.types
    direction = types.spread(0 * theta, 1) - types.spread(0 * theta, 0)
    moves = _by_type(pooled) @ direction
    spread = sign * 0.5 / max(np.sqrt(moves.var(axis=0).mean()), 1e-12)
    centred = theta - spread * _imitation(pooled, moves.mean(axis=0))[: len(theta)]
    return types.spread(centred, spread)


def _one_type_up(pooled: TypeRegressors, theta: Floats) -> Floats:
    """The move in the shared parameters that gives the middle type its neighbour's values."""
    middle = pooled.problem.types.count // 2
    below, above = _by_type(pooled)[middle - 1 : middle + 1] @ theta
    return _imitation(pooled, above - below)


def _by_type(pooled: TypeRegressors) -> Floats:
    """The regressors, ``[type, decision and action but 0, parameter]``."""
    regressors = pooled.regressors[:, :, 1:]
    return regressors.reshape(len(regressors), -1, regressors.shape[-1])


def _imitation(pooled: TypeRegressors, values: Floats) -> Floats:
    """The move in the free parameters, but for the types', that comes nearest to adding these."""
    problem = pooled.problem
    shared = problem.free & (np.arange(len(problem.free)) < len(problem.types.observed.parameters))
    move = np.zeros(len(shared))
    move[shared] = np.linalg.lstsq(_by_type(pooled)[0][:, shared], values)[0]
    return move


def check_memory(game: ModelPrimitives, types: LatentTypes, sample: Sample) -> None:
    count, columns = types.count, len(game.parameters) + 1
    kinds = game.kinds[::count]
    # Every type's regressors, after a nudge to each parameter and in each finished result.
    nudged = 3 * count * columns * (columns + 2) * sum(kind.sizes.choices for kind in kinds)
    solving = max(
        2 * min(count, stack_size(kind.space)) * kind.sizes.beliefs + kind.sizes.steady_state
        for kind in kinds
    )
    # Each spell's scores under each type, at the trials that the search holds.
    spells = int((sample.lag == NO_LAG).sum())
    scores = 12 * spells * (count + 1) * columns
    checks.fits_in_memory(
        f"A mixture of {count:,} types on {spells:,} markets",
        max(types.observed.floats_to_respond(columns), nudged + solving + scores),
        "Use fewer types, or a smaller game.",
    )


def _are_sharply_revealed(types: LatentTypes, result: EstimatorResult) -> bool:
    """Whether the types are many, fixed in their spacing, and sharply revealed."""
    if not types.is_normal or types.count < 3 or "posterior" not in result.details:
        return False
    return bool(result.details["posterior"].max(axis=1).mean() > SHARP)


def _converged_height(result: EstimatorResult) -> float:
    return -np.inf if result.failure else height(result)


def _unstarted(theta: Floats, ccp: Floats, why: str) -> EstimatorResult:
    return EstimatorResult(theta, ccp, partial(np.full, (), np.nan), -np.inf, 0, why)

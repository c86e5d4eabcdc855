"""NPL for a mixture (Aguirregabiria and Mira 2007, section 3.5).

The paper alternates between maximising the pseudo likelihood and one best response for each type.
With many firms that overshoots and never settles. Here each type's equilibrium is solved in full,
which leaves a map from θ to the next θ with the same fixed points. It has few dimensions, so damped
Newton steps find them, and its derivative gives the covariance of eq. 34.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import chdtri

from pygames.choice.doubts import Doubts, height
from pygames.choice.estimators import EstimatorResult, Options
from pygames.choice.estimators.full_likelihood import flat_directions
from pygames.choice.latent.likelihood import (
    ALIKE,
    MixturePseudoLikelihood,
    TypeEquilibria,
    TypeRegressors,
)
from pygames.choice.mixture import TYPE
from pygames.choice.shocks import SMALLEST_PROBABILITY
from pygames.core import checks, fixed_point, linear, progress
from pygames.core.arrays import Floats
from pygames.core.collinearity import inverse, names_along, split_directions
from pygames.core.errors import ConvergenceError

MOST_SETBACKS = 8
PATIENCE = 40  # steps that fail to halve the gap
STALLED = (
    "NPL has stalled, and may have no fixed point near the likelihood's peak. That happens when "
    "the types barely differ, or entries and exits are few. Use fewer types or none, or add data."
)
GAPS = (
    "Each run of periods after a gap is taken as a new market, whose state is drawn from the "
    "steady state. The standard errors allow for that, but the posterior is too sure."
)


class _Stop(Exception):
    """Why there is no point in going on."""


def fixed_point_from(start: TypeEquilibria, options: Options) -> EstimatorResult:
    """The NPL fixed point that steps from `start` lead to."""
    problem, steps = start.problem, _NplMap(start)
    try:
        origin = np.zeros(len(steps.basis))
        found = fixed_point.damped_newton(steps, origin, options.tol, options.max_iterations)
        trial, failure = steps.latest, _fault(steps.latest.best)
        if not found.converged:
            failure = "The parameters are still moving. Raise max_iterations, or give a start=."
    except _Stop as stop:
        trial, failure = steps.latest, str(stop)
    if problem.types.is_normal and trial.theta[-1] < 0 and problem.free[-1]:
        trial = _mirrored(trial)

    types = pd.RangeIndex(1, problem.types.count + 1, name=TYPE)
    distribution = {
        "effect": problem.types.effects @ trial.theta,
        "share": problem.types.shares(trial.theta),
    }
    details = {
        "types": pd.DataFrame(distribution, index=types),
        "posterior": pd.DataFrame(trial.fit.posterior(), problem.histories.markets, types),
    }
    return EstimatorResult(
        trial.theta,
        trial.ccp,
        partial(_covariance, trial),
        trial.fit.value,
        steps.taken,
        failure,
        (GAPS,) * (len(problem.histories.first_state) > len(problem.histories.markets)),
        details,
        doubts=tuple(_on_first_states(trial.fit.given)),
        information=partial(getattr, trial.best, "information"),
    )


class MixtureDoubts(Doubts):
    """No other estimator takes a mixture, so it is compared only with the points met on the way."""

    SAME_HEIGHT = 1e-3  # the types can be numbered in any order, with the same likelihood
    _epl_is_quick, _symptom = False, ""

    def at_fit(self) -> list[str]:
        """With a likelihood-ratio test of the fixed point against the highest point met."""
        doubts, best = super().at_fit(), self.result
        if best.failure or best.peak == -np.inf:
            return doubts
        rise = max(result.peak for result in self.results) - height(best)
        doubt = (
            "NPL's fixed point is not the likelihood's peak: the search met a log likelihood "
            f"{rise:.1f} higher. NPL learns only a market's type from its first state, and here "
            "those states favour other parameters, as when markets are not in their steady state. "
            "Check that assumption and the exogenous chains, and compare nothing by this log "
            "likelihood."
        )
        return [*doubts, doubt] if 2 * rise > chdtri(len(self.names), 1e-3) else doubts


def _on_first_states(given: TypeRegressors) -> Iterator[str]:
    histories = given.problem.histories
    unseen = histories.in_market @ (given.log_first.max(axis=1) <= np.log(SMALLEST_PROBABILITY))
    if unseen.any():
        yield (
            f"In {np.count_nonzero(unseen):,} of the markets, the first state is one that no "
            "type's steady state has, so the estimates rest on a false assumption. Check that the "
            "exogenous chains can return to every value; if not, use fewer classes."
        )


class _NplMap:
    """The map from trial parameters to the maximum, in units that move values by about 1."""

    def __init__(self, start: TypeEquilibria) -> None:
        self.latest = self._from = start
        self.origin, self.free, self.taken, self._setbacks = start.theta, start.problem.free, 0, 0
        self._least_gap, self._progress_at = np.inf, 0
        self.basis, flat = split_directions(start.fit.given.gram)
        if flat.size:  # as at a start with no competition; any other units will do
            self.basis = np.eye(len(flat))
        self._inverse: Floats = np.asarray(np.linalg.inv(self.basis), dtype=float)

    def __call__(self, point: Floats) -> tuple[Floats, linear.LinearMap]:
        theta = self.origin.copy()
        theta[self.free] += self.basis @ point
        self.taken += 1
        progress.report(f"NPL step {self.taken}")
        try:
            trial = self._from.moved_to(theta) if point.any() else self._from
            image = self._inverse @ (trial.best.theta - self.origin)[self.free]
        except (ConvergenceError, np.linalg.LinAlgError) as error:
            self._give_up_soon(str(error))
            return np.full_like(point, np.nan), np.zeros_like  # so the step is taken again, shorter

        self.latest = trial
        self._watch(float(np.abs(image - point).max()))
        fault = _fault(trial.best)

        def derivative(change: Floats) -> Floats:
            self._from = self.latest = trial  # it is asked for only where a step was accepted
            if fault:  # poor beliefs can cause one, so first try a few plain steps
                self._give_up_soon(fault)
                return np.zeros_like(change)
            return self._inverse @ trial.npl_jacobian @ self.basis @ change

        return image, derivative

    def _watch(self, gap: float) -> None:
        if gap < self._least_gap / 2:
            self._least_gap, self._progress_at = gap, self.taken
        elif self.taken > self._progress_at + PATIENCE:
            raise _Stop(STALLED)

    def _give_up_soon(self, reason: str) -> None:
        self._setbacks += 1
        if self._setbacks > MOST_SETBACKS:
            raise _Stop(reason)


def _fault(fit: MixturePseudoLikelihood) -> str:
    """Why this maximum is no estimate, or nothing if it is one."""
    problem, gram = fit.given.problem, fit.given.gram
    types = problem.types
    effects = np.sort(types.effects @ fit.theta)
    scale = np.abs(fit.given.regressors[..., types.effects.any(axis=0)]).max()
    alike = scale * np.diff(effects).min() < 1e-3 or types.shares(fit.theta).min() < 1e-4
    if alike and problem.free[len(types.observed.parameters) :].any():
        return ALIKE
    flat = np.hstack([split_directions(gram)[1], flat_directions(gram, fit.information)])
    if not flat.size:
        return ""
    names = names_along(flat, problem.parameters.free_names)
    return (
        f"The pseudo likelihood is flat in {checks.listed(names)}. With few entries and exits, or "
        "too many types, it has no single finite maximum. Add data, or hold one with fixed=."
    )


def _mirrored(trial: TypeEquilibria) -> TypeEquilibria:
    """A negative standard deviation lists the same types backwards."""
    states, unknowns = trial.problem.types.states(), np.empty_like(trial.unknowns)
    unknowns[:, states] = trial.unknowns[:, states[::-1]]
    return TypeEquilibria(trial.problem, np.append(trial.theta[:-1], -trial.theta[-1]), unknowns)


def _covariance(trial: TypeEquilibria) -> Floats:
    """Eq. 34: the variance with known beliefs, magnified as θ moves beliefs and they move θ."""
    fit = trial.best
    by_market = trial.problem.histories.in_market @ fit.scores
    between_spells = by_market.T @ by_market - fit.scores.T @ fit.scores
    known = inverse(fit.information)
    outer = np.linalg.solve(np.eye(len(known)) - trial.npl_jacobian, known)
    return outer @ (fit.information + between_spells) @ outer.T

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

from pygames.choice.estimators.full_likelihood import FLAT
from pygames.choice.estimators.problem import Options, Run
from pygames.choice.latent.pseudo import Evaluation, Pseudo
from pygames.choice.latent.trial import ALIKE, Trial
from pygames.choice.mixture import TYPE
from pygames.choice.parts import join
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


def settle(start: Trial, options: Options) -> Run:
    """The NPL fixed point that steps from `start` lead to."""
    data, steps = start.data, _Steps(start)
    try:
        origin = np.zeros(len(steps.basis))
        found = fixed_point.damped_newton(steps, origin, options.tol, options.max_iterations)
        trial, failure = steps.latest, _fault(steps.latest.best)
        if not found.converged:
            failure = "The parameters are still moving. Raise max_iterations, or give a start=."
    except _Stop as stop:
        trial, failure = steps.latest, str(stop)
    if data.model._is_normal and trial.theta[-1] < 0 and data.free[-1]:
        trial = _mirrored(trial)

    model, types = data.model, pd.RangeIndex(1, data.model._types + 1, name=TYPE)
    distribution = {
        "effect": model._effects @ trial.theta,
        "share": model._type_shares(trial.theta),
    }
    details = {
        "best_response": trial.ccp,
        "types": pd.DataFrame(distribution, index=types),
        "posterior": pd.DataFrame(trial.fit.posterior(), data.histories.markets, types),
    }
    return Run(
        trial.theta,
        trial.ccp,
        partial(_covariance, trial),
        trial.fit.value,
        steps.taken,
        failure,
        (GAPS,) * (len(data.histories.first_state) > len(data.histories.markets)),
        details,
        partial(getattr, trial.best, "information"),
        tuple(_on_first_states(trial.fit.pseudo)),
    )


def below_peak(runs: list[Run], best: Run, parameters: int) -> list[str]:
    """Whether a likelihood-ratio test, against the highest point met, rejects the fixed point."""
    if best.failure or best.peak == -np.inf:
        return []
    rise = max(run.peak for run in runs) - best.height
    doubt = (
        "NPL's fixed point is not the likelihood's peak: the search met a log likelihood "
        f"{rise:.1f} higher. NPL learns only a market's type from its first state, and here those "
        "states favour other parameters, as when markets are not in their steady state. Check that "
        "assumption and the exogenous chains, and compare nothing by this log likelihood."
    )
    return [doubt] if 2 * rise > chdtri(parameters, 1e-3) else []


def _on_first_states(pseudo: Pseudo) -> Iterator[str]:
    histories = pseudo.data.histories
    unseen = histories.in_market @ (pseudo.log_first.max(axis=1) <= np.log(SMALLEST_PROBABILITY))
    if unseen.any():
        yield (
            f"In {np.count_nonzero(unseen):,} of the markets, the first state is one that no "
            "type's steady state has, so the estimates rest on a false assumption. Check that the "
            "exogenous chains can return to every value; if not, use fewer classes."
        )


class _Steps:
    """The map from trial parameters to the maximum, in units that move values by about 1."""

    def __init__(self, start: Trial) -> None:
        self.latest = self._from = start
        self.origin, self.free, self.taken, self._setbacks = start.theta, start.data.free, 0, 0
        self._least_gap, self._progress_at = np.inf, 0
        self.basis, flat = split_directions(start.fit.pseudo.gram)
        if flat.size:  # as at a start with no competition; any other units will do
            self.basis = np.eye(len(flat))
        self._inverse: Floats = np.asarray(np.linalg.inv(self.basis), dtype=float)

    def __call__(self, point: Floats) -> tuple[Floats, linear.LinearMap]:
        theta = self.origin.copy()
        theta[self.free] += self.basis @ point
        self.taken += 1
        progress.report(f"NPL step {self.taken}")
        try:
            trial = self.latest = self._from.moved_to(theta) if point.any() else self._from
        except (ConvergenceError, np.linalg.LinAlgError) as error:
            self._give_up_soon(str(error))
            return np.full_like(point, np.nan), np.zeros_like  # so the step is taken again, shorter

        image = self._inverse @ (trial.best.theta - self.origin)[self.free]
        self._watch(float(np.abs(image - point).max()))
        fault = _fault(trial.best)

        def derivative(change: Floats) -> Floats:
            self._from = self.latest = trial  # it is asked for only where a step was accepted
            if fault:  # poor beliefs can cause one, so first try a few plain steps
                self._give_up_soon(fault)
                return np.zeros_like(change)
            return self._inverse @ trial.feedback @ self.basis @ change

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


def _fault(fit: Evaluation) -> str:
    """Why this maximum is no estimate, or nothing if it is one."""
    data, gram = fit.pseudo.data, fit.pseudo.gram
    model = data.model
    effects = np.sort(model._effects @ fit.theta)
    scale = np.abs(fit.pseudo.regressors[..., model._effects.any(axis=0)]).max()
    alike = scale * np.diff(effects).min() < 1e-3 or model._type_shares(fit.theta).min() < 1e-4
    if alike and data.free[len(model._model.parameters) :].any():
        return ALIKE
    basis, flat = split_directions(gram)
    curvatures, directions = np.linalg.eigh(basis.T @ fit.information @ basis)
    flat = np.hstack(
        [flat, np.sqrt(np.diag(gram))[:, None] * basis @ directions[:, curvatures < FLAT]]
    )
    if not flat.size:
        return ""
    names = names_along(flat, np.array(model.parameters)[data.free].tolist())
    return (
        f"The pseudo likelihood is flat in {checks.listed(names)}. With few entries and exits, or "
        "too many types, it has no single finite maximum. Add data, or hold one with fixed=."
    )


def _mirrored(trial: Trial) -> Trial:
    """A negative standard deviation lists the same types backwards."""
    model = trial.data.model
    order = np.arange(len(model._parts)).reshape(-1, model._types)[:, ::-1].ravel()
    theta = np.append(trial.theta[:-1], -trial.theta[-1])
    return Trial(
        trial.data, theta, join([trial.unknowns[:, model._parts[k].states] for k in order])
    )


def _covariance(trial: Trial) -> Floats:
    """Eq. 34: the variance with known beliefs, passed through the feedback of θ on itself."""
    fit = trial.best
    by_market = trial.data.histories.in_market @ fit.scores
    between_spells = by_market.T @ by_market - fit.scores.T @ fit.scores
    known = inverse(fit.information)
    with_feedback = np.linalg.solve(np.eye(len(known)) - trial.feedback, known)
    return with_feedback @ (fit.information + between_spells) @ with_feedback.T

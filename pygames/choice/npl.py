"""Nested pseudo likelihood (eqs. 29 and 30). Its first step is the two-step estimator."""

from dataclasses import dataclass

import numpy as np

from pygames.choice.beliefs import Beliefs
from pygames.choice.likelihood import Maximum, maximize
from pygames.choice.model import Game
from pygames.choice.shocks import SHOCKS
from pygames.core import checks
from pygames.core.arrays import Floats
from pygames.core.collinearity import names_along
from pygames.core.errors import ModelError


@dataclass(frozen=True, eq=False)
class PseudoLikelihood:
    """Q(θ, P) for one sample, with some parameters perhaps held."""

    game: Game
    counts: Floats
    held: Floats  # every parameter: its given value, or NaN if it is free

    @property
    def free(self) -> np.ndarray:
        return np.isnan(self.held)

    @property
    def free_names(self) -> list[str]:
        return [name for name, free in zip(self.game.parameters, self.free, strict=True) if free]

    def complete(self, free_values: Floats) -> Floats:
        theta = self.held.copy()
        theta[self.free] = free_values
        return theta

    def step(self, ccp: Floats, start: Floats | None = None) -> tuple[Maximum, Floats]:
        """Maximise over θ with P fixed, then take the best response to P at that θ."""
        regressors, offset = Beliefs(self.game, ccp).regressors()
        if not self.free.all():
            offset = offset + regressors @ np.nan_to_num(self.held)
            regressors = regressors[..., self.free]
        maximum = maximize(self.counts, regressors, offset, self.game.shocks, start)
        return maximum, SHOCKS[self.game.shocks].probabilities(regressors @ maximum.theta + offset)

    def require_identification(self) -> None:
        """Refuse parameters that are collinear whatever the beliefs, and not just at a start."""
        irregular = 1.5 + np.sin(np.arange(self.counts.size) ** 2.0).reshape(self.counts.shape)
        maximum, _ = self.step(irregular / irregular.sum(axis=-1, keepdims=True))
        if maximum.collinear.size:
            names = names_along(maximum.collinear, self.free_names)
            raise ModelError(
                f"Not identified: {checks.listed(names)}. In the states that the panel visits, "
                "their effects on firms' choices are zero or collinear. Drop or hold "
                f"{maximum.collinear.shape[1]} of them, as in fixed={{{names[-1]!r}: 0.0}}."
            )


@dataclass(frozen=True, eq=False)
class Run:
    """Where the iterations from one start ended."""

    path: Floats  # [step, parameter]
    changes: Floats  # [step]: the largest change in a probability
    ccp: Floats
    loglik: float
    failure: str  # empty if the run did what was asked


def iterate(problem: PseudoLikelihood, ccp: Floats, steps: int, tol: float | None) -> Run:
    """Take `steps` steps; or, given `tol`, at most that many, until P stops changing."""
    path, changes, start = [], [], None
    for _ in range(steps):
        maximum, updated = problem.step(ccp, start)
        if maximum.collinear.size and start is None:
            problem.require_identification()
        path.append(problem.complete(maximum.theta))
        changes.append(np.abs(updated - ccp).max())
        ccp, start = updated, maximum.theta
        if not maximum.converged or (tol is not None and changes[-1] <= tol):
            break

    failure = _fault(maximum, problem.free_names)
    if not failure and tol is not None and changes[-1] > tol:
        failure = (
            f"After {steps} iterations a probability still moves by {changes[-1]:.1e}. If the "
            "changes in details['changes'] are falling, raise max_iterations. If not, NPL is "
            "unstable here, as when firms react strongly to each other: use method='two_step' "
            "with a precise first stage."
        )
    return Run(np.array(path), np.array(changes), ccp, maximum.loglik, failure)


def _fault(maximum: Maximum, names: list[str]) -> str:
    if maximum.unbounded.size:
        return (
            "Some choices are perfectly predicted (no exit is ever observed, say), so there is no "
            f"finite estimate of {checks.listed(names_along(maximum.unbounded, names))}. Add "
            "data, or hold a parameter with fixed=; if one is held, check its units."
        )
    if maximum.collinear.size:
        return (
            f"At these choice probabilities {checks.listed(names_along(maximum.collinear, names))} "
            "are collinear. Use a first stage that varies with the state, or take more steps."
        )
    if not maximum.converged:
        return "The pseudo likelihood was not maximised. Rescale terms, or try another first stage."
    return ""

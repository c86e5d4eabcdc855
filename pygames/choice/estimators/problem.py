"""What every estimator is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pygames.choice import memory
from pygames.choice.beliefs import Beliefs
from pygames.choice.likelihood import Choices
from pygames.choice.loops import times
from pygames.choice.parts import Model, Part
from pygames.core import linear
from pygames.core.arrays import Floats

# A log likelihood that is this much higher is 20 times as likely.
CLEARLY_HIGHER = 3.0


@dataclass(frozen=True, eq=False)
class Problem:
    """One sample from one game, with some parameters perhaps held."""

    game: Model
    counts: Floats  # [player, state, action]
    held: Floats  # every parameter: its given value, or NaN if it is free

    @cached_property
    def choices(self) -> Choices:
        return Choices(self.counts, self.game.shocks)

    @cached_property
    def free(self) -> np.ndarray:
        return np.isnan(self.held)

    @property
    def free_names(self) -> list[str]:
        return [name for name, free in zip(self.game.parameters, self.free, strict=True) if free]

    @property
    def visits(self) -> Floats:
        """``[player, state, 1]``."""
        return self.counts.sum(axis=-1, keepdims=True)

    def complete(self, free_values: Floats) -> Floats:
        theta = self.held.copy()
        theta[self.free] = free_values
        return theta

    def hold(self, regressors: Floats, offset: Floats) -> tuple[Floats, Floats]:
        """Move the held parameters' part of ``regressors @ theta`` into the offset."""
        if self.free.all():
            return regressors, offset
        return regressors[..., self.free], offset + times(
            regressors, np.where(self.free, 0, self.held)
        )

    def regressors(
        self, ccp: Floats, guesses: dict[Part, Floats] | None = None
    ) -> tuple[Floats, Floats]:
        """Given beliefs, values less action 0's are ``regressors @ free parameters + offset``."""
        return self.hold(*Beliefs(self.game, ccp).regressors(guesses))


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments of `estimate` that tune an estimator, already checked."""

    rng: np.random.Generator
    tol: float = 1e-8
    max_iterations: int = 500
    steps: int | None = None
    relaxation: float | str | None = None
    weights: str = "efficient"
    instruments: pd.DataFrame | None = None
    simulations: int | None = None


def check_memory(problem: Problem, options: Options, copies: int = 1) -> None:
    """For an estimator that holds so many `copies` of the beliefs at once, and its covariance."""
    games, columns = memory.parts(problem.game), len(problem.held) + 1
    # The equilibrium's derivatives: GMRES finds them together, or in turn if F is not written out.
    solving = sum(game.choices * columns * (2 if game.matrix_free else 8) for game in games)
    floats = memory.to_respond(games, columns, copies) + min(solving, 2 * linear.KRYLOV_FLOATS)
    advice = "Use method='npl' or 'two_step'." if copies > 1 else ""
    memory.require(problem.game, "Estimation", floats, advice)


@dataclass(frozen=True, eq=False)
class Run:
    """Where an estimator ended, from one first stage."""

    theta: Floats  # every parameter
    ccp: Floats
    # Of the free parameters. It raises LinAlgError if there is none.
    covariance: Callable[[], Floats]
    loglik: float | None = None
    iterations: int = 1
    failure: str = ""  # empty if the run did what was asked
    notes: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    # With beliefs known, if it is not that of the pseudo likelihood on the counts.
    information: Callable[[], Floats] | None = None
    doubts: tuple[str, ...] = ()  # notes that say it may be wrong, although it did what was asked
    peak: float = -np.inf  # of a mixture: the highest log likelihood met on the way

    @property
    def height(self) -> float:
        """The log likelihood, in a form that any two runs can compare."""
        return -np.inf if self.loglik is None or np.isnan(self.loglik) else self.loglik


def history(game: Model, path: list[Floats], changes: list[float]) -> dict[str, Any]:
    """The details of an iteration: each step's estimates, and largest change in a probability."""
    steps = pd.RangeIndex(1, len(path) + 1, name="step")
    return {
        "path": pd.DataFrame(
            np.reshape(path, (len(path), -1)), index=steps, columns=game.parameters
        ),
        "changes": pd.Series(changes, index=steps, name="change"),
    }

"""One estimator a file, each with ``run(problem, first_stage, options)`` that gives its result.

The two-step estimator is NPL's first step, in `npl`. `distance` and `full_likelihood` hold what
several share. A new estimator also takes a line in `estimation.METHODS`, and a test of each of its
derivatives.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pygames.core.arrays import Floats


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


@dataclass(frozen=True, eq=False)
class EstimatorResult:
    """Where an estimator ended, from one start."""

    theta: Floats  # every parameter
    ccp: Floats
    # Of the free parameters. It raises LinAlgError if there is none. It runs when the standard
    # errors are first wanted, so it must call none of the user's functions.
    covariance: Callable[[], Floats]
    loglik: float | None = None
    iterations: int = 1
    failure: str = ""  # empty if the estimator did what was asked
    notes: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()  # notes that say it may be wrong, although it did what was asked
    # For a mixture: the information with beliefs known, and the highest log likelihood met.
    information: Callable[[], Floats] | None = None
    peak: float = -np.inf

"""Continuation and entry values as functions of the parameters, given the first stage."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial.distance import cdist

from pygames.core import checks
from pygames.core.arrays import Floats
from pygames.core.errors import ConvergenceError
from pygames.turnover.beliefs import Beliefs
from pygames.turnover.counts import Sample
from pygames.turnover.laws import Law
from pygames.turnover.model import Model

# Far below the step of a numerical derivative, which divides this error.
TOLERANCE = 1e-12


class Values:
    """One location's values. I - δM is factored once, and the last answer is remembered."""

    def __init__(self, model: Model, beliefs: Beliefs, location: int) -> None:
        self.model, self.cost = model, model._leaving[location]
        self.staying, self.entering = beliefs.staying[location], beliefs.entering[location]
        self.exit_rate = beliefs.exit_rate[location]
        self.columns = model._space.at(beliefs.states)
        self.terms = model._profit.at(beliefs.states)[location]
        self.factors = self.newton_factors = self._factor(np.ones(len(beliefs.states)))
        self.continuation = np.zeros(len(beliefs.states))
        self.key: Any = None

    def __call__(self, params: Mapping[str, float], inversion: bool) -> Floats:
        """``[VC or VE, state]``. The entry cost's parameters do not matter."""
        key = inversion, [params[n] for n in (*self.model._profit.names, *self.cost.parameters)]
        if key != self.key:
            profit = self.terms @ self.model._profit.coefficients(params)
            law = self.cost._at(params, self.columns)
            worth = self._invert(profit, law) if inversion else self._contract(profit, law)
            self.key, self.result = key, np.array([self.continuation, self.entering @ worth])
        return self.result

    def _factor(self, slope: Floats) -> Any:
        discounted = self.staying @ sparse.diags_array(self.model.discount * slope)
        return splu((sparse.eye_array(len(slope)) - discounted).tocsc())

    def _invert(self, profit: Floats, law: Law) -> Floats:
        """Eq. 11. An exponential draw adds its mean for each exit, or costs it for each stay."""
        share = self.exit_rate - (self.model.scrap_value is None)
        flow = profit + self.model.discount * np.ravel(law.mean()) * share
        self.continuation = self.factors.solve(self.staying @ flow)
        return flow + self.model.discount * self.continuation

    def _contract(self, profit: Floats, law: Law) -> Floats:
        """Solve VC = M(π + δ E max) by Newton's method, keeping a Jacobian while it does well."""
        value, before = self.continuation, np.inf
        for _ in range(500):
            worth = profit + self.model.discount * self.model._option_value(law, value)
            gap = self.staying @ worth - value
            size = np.abs(gap).max()
            if size <= TOLERANCE * np.abs(worth).max():
                self.continuation = value
                return worth
            if size > 0.7 * before:
                self.newton_factors = self._factor(law.cdf(value[:, None])[:, 0])
            value, before = value + self.newton_factors.solve(gap), size
        raise ConvergenceError(f"Continuation values did not converge with {self.cost}.")


def smoother(sample: Sample, bandwidth: float) -> Floats:
    """A normal kernel ``[visited state, visited state]``, not yet weighted or normalised.

    Its variance in each state variable is `bandwidth` times that variable's variance in the data.
    """
    space, visits = sample.model._space, sample.visits
    size, advice = len(visits), "Use coarser states, or no bandwidth."
    checks.fits_in_memory(f"A kernel over {size:,} states", 3 * size**2, advice)
    scaled = []
    for place, (name, column) in enumerate(space.at(sample.visited).items()):
        if name in space.permanent:
            scaled.append(space.steps[sample.visited, place])
        elif np.ptp(column) > 0:
            scaled.append(column / np.sqrt(bandwidth * np.cov(column, aweights=visits, ddof=0)))
    points = np.column_stack([np.zeros(size), *scaled])
    return np.exp(-cdist(points, points, "sqeuclidean") / 2)

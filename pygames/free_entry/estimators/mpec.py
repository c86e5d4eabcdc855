"""Maximum likelihood with the Bellman equations as constraints (Su and Judd 2012).

The unknowns are the step from the starting parameters, then the logarithms of the values
``[kind of market, firms - 1, demand]``.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import NonlinearConstraint, OptimizeResult, minimize

from pygames.core import checks, progress
from pygames.core.arrays import Floats
from pygames.core.errors import ModelError
from pygames.core.maximize import Status
from pygames.free_entry import doubts
from pygames.free_entry.estimators.nfxp import three_steps
from pygames.free_entry.estimators.problem import Problem, SearchResult, log_terms
from pygames.free_entry.estimators.search import bhhh
from pygames.free_entry.markets import multipliers
from pygames.free_entry.moves import move_probabilities
from pygames.free_entry.values import Bellman, times

MOST_VALUES = 10_000


class Program:
    """The objective and the constraints, with sparse derivatives."""

    def __init__(self, problem: Problem, start: Floats, with_demand: bool) -> None:
        self.likelihood, self.start, self.with_demand = problem.likelihood, start, with_demand
        self.spec, self.kinds = problem.spec, self.likelihood.sample.kinds
        objective = problem.objective(start)
        self.parameters, self.units = objective.parameters, objective.units(start)
        self.free = np.flatnonzero(self.parameters.free)
        self.shape = len(self.kinds.group), self.spec.max_firms, len(self.spec.grid)
        if np.prod(self.shape) > MOST_VALUES:
            raise ModelError(
                f"MPEC would have {np.prod(self.shape):,} unknown values, and its limit is "
                f"{MOST_VALUES:,}. Use method='nfxp'."
            )
        kinds, firms, points = self.shape
        # Each value depends on those of as many firms or more, wherever demand can move.
        volatility = self.spec.split(start).volatility
        step = np.diff(np.log(self.spec.grid)).min()
        reach = min(points, 1 + int(16 * volatility / step))
        floats = 25 * kinds * firms * (firms + 1) // 2 * points * reach
        checks.fits_in_memory("MPEC", floats, "Use method='nfxp'.")

    def first_point(self) -> Floats:
        bellman, surplus, _ = self._primitives(self.start)
        values = bellman.solve(surplus)[0]
        return np.concatenate([np.zeros(len(self.free)), np.log(values).ravel()])

    def unpack(self, x: Floats) -> tuple[Floats, Floats]:
        step, logs = np.split(x, [len(self.free)])
        return self.parameters.moved(self.start, step, self.units), np.exp(logs).reshape(self.shape)

    def objective(self, x: Floats) -> tuple[float, Floats]:
        loglik, scores, counts = self._scores(x)
        return -loglik, -(counts @ scores)

    def curvature(self, x: Floats) -> sparse.csr_array:
        _, scores, counts = self._scores(x)
        return scores.T @ sparse.diags_array(counts) @ scores

    def gaps(self, x: Floats) -> Floats:
        """Each Bellman equation's right side as a share of its left, less one."""
        theta, values = self.unpack(x)
        bellman, surplus, _ = self._primitives(theta)
        return (times(bellman.discounted, bellman.payoffs(surplus, values)) / values - 1).ravel()

    def gap_slopes(self, x: Floats) -> sparse.csr_array:
        theta, values = self.unpack(x)
        bellman, surplus, factors = self._primitives(theta)
        spec, own_parameters = self.spec, bellman.parts.surplus
        own, from_above, common = bellman.linearize(surplus, values)
        changes = np.zeros((*self.shape, *own_parameters.shape))
        for kind, group in enumerate(self.kinds.group):
            slopes = spec.surplus.slopes(own_parameters[group], spec.firms, spec.grid)
            changes[kind, :, :, group] = factors[kind] * slopes
        in_covariates = surplus[..., None] * self.kinds.covariates[:, None, None]
        columns = [
            bellman.discounted @ changes.reshape(*self.shape, -1),
            common,
            bellman.discounted @ in_covariates,
        ]
        in_theta = np.concatenate(columns, axis=-1).reshape(values.size, -1)[:, self.free]

        chain = sparse.csr_array(bellman.discounted * (bellman.chain > 1e-15))
        markets, firms = sparse.eye_array(self.shape[0]), np.ones((self.shape[1],) * 2)
        in_logs = sum(
            sparse.kron(markets, sparse.kron(pattern, chain, "csr"), "csr")
            @ sparse.diags_array((slope * values).ravel())
            for pattern, slope in [(np.eye(len(firms)), own), (np.triu(firms, 1), from_above)]
        ) - sparse.diags_array((self.gaps(x) + 1) * values.ravel())
        if not np.isfinite(in_theta).all():
            raise ModelError("The search reached parameters at which the surplus is not finite.")
        both = sparse.hstack([sparse.csr_array(in_theta * self._units(x)), in_logs])
        return sparse.csr_array(sparse.diags_array(1 / values.ravel()) @ both)

    def _units(self, x: Floats) -> Floats:
        """The derivative of each free parameter in its step, as if the sunk cost had no limit."""
        unlimited = replace(self.parameters, limits={})
        return unlimited.slopes(
            unlimited.moved(self.start, x[: len(self.free)], self.units), self.units
        )

    def _primitives(self, theta: Floats) -> tuple[Bellman, Floats, Floats]:
        spec, parts = self.spec, self.spec.split(theta)
        # Unchecked, since the search may pass through points that break monotonicity.
        tables = [spec.surplus.table(own, spec.firms, spec.grid) for own in parts.surplus]
        factors = multipliers(self.kinds.covariates @ parts.coefficients)
        return Bellman(spec, parts), factors * np.array(tables)[self.kinds.group], factors

    def _scores(self, x: Floats) -> tuple[float, sparse.csr_array, Floats]:
        (theta, values), cells = self.unpack(x), self.likelihood.sample.firm_moves
        kind, point, before, after = cells.columns
        seen, (sunk_cost, scale) = values[kind, :, point], theta[self.likelihood.costs]
        moves = move_probabilities(seen, before, after, sunk_cost, scale)
        slopes = np.hstack([moves.in_costs, moves.in_values * seen])
        terms = log_terms(moves.probability, slopes, cells.counts)
        in_theta = np.zeros((len(kind), len(theta)))
        in_theta[:, self.likelihood.costs] = terms.scores[:, :2]
        loglik, counts = terms.loglik, terms.counts
        if self.with_demand:
            demand = self.likelihood.of_demand(theta)
            loglik, counts = loglik + demand.loglik, np.concatenate([counts, demand.counts])
            in_theta = np.vstack([in_theta, demand.scores])
        places = np.arange(values.size).reshape(self.shape)[kind, :, point]
        rows = np.arange(len(kind)).repeat(self.shape[1])
        in_logs = sparse.csr_array(
            (terms.scores[:, 2:].ravel(), (rows, places.ravel())), (len(counts), values.size)
        )
        in_point = sparse.csr_array(in_theta[:, self.free] * self._units(x))
        return loglik, sparse.hstack([in_point, in_logs], "csr"), counts


def estimate(problem: Problem, start: Floats) -> list[SearchResult]:
    """The results of the three steps."""
    demand, firms, both = three_steps(problem, start, _maximize)
    if not both.converged:
        # MPEC crawls towards an infinite estimate, so the nested search goes on to find the cause.
        further = doubts.check_peak(problem, start, bhhh(problem, both.theta))
        if not further.converged:
            both = both._replace(status=further.status, failure=further.failure)
    return [demand, firms, both]


def _maximize(problem: Problem, start: Floats, with_demand: bool) -> SearchResult:
    """Start from the equilibrium at the starting parameters, and solve no other on the way."""
    terms = problem.likelihood.terms if with_demand else problem.likelihood.of_firms
    if not problem.parameters.free.any():
        return bhhh(problem, start, terms)
    program = Program(problem, start, with_demand)
    first = program.first_point()
    # With the outer product as the objective's curvature, the constraints' own is left out.
    flat = sparse.csr_array((len(first), len(first)))
    equations = NonlinearConstraint(program.gaps, 0, 0, program.gap_slopes, lambda x, v: flat)
    options = {"gtol": problem.tol / 100, "maxiter": problem.max_iterations, "initial_tr_radius": 5}
    iterations = 0

    def count(x: Floats, state: OptimizeResult) -> None:
        nonlocal iterations
        iterations = state.nit
        progress.report(f"iteration {iterations}, log likelihood {-state.fun:.2f}")

    try:
        with np.errstate(all="ignore"):  # the optimiser rejects trials at which anything overflows
            found = minimize(
                program.objective,
                first,
                jac=True,
                hess=program.curvature,
                constraints=equations,
                method="trust-constr",
                callback=count,
                options=options,
            )
        # Judged as NFXP is, by the slope of the likelihood at an exact equilibrium.
        here = problem.objective(start, terms).at(program.unpack(found.x)[0])
    except ModelError as error:
        failure = f"{error} Use NFXP."
        return SearchResult(start, terms(start).loglik, iterations, Status.STALLED, failure)
    result = SearchResult(here.theta, here.terms.loglik, iterations, Status.CONVERGED)
    if here.terms.impossible or here.distance > 10 * problem.tol:
        status = Status.IMPOSSIBLE if here.terms.impossible else Status.STALLED
        failure = "It stopped short of the maximum; raise max_iterations, or use NFXP."
        return result._replace(status=status, failure=failure)
    return result

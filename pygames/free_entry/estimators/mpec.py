"""MPEC (Su and Judd 2012): maximise log L(θ, v) over both, subject to the Bellman equations."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import NonlinearConstraint, OptimizeResult, minimize

from pygames.core import checks, progress
from pygames.core.arrays import Floats
from pygames.core.errors import ModelError
from pygames.core.maximize import Status
from pygames.free_entry import doubts
from pygames.free_entry.bellman import Bellman
from pygames.free_entry.estimators.nfxp import NestedLikelihood, three_steps
from pygames.free_entry.estimators.problem import Problem, SearchResult, log_terms
from pygames.free_entry.estimators.search import bhhh
from pygames.free_entry.profit import multipliers
from pygames.free_entry.transition import move_probabilities

MOST_VALUES = 10_000


class ConstrainedProblem:
    """The objective and the constraints, with sparse derivatives.

    The unknowns x are the step from the starting θ, in the search's coordinates, and then the
    logarithms of the values ``[kind of market, firms - 1, demand]``.
    """

    def __init__(
        self, problem: Problem[NestedLikelihood], start: Floats, with_demand: bool
    ) -> None:
        self.likelihood, self.start, self.with_demand = problem.likelihood, start, with_demand
        self.game, self.kinds = problem.game, problem.likelihood.sample.kinds
        objective = problem.objective(start)
        self.parameters, self.units = objective.parameters, objective.units(start)
        self.steps = len(self.parameters.free_names)
        kinds, firms, points = self.shape = (
            len(self.kinds.group),
            self.game.max_firms,
            len(self.game.grid),
        )
        if (size := kinds * firms * points) > MOST_VALUES:
            raise ModelError(
                f"MPEC would have {size:,} unknown values, and its limit is {MOST_VALUES:,}. Use "
                "method='nfxp'."
            )
        # Each value depends on those of as many firms or more, wherever demand can move.
        grid_step = np.diff(np.log(self.game.grid)).min()
        reach = min(points, 1 + int(16 * self.game.split(start).volatility / grid_step))
        checks.fits_in_memory("MPEC", 25 * size * (firms + 1) // 2 * reach, "Use method='nfxp'.")

    def first_point(self) -> Floats:
        values = Bellman(self.game, self.start).solve(self._surplus(self.start))[0]
        return np.concatenate([np.zeros(self.steps), np.log(values).ravel()])

    def unpack(self, x: Floats) -> tuple[Floats, Floats]:
        """θ and the values."""
        theta = self.parameters.moved(self.start, x[: self.steps], self.units)
        return theta, np.exp(x[self.steps :]).reshape(self.shape)

    def objective(self, x: Floats) -> tuple[float, Floats]:
        loglik, scores, counts = self._scores(x)
        return -loglik, -(counts @ scores)

    def curvature(self, x: Floats) -> sparse.csr_array:
        _, scores, counts = self._scores(x)
        return scores.T @ sparse.diags_array(counts) @ scores

    def gaps(self, x: Floats) -> Floats:
        """Each Bellman equation's right side as a share of its left, less one."""
        theta, values = self.unpack(x)
        right_side = Bellman(self.game, theta).right_side(self._surplus(theta), values)
        return (right_side / values - 1).ravel()

    def gap_slopes(self, x: Floats) -> sparse.csr_array:
        theta, values = self.unpack(x)
        bellman = Bellman(self.game, theta)
        in_own, in_later = np.empty((2, *self.shape))
        in_theta = np.empty((*self.shape, len(theta)))
        for group in np.unique(self.kinds.group):
            kinds = self.kinds.group == group
            covariates = self.kinds.covariates[kinds]
            index = covariates @ bellman.theta.coefficients
            in_own[kinds], in_later[kinds], inside, outside = bellman.partials(
                group, index, values[kinds]
            )
            slopes = (inside @ bellman.discounted.T + outside).swapaxes(2, 3)
            in_theta[kinds] = bellman.in_theta(slopes, group, covariates[:, None, None])
        in_step = self._in_step(in_theta.reshape(values.size, -1), x)
        if not np.isfinite(in_step.data).all():
            raise ModelError("The search reached parameters at which the surplus is not finite.")

        chain = sparse.csr_array(bellman.discounted * (bellman.demand.chain > 1e-15))
        markets, firms = sparse.eye_array(self.shape[0]), np.ones((self.shape[1],) * 2)
        in_logs = sum(
            sparse.kron(markets, sparse.kron(pattern, chain, "csr"), "csr")
            @ sparse.diags_array((slope * values).ravel())
            for pattern, slope in [(np.eye(len(firms)), in_own), (np.triu(firms, 1), in_later)]
        ) - sparse.diags_array((self.gaps(x) + 1) * values.ravel())
        both = sparse.hstack([in_step, in_logs])
        return sparse.csr_array(sparse.diags_array(1 / values.ravel()) @ both)

    def _surplus(self, theta: Floats) -> Floats:
        """Unchecked, since the search may pass through points that break monotonicity."""
        game, named = self.game, self.game.split(theta)
        tables = np.array([game.surplus.table(own, game.firms, game.grid) for own in named.surplus])
        return multipliers(self.kinds.covariates @ named.coefficients) * tables[self.kinds.group]

    def _in_step(self, in_theta: Floats, x: Floats) -> sparse.csr_array:
        """From derivatives in θ to those in the step, as if the sunk cost had no limit."""
        unlimited = replace(self.parameters, limits={})
        theta = unlimited.moved(self.start, x[: self.steps], self.units)
        return sparse.csr_array(in_theta[:, unlimited.free] * unlimited.slopes(theta, self.units))

    def _scores(self, x: Floats) -> tuple[float, sparse.csr_array, Floats]:
        """The log likelihood, and each distinct move's score in x and its count."""
        (kind, point, before, after), counts, _ = self.likelihood.sample.firm_moves
        (theta, values), position = self.unpack(x), self.game.position
        seen, named = values[kind, :, point], self.game.split(theta)
        moves = move_probabilities(seen, before, after, named.sunk_cost, named.shock_scale)
        slopes = np.zeros((len(counts), len(theta)))
        slopes[:, position.sunk_cost] = moves.in_sunk_cost
        slopes[:, position.shock_scale] = moves.in_shock_scale
        firms = log_terms(moves.probability, np.hstack([slopes, moves.in_values * seen]), counts)
        loglik, (in_theta, in_logs) = firms.loglik, np.hsplit(firms.scores, [len(theta)])
        if self.with_demand:
            demand = self.likelihood.of_demand(theta)
            loglik, counts = loglik + demand.loglik, np.concatenate([counts, demand.counts])
            in_theta = np.vstack([in_theta, demand.scores])
        rows = np.arange(len(kind)).repeat(self.shape[1])
        columns = np.arange(values.size).reshape(self.shape)[kind, :, point].ravel()
        in_values = sparse.csr_array((in_logs.ravel(), (rows, columns)), (len(counts), values.size))
        return loglik, sparse.hstack([self._in_step(in_theta, x), in_values], "csr"), counts


def estimate(problem: Problem[NestedLikelihood], start: Floats) -> list[SearchResult]:
    """The results of the three steps."""
    demand, firms, both = three_steps(problem, start, _maximize)
    if not both.converged:
        # MPEC crawls towards an infinite estimate, so the nested search goes on to find the cause.
        further = doubts.check_peak(problem, start, bhhh(problem, both.theta))
        if not further.converged:
            both = both._replace(status=further.status, failure=further.failure)
    return [demand, firms, both]


def _maximize(problem: Problem[NestedLikelihood], start: Floats, with_demand: bool) -> SearchResult:
    """Start from the equilibrium at the starting parameters, and solve no other on the way."""
    terms = problem.likelihood.terms if with_demand else problem.likelihood.of_firms
    if not problem.parameters.free.any():
        return bhhh(problem, start, terms)
    program = ConstrainedProblem(problem, start, with_demand)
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

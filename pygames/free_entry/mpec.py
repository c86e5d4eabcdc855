"""Maximum likelihood with the Bellman equations as constraints (Su and Judd 2012).

The unknowns are the step from the starting parameters, then the logarithms of the values
``[kind of market, firms - 1, demand]``.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import NonlinearConstraint, OptimizeResult, minimize

from pygames.core import checks, progress
from pygames.core.arrays import Floats
from pygames.core.errors import ModelError
from pygames.free_entry import ascent
from pygames.free_entry.coordinates import Coordinates
from pygames.free_entry.likelihood import Likelihood, log_terms
from pygames.free_entry.markets import multipliers
from pygames.free_entry.moves import move_probabilities
from pygames.free_entry.values import Bellman, times

MOST_VALUES = 10_000


class Program:
    """The objective and the constraints, with sparse derivatives."""

    def __init__(self, likelihood: Likelihood, space: Coordinates, with_demand: bool) -> None:
        self.likelihood, self.space, self.with_demand = likelihood, space, with_demand
        self.model, self.kinds = likelihood.model, likelihood.sample.kinds
        self.shape = len(self.kinds.group), self.model.max_firms, len(self.model.demand_grid)
        if np.prod(self.shape) > MOST_VALUES:
            raise ModelError(
                f"MPEC would have {np.prod(self.shape):,} unknown values, and its limit is "
                f"{MOST_VALUES:,}. Use method='nfxp'."
            )
        kinds, firms, points = self.shape
        # Each value depends on those of as many firms or more, wherever demand can move.
        volatility = self.model._split(space.start).volatility
        step = np.diff(np.log(self.model.demand_grid)).min()
        reach = min(points, 1 + int(16 * volatility / step))
        floats = 25 * kinds * firms * (firms + 1) // 2 * points * reach
        checks.fits_in_memory("MPEC", floats, "Use method='nfxp'.")

    def start(self) -> Floats:
        bellman, surplus, _ = self._primitives(self.space.start)
        values = bellman.solve(surplus)[0]
        return np.concatenate([np.zeros(len(self.space.free)), np.log(values).ravel()])

    def unpack(self, x: Floats) -> tuple[Floats, Floats]:
        step, logs = np.split(x, [len(self.space.free)])
        return self.space.moved(self.space.start, step), np.exp(logs).reshape(self.shape)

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
        model, own_parameters = self.model, bellman.parts.surplus
        own, from_above, common = bellman.linearize(surplus, values)
        changes = np.zeros((*self.shape, *own_parameters.shape))
        for kind, group in enumerate(self.kinds.group):
            slopes = model._form.slopes(own_parameters[group], model._firms, model.demand_grid)
            changes[kind, :, :, group] = factors[kind] * slopes
        in_covariates = surplus[..., None] * self.kinds.covariates[:, None, None]
        columns = [
            bellman.discounted @ changes.reshape(*self.shape, -1),
            common,
            bellman.discounted @ in_covariates,
        ]
        in_theta = np.concatenate(columns, axis=-1).reshape(values.size, -1)[:, self.space.free]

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
        return self.space.slopes_after(self.space.start, x[: len(self.space.free)])

    def _primitives(self, theta: Floats) -> tuple[Bellman, Floats, Floats]:
        model, parts = self.model, self.model._split(theta)
        # Unchecked, since the search may pass through points that break monotonicity.
        tables = [model._form.table(own, model._firms, model.demand_grid) for own in parts.surplus]
        factors = multipliers(self.kinds.covariates @ parts.coefficients)
        return Bellman(model, parts), factors * np.array(tables)[self.kinds.group], factors

    def _scores(self, x: Floats) -> tuple[float, sparse.csr_array, Floats]:
        (theta, values), space, cells = self.unpack(x), self.space, self.likelihood.sample.turnover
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
        in_point = sparse.csr_array(in_theta[:, space.free] * self._units(x))
        return loglik, sparse.hstack([in_point, in_logs], "csr"), counts


def maximise(
    likelihood: Likelihood, space: Coordinates, with_demand: bool, tol: float, max_iterations: int
) -> ascent.Run:
    """Start from the equilibrium at the starting parameters, and solve no other on the way."""
    function = likelihood.of_both if with_demand else likelihood.of_firms
    if not len(space.free):
        return ascent.maximise(function, space, tol, max_iterations)
    program = Program(likelihood, space, with_demand)
    start = program.start()
    # With the outer product as the objective's curvature, the constraints' own is left out.
    flat = sparse.csr_array((len(start), len(start)))
    equations = NonlinearConstraint(program.gaps, 0, 0, program.gap_slopes, lambda x, v: flat)
    iterations = 0

    def count(x: Floats, state: OptimizeResult) -> None:
        nonlocal iterations
        iterations = state.nit
        progress.report(f"iteration {iterations}, log likelihood {-state.fun:.2f}")

    try:
        with np.errstate(all="ignore"):  # the optimiser rejects trials at which anything overflows
            found = minimize(
                program.objective,
                start,
                jac=True,
                hess=program.curvature,
                constraints=equations,
                method="trust-constr",
                callback=count,
                options={"gtol": tol / 100, "maxiter": max_iterations, "initial_tr_radius": 5},
            )
        theta = program.unpack(found.x)[0]
        # Judged as NFXP is, by the slope of the likelihood at an exact equilibrium.
        here = ascent.examine(function, space, theta)
    except ModelError as error:
        return ascent.Run(
            space.start, function(space.start).loglik, iterations, f"{error} Use NFXP."
        )
    failure = ""
    if here.terms.impossible or here.distance(here.outer_product) > 10 * tol:
        failure = "It stopped short of the maximum; raise max_iterations, or use NFXP."
    return ascent.Run(theta, here.terms.loglik, iterations, failure)

"""A mixture's likelihood Σ_markets log Σ_types share × P(first state) × P(choices) (eq. 43).

`TypeEquilibria` holds the equilibrium that each type plays at one θ, and the likelihood there. The
pseudo likelihood keeps those beliefs and steady states as θ moves: see `MixturePseudoLikelihood`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import logsumexp, softmax

from pygames.choice.latent.solvers import EXACT, Solver, solvers_for
from pygames.choice.mixture import LatentTypes
from pygames.choice.model import ModelPrimitives, join
from pygames.choice.sample import Sample
from pygames.choice.shocks import SMALLEST_PROBABILITY
from pygames.core.arrays import Floats, Integers
from pygames.core.collinearity import split_directions
from pygames.core.errors import ConvergenceError
from pygames.core.parameters import Parameters
from pygames.data.panel import NO_LAG

# The most that a finite difference moves any value. It balances curvature against rounding.
NUDGE = 1e-6
ALIKE = (
    "The data do not tell the types apart: two of them coincide, or one has vanished. Use fewer "
    "types or none, or give another start=."
)


@dataclass(frozen=True, eq=False)
class Histories:
    """A *spell* is an unbroken run of one market's periods. Most markets are one spell."""

    markets: pd.Index
    in_market: csr_array  # [market, spell]: 1 where it belongs
    first_state: Integers  # [spell]
    decisions: Integers  # those that some firm faced
    counts: csr_array  # [spell, one of those decisions and an action]

    def total(self, by_choice: Floats) -> Floats:
        """From ``[type, decision, action, ...]`` to ``[spell, type, ...]``, summed over choices."""
        types, _, _, *rest = by_choice.shape
        stacked = np.moveaxis(by_choice, 0, 2).reshape(self.counts.shape[1], -1)
        return np.reshape(self.counts @ stacked, (-1, types, *rest))


def histories_of(sample: Sample) -> Histories:
    first = np.where(sample.lag == NO_LAG, np.arange(sample.observations), sample.lag)
    while (first != first[first]).any():
        first = first[first]
    first, spell = np.unique(first, return_inverse=True)
    market, markets = pd.factorize(sample.market.iloc[first])
    in_market = csr_array((np.ones(len(first)), (market, np.arange(len(first)))))

    firms = np.ones(sample.choices.shape) if sample.firms is None else sample.firms
    observation, column = np.nonzero(firms)
    actions = sample.shape[2]
    decision, action = np.divmod(sample.choices[observation, column], actions)
    decisions, place = np.unique(decision, return_inverse=True)
    counts = csr_array(
        (firms[observation, column].astype(float), (spell[observation], place * actions + action)),
        shape=(len(first), len(decisions) * actions),
    )
    return Histories(markets.rename("market"), in_market, sample.state[first], decisions, counts)


class MixtureProblem:
    """One sample from a mixture, and the parameters to find."""

    def __init__(
        self, game: ModelPrimitives, types: LatentTypes, sample: Sample, parameters: Parameters
    ) -> None:
        self.game, self.types, self.parameters = game, types, parameters
        self.free, self.histories = parameters.free, histories_of(sample)
        self._states, self._solvers = types.states(), list(solvers_for(game, types.count))

    def by_solver(self, unknowns: Floats) -> Iterator[tuple[Solver, Floats]]:
        """Each solver, with its share of ``unknowns[..., player, state, action]``."""
        return ((solver, unknowns[..., solver.states, :]) for solver in self._solvers)

    def faced(self, array: Floats) -> Floats:
        """From ``[player, state, ...]`` to ``[type, one of the histories' decisions, ...]``."""
        player, state = np.divmod(self.histories.decisions, self._states.shape[1])
        return array[player, self._states[:, state]]

    def log_first(self, steady_state: Floats) -> Floats:
        """``[spell, type]``: the log of the steady-state chance of its first state (eq. 45)."""
        logs = np.log(np.maximum(steady_state, SMALLEST_PROBABILITY))
        return logs[self._states].T[self.histories.first_state]


class TypeRegressors:
    """All that depends on beliefs. Given them, each type's values are linear in θ.

    ``values[player, state, action, column]`` holds the regressors, and last the offset.
    """

    def __init__(self, problem: MixtureProblem, values: Floats, log_first: Floats) -> None:
        self.problem, self.log_first, faced = problem, log_first, problem.faced(values)
        # [type, decision, action, parameter], and the same without the parameter.
        self.regressors, self.offset = faced[..., :-1], faced[..., -1]

    @cached_property
    def gram(self) -> Floats:
        """Measures a move in the free parameters by what it does to values, or to types' shares."""
        free, counts = self.problem.free, self.problem.histories.counts.sum(axis=0)
        visits = counts.reshape(self.offset.shape[1:]).sum(axis=1) / counts.sum()
        rows = (np.sqrt(visits)[:, None, None] * self.regressors[..., free]).reshape(-1, free.sum())
        shares = self.problem.types.share_slopes[:, free]
        return rows.T @ rows / len(self.offset) + shares.T @ shares


class MixturePseudoLikelihood:
    """The pseudo likelihood at θ, and its derivatives in the free parameters, given beliefs."""

    def __init__(self, given: TypeRegressors, theta: Floats) -> None:
        self.given, self.theta, self._problem = given, theta, given.problem
        self._shocks, self._shares = given.problem.game.shocks, given.problem.types.shares(theta)
        self._values = given.regressors @ theta + given.offset
        self._free_regressors = given.regressors[..., self._problem.free]
        choices = self._problem.histories.total(self._shocks.log_probabilities(self._values))
        self._by_type = choices + given.log_first  # [spell, type]
        joint = self._by_type + np.log(self._shares)
        self.by_spell = logsumexp(joint, axis=1)
        self.value = float(self.by_spell.sum())
        self.weights = softmax(joint, axis=1)

    def posterior(self) -> Floats:
        """``[market, type]``."""
        by_market = self._problem.histories.in_market @ self._by_type
        return softmax(by_market + np.log(self._shares), axis=1)

    @cached_property
    def scores(self) -> Floats:
        """``[spell, parameter]``."""
        return (self.weights[:, None] @ self._scores_by_type)[:, 0]

    @cached_property
    def information(self) -> Floats:
        """Minus the Hessian: what it would be with known types, less what their doubt costs."""
        z, size = self._free_regressors, self._problem.free.sum()
        counts = (self.weights.T @ self._problem.histories.counts).reshape(self._values.shape)
        bent = self._shocks.curvature(self._values, counts) @ z
        known = self._share_scores.T * self.weights.sum(axis=0) @ self._share_scores
        known -= z.reshape(-1, size).T @ bent.reshape(-1, size)
        spread = (self._scores_by_type - self.scores[:, None]).reshape(-1, size)
        return known - spread.T * self.weights.ravel() @ spread

    @cached_property
    def _share_scores(self) -> Floats:
        """``[type, parameter]``: the derivative of the log of its share."""
        return self._problem.types.share_slopes[:, self._problem.free] / self._shares[:, None]

    @cached_property
    def _scores_by_type(self) -> Floats:
        by_choice = self._shocks.scores(self._values) @ self._free_regressors
        return self._problem.histories.total(by_choice) + self._share_scores


def maximize_pseudo(start: MixturePseudoLikelihood) -> MixturePseudoLikelihood:
    """The local maximum uphill of `start`. The function is not concave, so use a trust region."""
    from scipy.optimize import minimize

    if not np.isfinite(start.value):
        raise ConvergenceError("The pseudo likelihood is not finite. Give another start=.")
    problem, (basis, _) = start.given.problem, split_directions(start.given.gram)

    @lru_cache(maxsize=4)
    def at(*move: float) -> MixturePseudoLikelihood | None:
        theta = start.theta.copy()
        theta[problem.free] += basis @ move
        return MixturePseudoLikelihood(start.given, theta) if problem.types.allows(theta) else None

    def loss(move: Floats) -> tuple[float, Floats]:
        fit = at(*move)
        return (np.inf, 0 * move) if fit is None else (-fit.value, -fit.scores.sum(axis=0) @ basis)

    def curvature(move: Floats) -> Floats:
        return basis.T @ (at(*move) or start).information @ basis

    found = minimize(
        loss,
        np.zeros(basis.shape[1]),
        jac=True,
        hess=curvature,
        method="trust-exact",
        options={"gtol": 1e-6, "maxiter": 100},
    )
    # Rounding hides the last gains from the line above, but not from a step on the gradient.
    last = np.linalg.lstsq(curvature(found.x), -found.jac)[0]
    return at(*(found.x + last * (np.abs(last).max() < 1e-3))) or start


class TypeEquilibria:
    """Each type's equilibrium at θ, the likelihood there, and the step that NPL takes from there.

    Raises ``ConvergenceError`` if a type has no share, or no equilibrium near `guess`. The
    guess holds the unknowns of `solvers.py`, and `tol` is how closely the games are solved.
    """

    def __init__(
        self, problem: MixtureProblem, theta: Floats, guess: Floats, tol: float = EXACT
    ) -> None:
        if not problem.types.allows(theta):
            raise ConvergenceError(ALIKE)
        self.problem, self.theta, self._tol = problem, theta, tol
        self.unknowns = join(
            [solver.solve(theta, own, tol) for solver, own in problem.by_solver(guess)]
        )
        self._steady = [
            solver.steady_state(own) for solver, own in problem.by_solver(self.unknowns)
        ]
        self._log_first = problem.log_first(np.concatenate(self._steady))
        self.by_spell = self._likelihood(np.zeros((*guess.shape, len(theta)))).by_spell
        self.loglik = float(self.by_spell.sum())

    def moved_to(self, theta: Floats) -> "TypeEquilibria":
        guess = self.unknowns + self.slopes @ (theta - self.theta)
        return TypeEquilibria(self.problem, theta, guess, self._tol)

    @property
    def ccp(self) -> Floats:
        values = self.unknowns.copy()
        values[..., 0] = 0
        return self.problem.game.shocks.probabilities(values)

    @cached_property
    def fit(self) -> MixturePseudoLikelihood:
        """The pseudo likelihood at these beliefs and parameters, where it equals the likelihood."""
        return MixturePseudoLikelihood(
            regressors_at(self.problem, self.theta, self.unknowns, self._log_first), self.theta
        )

    @cached_property
    def best(self) -> MixturePseudoLikelihood:
        """The maximum of the pseudo likelihood at these beliefs."""
        return maximize_pseudo(self.fit)

    @cached_property
    def slopes(self) -> Floats:
        """``[player, state, action, parameter]``: how the unknowns move with θ."""
        solvers = self.problem.by_solver(self.unknowns)
        return join([solver.slopes(self.theta, own, self._tol <= EXACT) for solver, own in solvers])

    @cached_property
    def scores(self) -> Floats:
        """``[spell, free parameter]``, of the likelihood: beliefs move with θ."""
        fit, (moving, sizes, _) = self._likelihood(self.slopes), self._nudges
        scores = fit.scores.copy()
        for k, size, near in zip(moving, sizes, self._nudged_log_first, strict=True):
            scores[:, k] += (fit.weights * (near - self._log_first)).sum(axis=1) / size
        return scores

    @cached_property
    def npl_jacobian(self) -> Floats:
        """The derivative of the maximum's parameters in the trial ones, through beliefs."""
        problem, (moving, sizes, cluster) = self.problem, self._nudges
        _, *values = np.concatenate(
            [solver.values(self.theta, own) for solver, own in problem.by_solver(cluster)], axis=2
        )
        changes = np.zeros((problem.free.sum(),) * 2)
        for k, size, *near in zip(moving, sizes, values, self._nudged_log_first, strict=True):
            nudged = MixturePseudoLikelihood(TypeRegressors(problem, *near), self.best.theta)
            changes[:, k] = (nudged.scores - self.best.scores).sum(axis=0) / size
        return np.asarray(np.linalg.solve(self.best.information, changes), dtype=float)

    def _likelihood(self, slopes: Floats) -> MixturePseudoLikelihood:
        """With the steady states held, and values that move with θ at these rates."""
        values = np.concatenate([slopes, (self.unknowns - slopes @ self.theta)[..., None]], axis=-1)
        values[:, :, 0] = 0
        return MixturePseudoLikelihood(
            TypeRegressors(self.problem, values, self._log_first), self.theta
        )

    @cached_property
    def _nudges(self) -> tuple[Integers, Floats, Floats]:
        """The free parameters that move equilibria, and a small rise in each.

        Last come the unknowns, as they are and after each rise. Finite differences along the
        equilibria's tangent need no new solution of the game.
        """
        slopes = np.moveaxis(self.slopes, -1, 0)[self.problem.free]
        largest = np.abs(slopes[..., 1:]).max(axis=(1, 2, 3))
        moving = np.flatnonzero(largest)  # no type's share affects any equilibrium
        sizes = NUDGE / largest[moving]
        nudged = self.unknowns + sizes[:, None, None, None] * slopes[moving]
        return moving, sizes, np.concatenate([self.unknowns[None], nudged])

    @cached_property
    def _nudged_log_first(self) -> list[Floats]:
        moving, _, cluster = self._nudges
        if not moving.size:
            return []
        solvers = zip(self.problem.by_solver(cluster), self._steady, strict=True)
        shares = [s.steady_states_near(own[0], known, own[1:]) for (s, own), known in solvers]
        return [self.problem.log_first(near) for near in np.hstack(shares)]


def regressors_at(
    problem: MixtureProblem, theta: Floats, unknowns: Floats, log_first: Floats
) -> TypeRegressors:
    values = [solver.values(theta, own[None])[0] for solver, own in problem.by_solver(unknowns)]
    return TypeRegressors(problem, join(values), log_first)

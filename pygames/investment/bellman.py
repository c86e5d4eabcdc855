"""Best responses to w, and the values of given policies, from V = π + r v + (1 − r)(θ_X + r σ).

w(ν) is a firm's expected value next period if its investment fails (ν = 0) or succeeds (ν = 1).
Investment a costs c a unit, and succeeds with probability p = ηa / (1 + ηa). So staying is worth

    v = −ca + β w(0) + β p (w(1) − w(0)).

The scrap value is uniform on θ_X ± σ. A firm that stays with probability r leaves on the highest
draws, whose mean is θ_X + r σ.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pygames.core import checks, linear
from pygames.core.arrays import Floats, Integers
from pygames.investment._fast import best_response
from pygames.investment.model import ModelPrimitives, Play, Rules
from pygames.investment.states import StateSpace
from pygames.investment.transition import Transition

TOO_LARGE = "Use fewer firms, or a coarser ladder."


@dataclass(frozen=True, eq=False)
class Solution:
    """What firms expect and do at the stored structures: the result of either algorithm."""

    game: ModelPrimitives
    space: StateSpace
    profit: Floats  # [structure, firm]
    w: Floats  # [structure, firm, ν]
    play: Play  # the best responses to w
    optimism: int = 0  # of the first beliefs, at structures that learning has not stored

    @cached_property
    def transition(self) -> Transition:
        return Transition(self.space.states, self.play, self.game.rules, self.space)


def best_responses(states: Integers, profit: Floats, w: Floats, rules: Rules) -> Play:
    """Every firm's best policies, and their value.

    The first-order condition for investment is 1 + ηa = √max{1, ηβ (w(1) − w(0)) / c}. A firm stays
    if its scrap value is below v, and the entrant comes if its cost is below β w.
    """
    play = Play(np.zeros(states.shape), np.zeros(states.shape), np.zeros(states.shape))
    best_response.fill(states, profit, w, rules, play)
    return play


def investment_for(success: Floats, efficacy: float) -> Floats:
    """The investment a that succeeds with the probability p."""
    return success / (1 - success) / efficacy


class PolicyValues(NamedTuple):
    """By ``[position, term]``. The terms are the coefficients of 1, c, θ_X and σ."""

    value: Floats  # V
    prize: Floats  # what success adds, β (w(1) − w(0))
    active: Floats  # the value of staying, v; or of entering, β w
    success: Floats  # p, by position alone


def policy_values(
    space: StateSpace,
    rules: Rules,
    profit: Floats,
    active: Floats,
    investment: Floats,
    near: PolicyValues | None = None,
) -> PolicyValues:
    """The values, linear in the parameters, if firms follow these policies by position for ever.

    Each term is an expected discounted sum, which Bajari, Benkard and Levin simulate. We solve for
    the limit of infinitely many paths instead, because a marginal firm's value is far smaller than
    the noise in any one path. The values of policies `near` these give a quicker start.
    """
    from scipy.sparse import diags_array

    states = space.states
    success = rules.efficacy * investment / (1 + rules.efficacy * investment)
    play = Play(profit, active.reshape(states.shape), success.reshape(states.shape))
    transition, moves = Transition(states, play, rules, space), []
    for outcome in (0, 1):
        matrix = transition.firm_matrix(outcome)
        if outcome == 0:  # only now is it known how many moves stay among `states`
            floats = 12 * matrix.nnz + 30 * states.size
            checks.fits_in_memory(f"Estimating at {len(states):,} structures", floats, TOO_LARGE)
        # In a large game, moves beyond `states` are spread over the rest, or else go nowhere.
        mass = matrix.sum(axis=1)
        scaled = diags_array(1 / np.where(mass > 0, mass, 1)) @ matrix
        moves.append(rules.discount * (scaled + diags_array(1.0 * (mass == 0))))
    onward = (
        diags_array(active * (1 - success)) @ moves[0] + diags_array(active * success) @ moves[1]
    )
    flows = np.array([profit.ravel(), -active * investment, 1 - active, active * (1 - active)])
    flows *= states.ravel() > 0
    guesses = np.zeros(flows.shape) if near is None else near.value.T
    value = np.column_stack([_present_value(onward, flows[k], guesses[k]) for k in range(4)])
    failed, succeeded = (matrix @ value for matrix in moves)
    staying = failed + success[:, None] * (succeeded - failed) - np.outer(investment, [0, 1, 0, 0])
    return PolicyValues(value, succeeded - failed, staying, success)


def _present_value(onward: Any, flow: Floats, guess: Floats) -> Floats:
    """Solve v = flow + onward @ v. BiCGSTAB is several times quicker than GMRES, but can fail."""
    from scipy.sparse.linalg import LinearOperator, bicgstab

    def apply(value: Floats) -> Floats:
        return value - onward @ value

    size = np.linalg.norm(flow) or 1.0
    operator = LinearOperator(onward.shape, apply, dtype=float)
    value = size * bicgstab(operator, flow / size, guess / size, rtol=1e-11, maxiter=500)[0]
    return value if np.linalg.norm(apply(value) - flow) < 1e-9 * size else linear.solve(apply, flow)

"""The values of estimated policies, as linear functions of the parameters.

Each term is an expected discounted sum, which Bajari, Benkard and Levin simulate. We solve for the
limit of infinitely many paths instead, because a marginal firm's value is far smaller than the
noise in any one path.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pygames.core import checks, linear
from pygames.core.arrays import Floats, Integers
from pygames.investment import index
from pygames.investment.choices import Play
from pygames.investment.expectations import transitions
from pygames.investment.model import Model
from pygames.investment.policies import TOO_LARGE, Policies


@dataclass(frozen=True, eq=False)
class Decisions:
    """One kind of decision, at each place where it is seen.

    An axis called ``term`` holds the coefficients of 1, investment_cost, scrap_value and
    scrap_spread.
    """

    cells: Integers
    count: Floats
    chance: Floats  # of success, of staying or of entering
    prize: Floats  # [place, term]: what success adds; or the value of staying, or of entering


@dataclass(frozen=True, eq=False)
class Valued:
    invest: Decisions
    stay: Decisions
    enter: Decisions


class Prizes(NamedTuple):
    """By ``[cell, term]``, but for the chance of success."""

    value: Floats
    success: Floats  # what it adds
    active: Floats  # the value of staying, or of entering
    rise: Floats


def value_policies(model: Model, policies: Policies, profit: Floats, chance: Floats) -> Valued:
    """When firms invest as in `policies`, and stay or enter with `chance` at its places."""
    prizes = value_everywhere(model, policies.states, profit, *policies.everywhere(chance))
    return at_places(policies, prizes, chance)


def value_everywhere(
    model: Model,
    states: Integers,
    profit: Floats,
    stay: Floats,
    spent: Floats,
    near: Prizes | None = None,
) -> Prizes:
    """Of these policies in each cell. The prizes of policies `near` them give a quicker start."""
    from scipy.sparse import csr_array, diags_array

    rise, incumbent = model.efficacy * spent / (1 + model.efficacy * spent), states.ravel() > 0
    play = Play(profit, stay.reshape(states.shape), rise.reshape(states.shape))
    table, rules, moves = index.build(states, model.levels), model._rules(), []
    for outcome in (0, 1):
        matrix = csr_array(transitions(states, play, rules, table, outcome), (states.size,) * 2)
        if outcome == 0:  # only now is it known how many moves stay among `states`
            floats = 12 * matrix.nnz + 30 * states.size
            checks.fits_in_memory(f"Estimating at {len(states):,} structures", floats, TOO_LARGE)
        # In a large game, moves beyond `states` are spread over the rest, or else go nowhere.
        mass = matrix.sum(axis=1)
        scaled = diags_array(1 / np.where(mass > 0, mass, 1)) @ matrix
        moves.append(model.discount * (scaled + diags_array(1.0 * (mass == 0))))
    onward = diags_array(stay * (1 - rise)) @ moves[0] + diags_array(stay * rise) @ moves[1]
    flows = np.array([profit.ravel(), -stay * spent, 1 - stay, stay * (1 - stay)]) * incumbent
    guesses = np.zeros(flows.shape) if near is None else near.value.T
    value = np.column_stack(list(map(partial(_present_value, onward), flows, guesses)))
    failed, succeeded = (matrix @ value for matrix in moves)
    staying = failed + rise[:, None] * (succeeded - failed) - np.outer(spent, [0, 1, 0, 0])
    return Prizes(value, succeeded - failed, staying, rise)


def at_places(policies: Policies, prizes: Prizes, chance: Floats) -> Valued:
    """The decisions in the data, of firms that stay or enter with `chance`."""
    incumbent = policies.states.ravel() > 0

    def at(kind: np.ndarray, count: Floats, chance: Floats, prize: Floats) -> Decisions:
        cells = np.flatnonzero(kind & (count > 0))
        return Decisions(cells, count[cells], chance[cells], prize[cells])

    return Valued(
        at(incumbent, policies.count * policies.frequency, prizes.rise, prizes.success),
        at(incumbent, policies.count, chance, prizes.active),
        at(~incumbent, policies.count, chance, prizes.active),
    )


def _present_value(onward: Any, flow: Floats, guess: Floats) -> Floats:
    """Solve v = flow + onward @ v. BiCGSTAB is several times quicker than GMRES, but can fail."""
    from scipy.sparse.linalg import LinearOperator, bicgstab

    def apply(value: Floats) -> Floats:
        return value - onward @ value

    size = np.linalg.norm(flow) or 1.0
    operator = LinearOperator(onward.shape, apply, dtype=float)
    value = size * bicgstab(operator, flow / size, guess / size, rtol=1e-11, maxiter=500)[0]
    return value if np.linalg.norm(apply(value) - flow) < 1e-9 * size else linear.solve(apply, flow)

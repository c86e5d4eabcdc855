"""Present values (I − βF)⁻¹ flows, and steady states, for a stack of matrices F at once.

An exogenous variable seldom jumps far. Without such jumps I − βF is block banded, with a row of
blocks for each exogenous state, and is cheap to factor. A few corrections then put the jumps back.
"""

import numpy as np
from scipy.linalg.lapack import dgesv

from pygames.choice.model import ModelPrimitives
from pygames.choice.states import StateSpace
from pygames.choice.transition import joint_transition
from pygames.core import markov
from pygames.core.arrays import Floats

# The jumps that are left out change a present value by at most about this share.
NEGLECTED = 1e-3
MOST_CORRECTIONS = 8
# Products of smaller chances underflow, which slows the processor and changes no value.
LEAST_CHANCE = 1e-30
# A chain that needs more periods to reach its likeliest state magnifies rounding too much.
SLOWEST = 1e5
# Elimination is blind to scale, and at this one few products underflow, which would be slow.
SCALE = 2.0**1000


class StackedHorizon:
    """F joins the firms' ``moves[copy, state, next structure]`` to the exogenous moves."""

    def __init__(self, game: ModelPrimitives, moves: Floats, neglected: float = NEGLECTED) -> None:
        blocks, size = game.space.exogenous_size, game.space.structures
        self._game, self._moves = game, moves.reshape(-1, blocks, size, size) + LEAST_CHANCE
        self._exogenous = game.discount * game.space.exogenous_transition
        self._reach, self._is_whole = _reach(self._exogenous, neglected * (1 - game.discount))
        # For each row of blocks: those left of the diagonal, the inverse of the one on it,
        # and that times those on its right.
        self._rows: list[tuple[Floats, Floats, Floats]] = []
        for z in range(blocks):
            first = max(z - self._reach, 0)
            chances = self._exogenous[z, first : z + self._reach + 1, None]
            row = (-chances * self._moves[:, z, :, None]).reshape(len(moves), size, -1)
            for done, (_, _, right) in enumerate(self._rows[first:], start=1):
                block, rest = row[..., (done - 1) * size : done * size], row[..., done * size :]
                rest[..., : right.shape[-1]] -= block @ right
            left = (z - first) * size
            inverse = np.linalg.inv(np.eye(size) + row[..., left : left + size]).astype(float)
            self._rows.append((row[..., :left], inverse, inverse @ row[..., left + size :]))

    def present_value(self, flows: Floats) -> Floats:
        """Of ``flows[copy, state, column]``."""
        values = self.roughly(flows)
        if self._is_whole:
            return values
        for _ in range(MOST_CORRECTIONS):
            ahead = self._exogenous @ values.reshape(*self._moves.shape[:2], -1)
            future = self._moves @ ahead.reshape(*self._moves.shape[:3], -1)
            correction = self.roughly(flows + future.reshape(flows.shape) - values)
            values += correction
            if np.abs(correction).max() <= 1e-11 * np.abs(values).max():
                return values
        return StackedHorizon(self._game, self._moves, neglected=0).roughly(flows)

    def roughly(self, flows: Floats) -> Floats:
        """The present value without the far jumps."""
        values, size = flows.copy(), self._moves.shape[-1]
        for z, (left, inverse, _) in enumerate(self._rows):
            at = z * size
            own = values[:, at : at + size]
            own[:] = inverse @ (own - left @ values[:, at - left.shape[-1] : at])
        for z, (_, _, right) in reversed(list(enumerate(self._rows[:-1], start=1))):
            at = z * size
            values[:, at - size : at] -= right @ values[:, at : at + right.shape[-1]]
        return values


def _reach(transition: Floats, neglected: float) -> tuple[int, bool]:
    """The least distance beyond which jumps are this rare, and whether there are none at all."""
    places = np.arange(len(transition))
    distance = np.abs(places[:, None] - places)
    for reach in range(len(places)):
        if (beyond := (transition * (distance > reach)).sum(axis=1).max()) <= neglected:
            break
    return reach, beyond == 0


def steady_states(space: StateSpace, outcomes: Floats) -> Floats:
    """``[copy, market state]``, from ``outcomes[copy, market state, next tally]``."""
    return np.array([_steady_state(space, own) for own in outcomes])


def nearby_steady_states(
    space: StateSpace, outcomes: Floats, shares: Floats, near: Floats
) -> Floats:
    """``[nudge, copy, market state]``, to first order in ``near[nudge, ...]`` less `outcomes`.

    Rare states must keep their relative accuracy. So the unknowns are the changes in log
    shares, which satisfy a linear system in the chain run backwards.
    """
    nudges, copies, markets, tallies = near.shape
    by_exogenous = shares.reshape(copies, space.exogenous_size, 1, tallies)
    pushes = by_exogenous @ (near - outcomes).reshape(nudges, copies, -1, tallies, tallies)
    pushes = (space.exogenous_transition.T @ pushes[:, :, :, 0]).reshape(nudges, copies, markets)
    moved = np.empty_like(pushes)
    for copy, own in enumerate(shares):
        scale = np.divide(1, own, out=np.zeros(markets), where=own > 1e-305)
        scale[own.argmax()] = 0  # its change is set to zero, and the sum is put right afterwards
        system = joint_transition(space.exogenous_transition, own[:, None] * outcomes[copy]).T
        system *= -scale[:, None]
        system[np.diag_indices(markets)] += 1
        targets = np.vstack([scale * pushes[:, copy], np.ones(markets)])
        *_, solved, singular = dgesv(system, targets.T, overwrite_a=True)
        if singular or not 0 < solved[:, -1].min() <= solved[:, -1].max() < SLOWEST:
            moved[:, copy] = steady_states(space, near[:, copy])
        else:
            moved[:, copy] = own * (1 + solved[:, :-1].T - (own @ solved[:, :-1])[:, None])
    return moved


def _steady_state(space: StateSpace, outcomes: Floats) -> Floats:
    # Elimination fails only if some state cannot reach the first, so the chain is seldom sorted.
    shares = markov.eliminate_states(joint_transition(space.exogenous_transition, SCALE * outcomes))
    if np.isfinite(shares).all():
        return shares
    return markov.steady_state(joint_transition(space.exogenous_transition, outcomes))

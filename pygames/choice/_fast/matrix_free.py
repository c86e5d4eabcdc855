"""Apply F and solve (I − βF) V = flows without writing F out, for games with many named firms.

In each state the firms draw independently. So the probability of a profile is that of its first
half times that of its second: twelve firms with two outcomes need two tables of 64 numbers, not one
of 4,096. A product with F still takes time in proportion to the states times the structures.

Present values and the steady state come from GMRES. A market's slowest movements are usually those
of its exogenous state, whose chain is small and is solved exactly. That leaves GMRES only the
firms' own persistence to work through.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from pygames.choice._fast.kernels import tally_probabilities
from pygames.choice.states import StateSpace
from pygames.choice.transition import (
    Deviation,
    Horizon,
    Transition,
    deviating,
    market_outcomes,
    profile_probabilities,
)
from pygames.core import linear, markov
from pygames.core.arrays import Floats
from pygames.core.errors import ConvergenceError, ModelError

COLUMNS_AT_ONCE = 12
STATES_AT_ONCE = 512  # so that the partial sums stay in the processor's cache


class MatrixFreeTransition(Transition):
    def rival_actions(self, by_tally: bool, deviation: Deviation | None = None) -> Floats:
        if not by_tally:
            return self._rival_outcomes(self.ccp, deviation)
        chances = np.ascontiguousarray(deviating(self.ccp, deviation).swapaxes(0, 1))
        return np.array([tally_probabilities(each, chances) for each in self.space.rivals_in_group])

    def next_structures(self) -> Floats:
        return market_outcomes(self.space, self.next_own)

    def market_steady_state(self) -> Floats:
        space = self.space
        # Two starts with the right exogenous shares. They end apart if there is no single answer.
        starts = 1 + np.outer([0, 0.9], np.sin(np.arange(space.size) ** 2.0))
        blocks = self._by_exogenous(starts)
        blocks *= (markov.steady_state(space.exogenous_transition) / blocks.sum(-1))[..., None]

        def imbalance(shares: Floats) -> Floats:
            """Zero at a steady state, but for a term that pins down the exogenous shares."""
            rows = shares.T
            return (rows - self.apply(rows, transposed=True) + _exogenous_means(space, rows)).T

        found = linear.gmres(imbalance, _exogenous_means(space, starts).T, 1e-13, starts.T)
        if found is None or np.abs(found[:, 0] - found[:, 1]).sum() > 1e-7:
            if space.size <= linear.AFFORDABLE_ORDER:
                return super().market_steady_state()
            raise ModelError(
                "There is no single steady state, or none that can be computed: some groups of "
                "states never or almost never reach one another. Simulate from given states with "
                "start=."
            )
        shares = np.maximum(found.T[:1], 0)
        for _ in range(10):  # these only add, and so give rare states their correct digits
            shares = self.apply(shares, transposed=True)
        return shares[0] / shares.sum()

    def apply(self, rows: Floats, transposed: bool) -> Floats:
        """F, or its transpose, times each of ``rows[row, state]``."""
        moves = self.space.exogenous_transition
        if transposed:
            return (moves.T @ self._draws.spread(rows[:, None])).reshape(rows.shape)
        return self._draws.average(moves @ self._by_exogenous(rows))[:, 0]

    @cached_property
    def _draws(self) -> "IndependentDraws":
        return IndependentDraws(self.next_own, self.space.exogenous_size)

    def _summed_outcomes(self, chances: Floats, shares: Floats) -> Floats:
        return IndependentDraws(chances, self.space.exogenous_size).spread(shares[None, None])[0]

    def _over_rivals(self, values: Floats, deviation: Deviation | None) -> Floats:
        space, draws = self.space, self._draws
        if deviation is not None:
            draws = IndependentDraws(deviating(self.next_own, deviation), space.exogenous_size)
        means = np.zeros((space.players, space.size, space.levels, values.shape[-1]))
        for player, own in enumerate(values):
            if (used := np.flatnonzero(own.any(axis=0))).size:
                means[player][..., used] = draws.average(own.T[used], kept=player).T
        return means

    def _over_rivals_transposed(self, weights: Floats) -> Floats:
        moved = [self._draws.spread(own.T.copy(), kept=i) for i, own in enumerate(weights)]
        return np.reshape(moved, (self.space.players, -1, self.space.size)).mT


class IterativeHorizon(Horizon):
    transition: MatrixFreeTransition

    def present_value(
        self, flows: Floats, transposed: bool = False, guess: Floats | None = None
    ) -> Floats:
        # Here each column of each player is a row, and those that are zero need no work.
        states = flows.shape[1]
        targets = flows.mT.reshape(-1, states)
        values = np.zeros(targets.shape) if guess is None else guess.mT.reshape(-1, states).copy()
        is_needed = targets.any(axis=1)
        values[~is_needed] = 0
        tol = 2e-14 + 4e-16 / (1 - self.discount)  # a little above the rounding error
        apply = partial(self._less_future, transposed=transposed)
        needed = np.flatnonzero(is_needed)
        for first in range(0, len(needed), COLUMNS_AT_ONCE):
            rows = needed[first : first + COLUMNS_AT_ONCE]
            target = self._preconditioned(targets[rows], transposed)
            found = linear.gmres(apply, target.T, tol, values[rows].T)
            if found is None:
                if states <= linear.AFFORDABLE_ORDER:
                    return super().present_value(flows, transposed)
                raise ConvergenceError(
                    f"Present values in {states:,} states did not converge: firms almost never "
                    "move, and the discount factor is near 1. Use a longer period, or fewer firms."
                )
            values[rows] = found.T
        return values.reshape(len(flows), -1, states).mT

    def _less_future(self, columns: Floats, transposed: bool) -> Floats:
        net = columns.T - self.discount * self.transition.apply(columns.T, transposed)
        return self._preconditioned(net, transposed).T

    def _preconditioned(self, rows: Floats, transposed: bool) -> Floats:
        """This inverts I − βF exactly for flows that depend only on the exogenous state."""
        visits = self._exogenous_visits
        blocks = rows.reshape(len(rows), len(visits), -1)
        later = blocks.mean(axis=-1) @ (visits if transposed else visits.T)
        return (blocks + later[..., None]).reshape(rows.shape)

    @cached_property
    def _exogenous_visits(self) -> Floats:
        """``[exogenous state, a later one]``: the discounted visits from next period on."""
        moves = self.discount * self.transition.space.exogenous_transition
        return np.asarray(np.linalg.solve(np.eye(len(moves)) - moves, moves), dtype=float)


def solve_with_values(
    equations: Callable[[Floats, Floats], tuple[Floats, Floats]],
    target: Floats,
    spaces: Sequence[StateSpace],
    tol: float,
) -> Floats:
    """The x for which ``equations(x, V)`` returns `target` and V, where V are x's present values.

    Finding V would take an iteration inside each step of this one, so it is an unknown here too.
    It is ``[player, state, column]``, with the states of the `spaces` end to end.
    """
    order, ends = len(target), np.cumsum([space.size for space in spaces])
    shape = spaces[0].strategies, ends[-1]

    def apply(unknowns: Floats) -> Floats:
        values = unknowns[order:].reshape(*shape, -1)
        moved, image = equations(unknowns[:order], values)
        # The mean in each exogenous state is slow to settle, and moves no choice.
        for space, own in zip(spaces, np.split(image.mT, ends[:-1], axis=-1), strict=True):
            own -= _exogenous_means(space, own)
        return np.vstack([moved, (values - image).reshape(-1, values.shape[-1])])

    columns = target.reshape(order, -1).T
    found = np.empty(columns.shape)
    for k, column in enumerate(columns):
        found[k] = linear.solve(apply, np.append(column, np.zeros(shape)), tol)[:order]
    return found.T.reshape(target.shape)


def _exogenous_means(space: StateSpace, rows: Floats) -> Floats:
    """Each entry of ``rows[..., state]`` replaced by the mean in its exogenous state."""
    means = rows.reshape(*rows.shape[:-1], space.exogenous_size, -1).mean(axis=-1)
    return means.repeat(space.structures, axis=-1)


class IndependentDraws:
    """Firms that draw from ``chances[firm, state, outcome]``. The states come in `blocks`.

    A block is an exogenous state, which does not move here. A sum over one half of the firms is a
    matrix product, and that over the other half costs little.

    A firm that is `kept` does not draw: results have an axis for its outcome. If none is, that
    axis has length 1.
    """

    def __init__(self, chances: Floats, blocks: int) -> None:
        firms, self._states, self._outcomes = chances.shape
        self._chances, self._blocks = np.ascontiguousarray(chances.mT), blocks
        self._firms = range(firms // 2), range(firms // 2, firms)
        self._tables = [
            profile_probabilities(self._chances[half.start : half.stop]) for half in self._firms
        ]

    def average(self, values: Floats, kept: int | None = None) -> Floats:
        """``[column, outcome, state]``: the mean of ``values[column, block, profile]``."""
        near, weights, split = self._plan(kept)
        far, columns = self._tables[1 - near], len(values)
        square = values.reshape(columns, self._blocks, *map(len, self._tables))
        by_block = (square.mT if near else square).swapaxes(0, 1)
        by_block = by_block.reshape(self._blocks, -1, len(far))
        means = np.empty((columns, split[1], self._states))
        for block, at in self._runs():
            sums = (by_block[block] @ far[:, at]).reshape(columns, *split, -1)
            means[..., at] = np.einsum("kbias,bas->kis", sums, weights[..., at])
        return means

    def spread(self, mass: Floats, kept: int | None = None) -> Floats:
        """``[column, block, profile]``: where ``mass[column, outcome, state]`` goes.

        It is the transpose of `average`.
        """
        near, weights, _ = self._plan(kept)
        far, columns = self._tables[1 - near], len(mass)
        square = np.zeros((columns, self._blocks, len(self._tables[near]), len(far)))
        for block, at in self._runs():
            shared = mass[:, None, :, None, at] * weights[:, None, :, at]
            sums = shared.reshape(-1, shared.shape[-1]) @ far[:, at].T
            square[:, block] += sums.reshape(columns, -1, len(far))
        return (square.mT if near else square).reshape(columns, self._blocks, -1)

    def _plan(self, kept: int | None) -> tuple[int, Floats, tuple[int, int, int]]:
        """The half that has the kept firm, and ``[before it, after it, state]``: the others in it.

        Last comes the shape that splits this half's profiles into before, the firm and after.
        """
        if kept is None:
            return 0, self._tables[0][None], (1, 1, len(self._tables[0]))
        near = int(kept in self._firms[1])
        firms = [firm for firm in self._firms[near] if firm != kept]
        others = profile_probabilities(self._chances[firms])
        weights = others.reshape(self._outcomes ** self._firms[near].index(kept), -1, self._states)
        return near, weights, (len(weights), self._outcomes, weights.shape[1])

    def _runs(self) -> Iterator[tuple[int, slice]]:
        each = self._states // self._blocks
        for block in range(self._blocks):
            for first in range(block * each, (block + 1) * each, STATES_AT_ONCE):
                yield block, slice(first, min(first + STATES_AT_ONCE, (block + 1) * each))

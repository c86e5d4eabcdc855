"""The motion of a game with so many named firms that F is applied, and never written out.

Present values and the steady state come from GMRES. The slowest movements of a market are usually
those of its exogenous cell, whose chain is small and is solved exactly. That leaves GMRES only the
firms' own persistence to work through.
"""

from functools import cached_property, partial

import numpy as np

from pygames.choice.halves import Halves
from pygames.choice.motion import Motion
from pygames.choice.states import Deviation, deviating
from pygames.choice.tallies import tally_chances
from pygames.core import linear, markov
from pygames.core.arrays import Floats
from pygames.core.errors import ConvergenceError, ModelError

COLUMNS_AT_ONCE = 12


class MatrixFreeMotion(Motion):
    def present_value(self, flows: Floats, transposed: bool, guess: Floats | None = None) -> Floats:
        # Here each column of each role is a row, and those that are zero need no work.
        targets = flows.mT.reshape(-1, self.space.size)
        values = (
            np.zeros(targets.shape) if guess is None else guess.mT.reshape(targets.shape).copy()
        )
        is_needed = targets.any(axis=1)
        values[~is_needed] = 0
        tol = 2e-14 + 4e-16 / (1 - self.game.discount)  # a little above the rounding error
        apply = partial(self._less_future, transposed=transposed)
        needed = np.flatnonzero(is_needed)
        for first in range(0, len(needed), COLUMNS_AT_ONCE):
            rows = needed[first : first + COLUMNS_AT_ONCE]
            target = self._with_cells_future(targets[rows], transposed)
            found = linear.gmres(apply, target.T, tol, values[rows].T)
            if found is None:
                if self.space.size <= linear.AFFORDABLE_ORDER:
                    return super().present_value(flows, transposed)
                raise ConvergenceError(
                    f"Present values in {self.space.size:,} states did not converge: firms almost "
                    "never move, and the discount factor is near 1. Use a longer period, or fewer "
                    "firms."
                )
            values[rows] = found.T
        return values.reshape(len(flows), -1, self.space.size).mT

    def situation_shares(self) -> Floats:
        space = self.space
        # Two starts with the right share in each cell. They end apart if there is no single answer.
        starts = 1 + np.outer([0, 0.9], np.sin(np.arange(space.size) ** 2.0))
        by_cell = starts.reshape(2, space.cells, -1)
        by_cell *= markov.steady_state(space.cell_transition)[:, None] / by_cell.sum(-1)[..., None]

        def imbalance(shares: Floats) -> Floats:
            """Zero at a steady state, but for a term that pins down each cell's share."""
            rows = shares.T
            return (rows - self._step(rows, transposed=True) + self._cell_means(rows)).T

        found = linear.gmres(imbalance, self._cell_means(starts).T, 1e-13, starts.T)
        if found is None or np.abs(found[:, 0] - found[:, 1]).sum() > 1e-7:
            if space.size <= linear.AFFORDABLE_ORDER:
                return super().situation_shares()
            raise ModelError(
                "There is no single steady state, or none that can be computed: some groups of "
                "states never or almost never reach one another. Simulate from given states with "
                "start=."
            )
        shares = np.maximum(found.T[:1], 0)
        for _ in range(10):  # these only add, and so give rare states their correct digits
            shares = self._step(shares, transposed=True)
        return shares[0] / shares.sum()

    @cached_property
    def _halves(self) -> Halves:
        return Halves(self.next_own, self.space.cells)

    @cached_property
    def _cells_future(self) -> Floats:
        """``[cell, later cell]``: the discounted visits from next period on."""
        moves = self.game.discount * self.space.cell_transition
        return np.asarray(np.linalg.solve(np.eye(len(moves)) - moves, moves), dtype=float)

    def _step(self, rows: Floats, transposed: bool) -> Floats:
        """F, or its transpose, times each of ``rows[row, state]``."""
        moves = self.space.cell_transition
        if transposed:
            return (moves.T @ self._halves.spread(rows[:, None])).reshape(rows.shape)
        return self._halves.average(moves @ rows.reshape(len(rows), len(moves), -1))[:, 0]

    def _less_future(self, columns: Floats, transposed: bool) -> Floats:
        rows = columns.T
        net = rows - self.game.discount * self._step(rows, transposed)
        return self._with_cells_future(net, transposed).T

    def _with_cells_future(self, rows: Floats, transposed: bool) -> Floats:
        """The preconditioner: it inverts I - βF for flows that depend only on the cell."""
        by_cell = rows.reshape(len(rows), self.space.cells, -1)
        later = by_cell.mean(axis=-1) @ (self._cells_future if transposed else self._cells_future.T)
        return (by_cell + later[..., None]).reshape(rows.shape)

    def _cell_means(self, rows: Floats) -> Floats:
        means = rows.reshape(len(rows), self.space.cells, -1).mean(axis=-1)
        return means.repeat(self.space.profiles, axis=1)

    def _next_profiles(self) -> Floats:
        return self.space.market_outcomes(self.next_own)

    def _classes(self, deviation: Deviation | None) -> Floats:
        if not self.game._terms.pools_named_rivals:  # the profit function names its rivals
            return self.space.rival_outcomes(self.ccp, deviation)
        chances = np.ascontiguousarray(deviating(self.ccp, deviation).swapaxes(0, 1))
        return np.array([tally_chances(rivals, chances) for rivals in self.space.rivals_in_group])

    def _over_rivals(self, values: Floats, deviation: Deviation | None) -> Floats:
        space, halves = self.space, self._halves
        if deviation is not None:
            halves = Halves(deviating(self.next_own, deviation), space.cells)
        means = np.zeros((space.roles, space.size, space.levels, values.shape[-1]))
        for role, own in enumerate(values):
            if (used := np.flatnonzero(own.any(axis=0))).size:
                means[role][..., used] = halves.average(own.T[used], kept=role).T
        return means

    def _over_rivals_transposed(self, weights: Floats) -> Floats:
        moved = [self._halves.spread(own.T.copy(), kept=role) for role, own in enumerate(weights)]
        return np.reshape(moved, (self.space.roles, -1, self.space.size)).mT

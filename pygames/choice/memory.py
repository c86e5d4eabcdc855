"""Count the numbers that one game's computations hold at their peak.

Work that would not fit in memory is then refused before it starts. The small whole factors count
copies and temporary arrays, and tests hold each total to a measured peak.
"""

from dataclasses import dataclass
from functools import cached_property

from pygames.choice.states import count_tallies
from pygames.core import linear

# With named firms and more states than this, applying F is quicker than factoring I − βF.
MOST_DENSE_STATES = 2000
# With fewer exogenous states, the whole matrix is factored as quickly as its band.
LEAST_BANDED = 10


@dataclass(frozen=True)
class Sizes:
    """The lengths of one game's axes. The defaults are the least that any game could have."""

    players: int
    actions: int
    levels: int
    exogenous: int
    anonymous: bool
    moves_to_neighbours: bool = True
    terms: int = 1
    strategic_terms: int = 0
    rival_actions: int = 1  # the tallies or profiles by which profit is tabulated

    @cached_property
    def matrix_free(self) -> bool:
        return self.strategies > 1 and self.states > MOST_DENSE_STATES

    @cached_property
    def banded(self) -> bool:
        return self.moves_to_neighbours and self.exogenous >= LEAST_BANDED

    @cached_property
    def strategies(self) -> int:
        return 1 if self.anonymous else self.players

    @cached_property
    def structures(self) -> int:
        return self.levels * self.rival_outcomes(self.levels)

    @cached_property
    def states(self) -> int:
        return self.exogenous * self.structures

    @cached_property
    def decisions(self) -> int:
        return self.strategies * self.states

    @cached_property
    def choices(self) -> int:
        return self.decisions * self.actions

    def rival_outcomes(self, each: int) -> int:
        rivals = self.players - 1
        return count_tallies(rivals, each) if self.anonymous else each**rivals

    def half_tables(self, outcomes: int) -> int:
        """The two tables of `IndependentDraws`."""
        half = self.players // 2
        return self.states * (outcomes**half + outcomes ** (self.players - half))

    @cached_property
    def space(self) -> int:
        """To number the states."""
        if self.anonymous:
            return self.states * self.levels * (5 * self.levels + 4)
        return self.decisions * (2 * self.levels + 4)

    @cached_property
    def table(self) -> int:
        """The profit terms."""
        return self.choices * (self.terms + self.rival_actions * self.strategic_terms)

    @cached_property
    def table_work(self) -> int:
        """To test the terms for collinearity, one player at a time."""
        return 2 * self.table // self.strategies + 4 * self.terms**2

    @cached_property
    def beliefs(self) -> int:
        """What stays in memory with one set of probabilities, and the best response to them."""
        groups = self.levels if self.anonymous else self.players
        response = self.choices * (7 + 2 * self.actions + groups * (self.actions - 1))
        if self.matrix_free:
            moves = self.half_tables(self.levels) + self.exogenous**2
        else:
            width = 6 * self.structures if self.banded else self.states
            moves = self.states * width + self.decisions * self.rival_outcomes(self.levels)
        return response + moves

    @cached_property
    def work(self) -> int:
        """What is held for a moment, to make beliefs or to solve with their derivatives."""
        groups = self.levels if self.anonymous else self.players
        moves = (2 * self.decisions + self.states * groups) * self.actions * self.levels
        outcomes = self.rival_outcomes(max(self.levels, self.actions))
        if not self.matrix_free:
            rivals = 2 * self.decisions * outcomes + self.states * self.structures
            if not self.anonymous:  # each profile's tally
                rivals += outcomes * (self.rival_actions + self.players * self.actions)
        else:
            rivals = 2 * self.decisions * self.rival_actions + 2 * self.half_tables(self.levels)
        if self.anonymous or self.matrix_free:
            each = max(self.levels, self.actions) if self.anonymous else self.actions
            rivals += to_tally(self.players - 1, each)
        gains = 4 * self.choices * self.actions
        return moves + 2 * self.exogenous**2 + max(rivals + gains, krylov(self.choices))

    @cached_property
    def column(self) -> int:
        """For each further thing that is valued under one set of beliefs."""
        return 4 * self.choices + 2 * self.decisions * max(self.actions, self.levels)

    @cached_property
    def solving(self) -> int:
        """Newton's method holds the point that it left, and two trials."""
        return 2 * self.beliefs + max(self.beliefs, self.work)

    @cached_property
    def transition(self) -> int:
        """To write out F."""
        rivals = 0 if self.matrix_free else self.decisions * self.rival_outcomes(self.levels)
        return self.states * (self.states + self.structures) + rivals

    @cached_property
    def steady_state(self) -> int:
        if self.matrix_free:
            return (
                2 * self.half_tables(self.levels) + 5 * self.exogenous**2 + krylov(2 * self.states)
            )
        each = count_tallies(self.players, self.levels) if self.anonymous else self.structures
        markets = self.exogenous * each
        neighbours = min(3, self.exogenous) if self.moves_to_neighbours else self.exogenous
        # Beside the matrix is a copy, or else a list of its entries that are not zero.
        matrices = markets * (5 * markets // 4 + max(markets, 4 * neighbours * each))
        return matrices + self.decisions * self.levels


def krylov(unknowns: int) -> int:
    """The vectors of GMRES, which seldom takes more than 50 steps."""
    return max(35 * unknowns, min(50 * unknowns, linear.KRYLOV_FLOATS))


def to_tally(firms: int, outcomes: int) -> int:
    """To number each tally with one more firm in it."""
    return 5 * count_tallies(firms, outcomes) * outcomes**2

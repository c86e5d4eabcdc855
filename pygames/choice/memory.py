"""Count the numbers that a game's computations hold at their peak, and refuse what cannot fit.

The small whole factors count copies and temporary arrays. Tests hold each total to a measured peak.
"""

from dataclasses import dataclass

from pygames.choice.factors import LEAST_CELLS, LEAST_PROFILES
from pygames.choice.parts import Model
from pygames.choice.tallies import count_tallies
from pygames.core import checks, linear


@dataclass(frozen=True)
class Sizes:
    """The lengths of one game's axes. The defaults are the least that any game could have."""

    players: int
    actions: int
    levels: int
    cells: int
    anonymous: bool
    matrix_free: bool = False
    moves_to_neighbours: bool = True
    terms: int = 1
    strategic_terms: int = 0
    classes: int = 1

    @property
    def roles(self) -> int:
        return 1 if self.anonymous else self.players

    @property
    def profiles(self) -> int:
        return self.levels * self.rival_outcomes(self.levels)

    @property
    def states(self) -> int:
        return self.cells * self.profiles

    @property
    def decisions(self) -> int:
        return self.roles * self.states

    @property
    def choices(self) -> int:
        return self.decisions * self.actions

    def rival_outcomes(self, each: int) -> int:
        rivals = self.players - 1
        return count_tallies(rivals, each) if self.anonymous else each**rivals

    def halves(self, outcomes: int) -> int:
        """The two tables of `Halves`."""
        half = self.players // 2
        return self.states * (outcomes**half + outcomes ** (self.players - half))

    @property
    def space(self) -> int:
        """To number the states."""
        if self.anonymous:
            return self.states * self.levels * (5 * self.levels + 4)
        return self.decisions * (2 * self.levels + 4)

    @property
    def table(self) -> int:
        """The profit terms."""
        return self.choices * (self.terms + self.classes * self.strategic_terms)

    @property
    def table_work(self) -> int:
        """To test the terms for collinearity, one role at a time."""
        return 2 * self.table // self.roles + 4 * self.terms**2

    @property
    def beliefs(self) -> int:
        """What stays in memory with one set of probabilities, and the best response to them."""
        groups = self.levels if self.anonymous else self.players
        response = self.choices * (7 + 2 * self.actions + groups * (self.actions - 1))
        if self.matrix_free:
            motion = self.halves(self.levels) + self.cells**2
        else:
            in_blocks = self.cells >= LEAST_CELLS and self.profiles >= LEAST_PROFILES
            width = 2 * self.profiles if in_blocks and self.moves_to_neighbours else self.states
            motion = self.states * width + self.decisions * self.rival_outcomes(self.levels)
        return response + motion + self.decisions * self.classes

    @property
    def work(self) -> int:
        """What is held for a moment, to make beliefs or to solve with their derivatives."""
        groups = self.levels if self.anonymous else self.players
        moves = (2 * self.decisions + self.states * groups) * self.actions * self.levels
        outcomes = self.rival_outcomes(max(self.levels, self.actions))
        if not self.matrix_free:
            rivals = 2 * self.decisions * outcomes + self.states * self.profiles
            if not self.anonymous:  # each outcome's class
                rivals += outcomes * (self.classes + self.players * self.actions)
        else:
            rivals = 2 * self.decisions * self.classes + 2 * self.halves(self.levels)
        if self.anonymous or self.matrix_free:
            each = max(self.levels, self.actions) if self.anonymous else self.actions
            rivals += to_tally(self.players - 1, each)
        gains = 4 * self.choices * self.actions
        return moves + 2 * self.cells**2 + max(rivals + gains, krylov(self.choices))

    @property
    def transition(self) -> int:
        """To write out F."""
        rivals = 0 if self.matrix_free else self.decisions * self.rival_outcomes(self.levels)
        return self.states * (self.states + self.profiles) + rivals

    @property
    def steady_state(self) -> int:
        if self.matrix_free:
            return 2 * self.halves(self.levels) + 5 * self.cells**2 + krylov(2 * self.states)
        each = count_tallies(self.players, self.levels) if self.anonymous else self.profiles
        situations = self.cells * each
        neighbours = min(3, self.cells) if self.moves_to_neighbours else self.cells
        # Beside the matrix is a copy, or else a list of its entries that are not zero.
        return situations * (5 * situations // 4 + max(situations, 4 * neighbours * each))


def krylov(unknowns: int) -> int:
    """The vectors of GMRES, which seldom takes more than 50 steps."""
    return max(35 * unknowns, min(50 * unknowns, linear.KRYLOV_FLOATS))


def to_tally(firms: int, outcomes: int) -> int:
    """To number each tally with one more firm in it."""
    return 5 * count_tallies(firms, outcomes) * outcomes**2


def parts(model: Model) -> list[Sizes]:
    return [part.game._sizes for part in model._parts]


def to_respond(games: list[Sizes], columns: int = 0, copies: int = 1) -> int:
    """For `copies` of the beliefs, with `columns` things valued at once under one of them."""
    column = sum(4 * g.choices + 2 * g.decisions * max(g.actions, g.levels) for g in games)
    work = max(game.work for game in games)
    return copies * sum(game.beliefs for game in games) + max(work, column * columns)


def to_solve(games: list[Sizes]) -> int:
    """Newton's method takes one game at a time, and holds the point that it left and two trials."""
    alone = (2 * game.beliefs + max(game.beliefs, game.work) for game in games)
    return max(to_respond(games), *alone)


def to_follow(model: Model, equilibria: int) -> int:
    """Along a path all the games move at once. So many `equilibria` are kept."""
    games = parts(model)
    kept = 3 * equilibria * sum(game.choices for game in games)
    return to_respond(games, len(model.parameters), copies=3) + kept


def require(model: Model, what: str, floats: int, advice: str = "") -> None:
    """By default the advice is to make the game smaller."""
    what = f"{what} in {model._shape[1]:,} states"
    checks.fits_in_memory(what, floats, advice or to_shrink(model.anonymous))


def to_shrink(anonymous: bool) -> str:
    return (
        "Use fewer players, fewer own states or a coarser exogenous grid"
        + ", or anonymous=True if the firms are alike" * (not anonymous)
        + "."
    )

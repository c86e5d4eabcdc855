"""The first stage: estimate F_c and F_e from the panel, and from them the values VC and VE.

F_c and F_e say where a firm that stays, or enters, expects to find itself next period. They are
`empirical` or `structural`. What the data say nothing of is imputed, as in footnote 22. Given them,
each firm faces a problem of its own, which `ValueFunction` solves at any parameters.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers
from pygames.core.errors import ConvergenceError, DataError
from pygames.turnover._fast.values import RecentSolutions, Solver, SparseSystem
from pygames.turnover.bellman import incumbent_value
from pygames.turnover.model import ModelPrimitives
from pygames.turnover.sample import Sample
from pygames.turnover.states import FEWER_STATES, StateSpace
from pygames.turnover.transition import firms_transitions, transition_matrix

# Leaving out moves this unlikely keeps the structural matrices sparse.
NEGLIGIBLE = 1e-13
# Our threshold: after this many visits without an entrant, chance is a poor explanation.
MANY_VISITS = 100
# For a fixed point: far below the step of a numerical derivative, which divides this error.
TOLERANCE = 1e-12
# Newton's method keeps its Jacobian while each step leaves less than this share of the gap. That
# halves the time of the default estimator.
SLOW = 0.1


@dataclass(frozen=True, eq=False)
class PerceivedTransitions:
    """F_c and F_e, among the states that need a value."""

    states: Integers  # the model's states that the rows and columns below stand for
    staying: list[sparse.csr_array]  # F_c, by location
    entering: list[sparse.csr_array]  # F_e
    exit_rate: Floats  # [location, state]
    imputed: np.ndarray  # whether the data show no move out of the state
    complete: bool = False  # whether every state of the model has both values


class EstimatedValues:
    """The first stage's result. Estimators that differ in their second stage can share it."""

    def __init__(self, sample: Sample, perceived: PerceivedTransitions) -> None:
        self.sample, self.perceived = sample, perceived
        self.visited = np.searchsorted(perceived.states, sample.visited)  # among the valued states
        locations = range(sample.game.space.locations)
        self.by_location = [ValueFunction(sample.game, perceived, k) for k in locations]

    def at(self, params: Mapping[str, float], inversion: bool) -> Floats:
        """``[VC or VE, location, valued state]``."""
        return np.stack([each.at(params, inversion) for each in self.by_location], axis=1)

    @cached_property
    def boundary(self) -> np.ndarray:
        """``[location, visited state]``: the points whose entry values stay unknown.

        Nobody enters there, and one that did could leave the states that the data show. Its value
        would rest on imputation however large the sample, so entry is taken not to happen.

        The rule, with its `MANY_VISITS`, is ours. The article's footnote 5 meets the same problem
        by leaving out entrants' decisions at the largest number of firms for each exogenous state.
        """
        sample, outside = self.sample, 1.0 * self.perceived.imputed
        leaves = np.array([(each @ outside)[self.visited] > 0 for each in self.perceived.entering])
        return leaves & (sample.rates[1] == 0) & (sample.weights[1] >= MANY_VISITS)


class ValueFunction:
    """One location's VC and VE, as functions of the parameters of its profit and its exit."""

    def __init__(
        self, game: ModelPrimitives, perceived: PerceivedTransitions, location: int
    ) -> None:
        self.game, self.cost = game, game.exit_costs[location]
        self.staying, self.entering = perceived.staying[location], perceived.entering[location]
        self.exit_rate = perceived.exit_rate[location]
        self.columns = game.space.at(perceived.states)
        self.profit_terms = game.profit.terms_in(perceived.states)[location]
        self.names = (*game.profit.names, *self.cost.parameters)
        self.first_guess: Floats | None = None  # of VC, for the first fixed point
        self._system = SparseSystem(self.staying)
        self._newton_step: Solver | None = None
        self._solved = RecentSolutions()

    def at(self, params: Mapping[str, float], inversion: bool) -> Floats:
        """``[VC or VE, valued state]``, by inversion or as a fixed point."""
        point = tuple(params[name] for name in self.names)
        if inversion:
            return np.dot((1.0, *point), self._linear_terms).reshape(2, -1)
        if point not in self._solved:
            guess = self._solved.guess(point)[0] if self._solved else self._first_guess(params)
            self._solved.add(point, self._fixed_point(params, guess))
        return self._solved[point]

    def present_value(self, flow: Floats) -> Floats:
        """(I − β F_c)⁻¹ F_c flow: what a firm that always stays gets, from next period on."""
        discounts = np.full(len(flow), self.game.discount)
        return self._system.factorize(discounts)(self.staying @ flow)

    @cached_property
    def _linear_terms(self) -> Floats:
        """``[term, VC and then VE by state]``, for the known term and each parameter's.

        Eq. 11: VC is the present value of π + β σ p, where p is the exit rate and σ the mean of an
        exponential scrap value. A fixed cost is paid for each stay, so it has p − 1 in place of p.
        """
        discount, zeros = self.game.discount, dict.fromkeys(self.cost.parameters, 0.0)
        weight = discount * (self.exit_rate - (not self.game.has_scrap_value))
        known, *each = (
            weight * np.ravel(self.cost.at(zeros | one, self.columns).mean())
            for one in [{}, *({name: 1.0} for name in zeros)]
        )
        flows = np.column_stack([self.profit_terms, *(term - known for term in each)])
        flows[:, 0] += known
        continuation = self.present_value(flows)
        return np.vstack([continuation, self.entering @ (flows + discount * continuation)]).T

    def _fixed_point(self, params: Mapping[str, float], continuation: Floats) -> Floats:
        """Solve VC = F_c V(VC) by Newton's method. The derivative of V is β G(VC)."""
        profit = self.profit_terms @ self.game.profit.coefficients(params)
        draw, before = self.cost.at(params, self.columns), np.inf
        for _ in range(500):
            value = incumbent_value(self.game, profit, draw, continuation)
            gap = self.staying @ value - continuation
            size = np.abs(gap).max()
            if size <= TOLERANCE * np.abs(value).max():
                return np.array([continuation, self.entering @ value])
            if self._newton_step is None or size > SLOW * before:
                stays = draw.cdf(continuation[:, None])[:, 0]
                self._newton_step = self._system.factorize(self.game.discount * stays)
            continuation, before = continuation + self._newton_step(gap), size
        raise ConvergenceError(f"Continuation values did not converge with {self.cost}.")

    def _first_guess(self, params: Mapping[str, float]) -> Floats:
        if self.first_guess is not None:
            return self.first_guess
        linear = self.game.has_linear_values
        return self.at(params, inversion=True)[0] if linear else np.zeros_like(self.exit_rate)


def empirical(sample: Sample) -> PerceivedTransitions:
    """Eq. 14: count each move in the data once for every firm that stayed, or entered."""
    space, rows = sample.game.space, np.flatnonzero(sample.followed)
    if not len(rows):
        raise DataError(
            "No market is seen in two consecutive periods, so no transition is observed. Periods "
            "must rise by one: number a five-yearly census 1, 2, 3. For a single cross-section, "
            "use transitions='structural'."
        )
    codes = sample.state[rows] * space.size + sample.state[sample.following[rows]]
    distinct, move = np.unique(codes, return_inverse=True)
    origin, arrival = np.divmod(distinct, space.size)
    seen = np.bincount(move)
    survivors = space.firms[sample.state[rows]] - sample.exits[rows]

    counted = []  # for each matrix: the origins, arrivals and weights of its moves
    for stays, firms in [(True, survivors), (False, sample.entrants[rows])]:
        for k in range(space.locations):
            weight = np.bincount(move, firms[:, k])
            # Where no firm ever did this, one that had would have seen the same moves by the rest.
            nobody = (np.bincount(origin, weight)[origin] == 0) & (space.firms[origin, k] >= stays)
            joined = space.firms[arrival] + (np.arange(space.locations) == k)
            target = np.where(nobody, space.with_firms(arrival, joined), arrival)
            weight = np.where(nobody, seen, weight)
            counted.append((origin[weight > 0], target[weight > 0], weight[weight > 0]))
    states = np.unique(np.concatenate([sample.visited, *(target for _, target, _ in counted)]))

    # A state that is never left borrows its rows. An incumbent needs one only where there is one.
    departures = np.bincount(origin, seen, space.size)[states]
    points, present = space.coordinates[states], space.firms[states].T > 0
    borrow = [_borrow(points, departures, needed) for needed in present]
    borrow += [_borrow(points, departures, np.ones(len(states), dtype=bool))] * space.locations
    matrices = []
    for lend, (start, end, weight) in zip(borrow, counted, strict=True):
        shares = weight / np.bincount(start, weight)[start]
        positions = tuple(np.searchsorted(states, [start, end]))
        matrices.append(lend @ sparse.csr_array((shares, positions), lend.shape))

    exit_rate, visits = np.zeros(present.shape), np.zeros(len(states))
    visited = np.searchsorted(states, sample.visited)
    exit_rate[:, visited], visits[visited] = sample.rates[0], sample.visits
    for k in range(space.locations):
        lend = borrow[k] if (visits == departures).all() else _borrow(points, visits, present[k])
        exit_rate[k] = lend @ exit_rate[k]
    staying, entering = matrices[: space.locations], matrices[space.locations :]
    return PerceivedTransitions(states, staying, entering, exit_rate, departures == 0)


def structural(
    sample: Sample, exits: Floats, enters: Floats, everywhere: bool
) -> PerceivedTransitions:
    """Apply the binomial formulas to probabilities ``[location, state]`` for all states.

    Unless values are wanted `everywhere`, states that cannot follow a visited one are left out.
    """
    space, pool = sample.game.space, pool_by_state(sample)
    checks.fits_in_memory(
        f"Building structural transitions among {space.size:,} states",
        (2 * space.locations + 2) * space.size * space.structures,
        f"{FEWER_STATES} Or pass transitions='empirical', with one step.",
    )
    transitions = firms_transitions(space, pool)
    next_firms = np.zeros((len(transitions), space.size, space.structures))
    valued = np.zeros(space.size, dtype=bool)
    reached = np.zeros((space.size // space.structures, space.structures))  # by the firms' moves
    new = np.arange(space.size) if everywhere else sample.visited
    while len(new):
        valued[new] = True
        for k, transition in enumerate(transitions):
            progress.report(f"transitions from {valued.sum():,} states")
            rows = new[space.firms[new, k] > 0] if k < space.locations else new
            next_firms[k, rows] = transition.next_firms(exits, enters, rows)
            row, structure = np.nonzero(next_firms[k, rows] > NEGLIGIBLE)
            reached[rows[row] // space.structures, structure] = 1
        new = np.flatnonzero(((space.chain.T @ reached).ravel() > 0) & ~valued)
        transitions = transitions[: space.locations]  # further on, an entrant is an incumbent
    states = np.flatnonzero(valued)
    matrices = [transition_matrix(space, each, states, NEGLIGIBLE) for each in next_firms]
    staying, entering = matrices[: space.locations], matrices[space.locations :]
    imputed = ~np.isin(states, sample.visited)
    return PerceivedTransitions(states, staying, entering, exits[:, states], imputed, everywhere)


def nearest(points: Floats, known: Floats, weights: Floats) -> sparse.csr_array:
    """``[point, known point]``: a weighted mean over the known points that tie for nearest."""
    tree = KDTree(known)
    # Squared distances are whole numbers, so this radius takes in the ties and no more.
    ties = tree.query_ball_point(points, np.sqrt(tree.query(points)[0] ** 2 + 0.5))
    rows = np.repeat(np.arange(len(points)), [len(each) for each in ties])
    columns = np.fromiter(chain.from_iterable(ties), int)
    shares = weights[columns] / np.bincount(rows, weights[columns])[rows]
    return sparse.csr_array((shares, (rows, columns)), shape=(len(points), len(known)))


def _borrow(points: Floats, visits: Floats, needed: np.ndarray) -> sparse.csr_array:
    """The matrix that gives each `needed` state its own row, or its nearest neighbours' mean."""
    known, wanted = np.flatnonzero(needed & (visits > 0)), np.flatnonzero(needed & (visits == 0))
    if not len(known):
        raise DataError(
            "In some location no incumbent is followed into the next period, so its value is "
            "unknown. Add periods, or use transitions='structural'."
        )
    shares = nearest(points[wanted], points[known], visits[known]).tocoo()
    positions = np.r_[known, wanted[shares.row]], np.r_[known, known[shares.col]]
    entries = np.r_[np.ones(len(known)), shares.data]
    return sparse.csr_array((entries, positions), shape=(len(points), len(points)))


def fill_probabilities(sample: Sample, rates: Floats) -> tuple[Floats, Floats]:
    """Extend rates of exit and entry from the visited states to all: ``[location, state]`` each.

    The rules run along a location's own count, with the rest of the state held fixed. Exit takes
    the nearest rate with fewer firms, and entry the nearest with more. If there is none, it is 0.
    """
    space = sample.game.space
    exits, enters = np.zeros((2, space.locations, space.size))
    for k in range(space.locations):
        exits[k] = _fill(space, k, sample.visited, rates[0, k], sample.weights[0, k], False)
        enters[k] = _fill(space, k, sample.visited, rates[1, k], sample.weights[1, k], True)
    # Rates borrowed from different states, or divided by a mean pool, can add up to more than one.
    return np.minimum(exits, 1), enters / np.maximum(enters.sum(axis=0), 1)


def _fill(
    space: StateSpace,
    location: int,
    visited: Integers,
    rates: Floats,
    weights: Floats,
    from_above: bool,
) -> Floats:
    known, seen = np.zeros(space.size), np.zeros(space.size)
    known[visited], seen[visited] = rates, weights
    # A line is the states that differ only in this location's firms.
    grid = np.arange(space.size).reshape(-1, *space.shape)
    lines = np.moveaxis(grid, 1 + location, -1).reshape(-1, space.shape[location])
    lines = lines[:, ::-1] if from_above else lines
    places = np.where(seen[lines] > 0, np.arange(lines.shape[1]), -1)
    source = np.maximum.accumulate(places, axis=1)
    filled = np.where(source < 0, 0.0, np.take_along_axis(known[lines], source, axis=1))
    # The article does not cover a line with no data at all. It copies the nearest lines.
    visits, ends = seen[lines].sum(axis=1), space.coordinates[lines[:, 0]]
    if (empty := visits == 0).any():
        filled[empty] = nearest(ends[empty], ends[~empty], visits[~empty]) @ filled[~empty]
    known[lines] = filled
    return known


def fill_profit(sample: Sample) -> Sample:
    """Extend a profit table that covers the panel to all states, from the nearest that it has."""
    game, points = sample.game, sample.game.space.coordinates
    if game.profit.complete:
        return sample
    game.profit.terms_in(np.unique(sample.state))  # refuses a gap in the panel's own states
    profit = game.profit.terms[..., 0].copy()
    missing = np.isnan(profit)
    for k, wanted in enumerate(missing):
        known = ~wanted & (game.space.firms[:, k] > 0)
        if not known.any():
            return sample
        shares = nearest(points[wanted], points[known], np.ones(known.sum()))
        profit[k, wanted] = shares @ profit[k, known]
    filled = replace(game, profit=replace(game.profit, terms=profit[..., None]))
    return replace(sample, game=filled, unlisted=np.flatnonzero(missing.any(axis=0)))


def pool_by_state(sample: Sample) -> Floats:
    """``[state, number of potential entrants]``: the model's, or frequencies in the data."""
    if sample.game.pool is not None:
        return sample.game.pool
    sizes = sample.pool[sample.decided].astype(np.int64)
    counts = np.zeros((len(sample.visited), sizes.max() + 1))
    np.add.at(counts, (np.searchsorted(sample.visited, sample.state[sample.decided]), sizes), 1)
    points, shares = sample.game.space.coordinates, counts / sample.visits[:, None]
    return nearest(points, points[sample.visited], sample.visits) @ shares

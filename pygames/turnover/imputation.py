"""What to assume about states that the data say nothing of (footnote 22 of the article)."""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy import sparse

from pygames.core.arrays import Floats, Integers
from pygames.core.speed import kernel
from pygames.turnover.counts import Sample
from pygames.turnover.states import Space


def nearest(points: Floats, known: Floats, weights: Floats) -> sparse.csr_array:
    """``[point, known point]``: a weighted mean over the known points that tie for nearest."""
    order = np.argsort(known[:, 0], kind="stable")
    places = np.searchsorted(known[order, 0], points[:, 0])
    bounds, ties = _ties(np.ascontiguousarray(points), np.ascontiguousarray(known[order]), places)
    rows, columns = np.repeat(np.arange(len(points)), np.diff(bounds)), order[ties]
    shares = weights[columns] / np.bincount(rows, weights[columns])[rows]
    return sparse.csr_array((shares, columns, bounds), shape=(len(points), len(known)))


@kernel
def _ties(points: Floats, known: Floats, places: Integers) -> tuple[Integers, Integers]:
    """Look both ways from each point's place among the known, which their first column sorts."""
    bounds, ties = np.empty(len(points) + 1, np.int64), np.empty(len(known), np.int64)
    bounds[0] = end = 0
    for row in range(len(points)):
        if len(ties) < end + len(known):
            ties, kept = np.empty(2 * len(ties), np.int64), ties
            for place in range(end):
                ties[place] = kept[place]
        best = np.inf
        for direction in (1, -1):
            other = places[row] - (direction < 0)
            while 0 <= other < len(known) and (known[other, 0] - points[row, 0]) ** 2 <= best:
                squares = 0.0  # a whole number, so ties are exact
                for column in range(known.shape[1]):
                    squares += (known[other, column] - points[row, column]) ** 2
                if squares < best:
                    best, end = squares, bounds[row]
                if squares == best:
                    ties[end], end = other, end + 1
                other += direction
        bounds[row + 1] = end
    return bounds, ties[:end]


def fill_probabilities(sample: Sample, rates: Floats) -> tuple[Floats, Floats]:
    """Extend rates of exit and entry from the visited states to all: ``[location, state]`` each.

    The rules run along a location's own count, with the rest of the state held fixed. Exit takes
    the nearest rate with fewer firms, and entry the nearest with more. If there is none, it is 0.
    """
    space = sample.model._space
    exits, enters = (
        np.array(
            [
                _fill(space, k, sample.visited, rates[move, k], sample.weights[move, k], move == 1)
                for k in range(space.locations)
            ]
        )
        for move in (0, 1)
    )
    # Rates borrowed from different states, or divided by a mean pool, can add up to more than one.
    return np.minimum(exits, 1), enters / np.maximum(enters.sum(axis=0), 1)


def _fill(
    space: Space, location: int, visited: Integers, rates: Floats, weights: Floats, from_above: bool
) -> Floats:
    known, seen = np.zeros(space.size), np.zeros(space.size)
    known[visited], seen[visited] = rates, weights
    grid = np.arange(space.size).reshape(-1, *space.shape)
    lines = np.moveaxis(grid, 1 + location, -1).reshape(-1, space.shape[location])
    lines = lines[:, ::-1] if from_above else lines
    places = np.where(seen[lines] > 0, np.arange(lines.shape[1]), -1)
    source = np.maximum.accumulate(places, axis=1)
    filled = np.where(source < 0, 0.0, np.take_along_axis(known[lines], source, axis=1))
    # The article does not cover a line with no data at all. It copies the nearest lines.
    visits, ends = seen[lines].sum(axis=1), space.steps[lines[:, 0]]
    if (empty := visits == 0).any():
        filled[empty] = nearest(ends[empty], ends[~empty], visits[~empty]) @ filled[~empty]
    known[lines] = filled
    return known


def fill_profit(sample: Sample) -> Sample:
    """Extend a profit table that covers the panel to all states, from the nearest that it has."""
    model, space = sample.model, sample.model._space
    profit = model._profit.terms[..., 0].copy()
    silent = np.isnan(profit)
    if not silent.any():
        return sample
    model._profit.at(np.unique(sample.state))  # refuses a gap in the panel's own states
    for k, wanted in enumerate(silent):
        known = ~wanted & (space.firms[:, k] > 0)
        if not known.any():
            return sample
        shares = nearest(space.steps[wanted], space.steps[known], np.ones(known.sum()))
        profit[k, wanted] = shares @ profit[k, known]
    filled = copy(model)  # making a new one would call the user's functions again
    object.__setattr__(filled, "_profit", replace(model._profit, terms=profit[..., None]))
    return replace(sample, model=filled, unlisted=np.flatnonzero(silent.any(axis=0)))


def pool_by_state(sample: Sample) -> Floats:
    """``[state, number of potential entrants]``: the model's, or frequencies in the data."""
    model, steps = sample.model, sample.model._space.steps
    if model._pool is not None:
        return model._pool
    sizes = sample.pool[sample.decided].astype(np.int64)
    counts = np.zeros((len(sample.visited), sizes.max() + 1))
    np.add.at(counts, (np.searchsorted(sample.visited, sample.state[sample.decided]), sizes), 1)
    return nearest(steps, steps[sample.visited], sample.visits) @ (counts / sample.visits[:, None])

"""Evaluate a user's profit function in every situation a firm can face, once."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pygames.choice import memory
from pygames.choice.loops import average, times
from pygames.choice.named import NamedSpace, all_profiles
from pygames.choice.situation import Profit, RivalsByNameNeeded, Situation
from pygames.choice.states import StateSpace
from pygames.choice.tallies import all_tallies, count_tallies, tally_number
from pygames.core import checks
from pygames.core.arrays import Floats, Integers, read_only
from pygames.core.collinearity import names_along, split_directions
from pygames.core.errors import ModelError


@dataclass(frozen=True, eq=False)
class ProfitTerms:
    """What multiplies each parameter in a firm's profit.

    Rivals' action profiles that give the same profit form one *class*. Most terms do not involve
    rivals' actions at all, and are stored without that axis.
    """

    names: tuple[str, ...]
    own: Floats  # [player, state, action, parameter], zero for the strategic parameters
    strategic: Floats  # [player, state, class, action, strategic parameter]
    strategic_columns: Integers  # their places among all parameters
    pools_named_rivals: bool  # whether a class is all their profiles that have one tally

    @cached_property
    def rival_class(self) -> Floats | None:
        """``[what the rivals do, class]``, 1 where it belongs; None if the two are the same."""
        if not self.pools_named_rivals:
            return None
        players, _, classes, actions, _ = self.strategic.shape
        return np.equal.outer(tally_number(_by_name(players, actions)[0]), range(classes)) * 1.0

    def expected(self, classes: Floats) -> Floats:
        """Average over ``classes[player, state, class]``; shaped like `own`."""
        terms = self.own.copy()
        terms[..., self.strategic_columns] = average(classes, self.strategic)
        return terms

    def own_profits(self, theta: Floats) -> Floats:
        return times(self.own, theta)

    def strategic_profits(self, classes: Floats, theta: Floats) -> Floats:
        return times(average(classes, self.strategic), theta[self.strategic_columns])

    def packed(self, classes: Floats) -> Floats:
        """As `expected`, but with only the columns in `places`. The last one is zero."""
        terms = self._packed_own.copy()
        terms[..., : len(self.strategic_columns)] = average(classes, self.strategic)
        return terms

    @cached_property
    def places(self) -> Integers:
        """``[player, column]``: the strategic parameters, its other ones, and one past the last.

        A firm's profit seldom involves all the parameters: not its rivals' fixed costs, say.
        """
        rank = np.where(self.own.any(axis=(1, 2)), 1, 2)
        rank[:, self.strategic_columns] = 0
        used = rank.argsort(axis=1, kind="stable")[:, : (rank < 2).sum(axis=1).max()]
        return np.column_stack([used, np.full(len(used), len(self.names))])

    @cached_property
    def _packed_own(self) -> Floats:
        used = np.take_along_axis(self.own, self.places[:, None, None, :-1], axis=-1)
        return np.pad(used, [(0, 0), (0, 0), (0, 0), (0, 1)])

    def collinear(self) -> list[str]:
        """The parameters whose terms are zero, or a combination of one another, everywhere."""
        # A term's variation across classes and its mean over them are orthogonal parts.
        columns, gram = self.strategic_columns, np.zeros((len(self.names),) * 2)
        for own, strategic in zip(self.own, self.strategic, strict=True):
            means = own.copy()
            means[..., columns] = strategic.mean(axis=1)
            variation = strategic - means[:, None][..., columns]
            gram += np.tensordot(means, means, (range(2), range(2))) * strategic.shape[1]
            gram[np.ix_(columns, columns)] += np.tensordot(variation, variation, (range(3),) * 2)
        return names_along(split_directions(gram)[1], self.names)


def tabulate(profit: Profit, space: StateSpace, sizes: memory.Sizes) -> ProfitTerms:
    actions, is_pooled = space.actions, isinstance(space, NamedSpace)
    _check_memory(replace(sizes, classes=count_tallies(space.players - 1, actions)))
    distinct = all_tallies(space.players - 1, actions)
    try:
        returned = _call(profit, Situation(space, distinct))
    except RivalsByNameNeeded:
        _check_memory(replace(sizes, classes=sizes.rival_outcomes(actions), strategic_terms=1))
        (distinct, profiles), is_pooled = _by_name(space.players, actions), False
        returned = _call(profit, Situation(space, distinct, profiles))

    shape = (space.roles, space.cells, space.profiles, actions, len(distinct))

    def terms() -> Iterator[Floats]:  # one at a time, since each is a copy
        return (_checked_term(name, term, (*shape, 1))[..., 0] for name, term in returned.items())

    columns = np.flatnonzero([term.shape[-1] > 1 for term in terms()])
    _check_memory(
        replace(sizes, terms=len(returned), strategic_terms=len(columns), classes=len(distinct))
    )
    own = np.zeros((*shape[:4], len(returned)))
    strategic = np.zeros((*shape[:3], len(distinct), actions, len(columns)))
    for column, term in enumerate(terms()):
        if column in columns:
            strategic[..., columns.searchsorted(column)] = term.swapaxes(3, 4)
        else:
            own[..., column] = term[..., 0]
    return ProfitTerms(
        tuple(returned),
        read_only(own.reshape(space.roles, space.size, *own.shape[3:])),
        read_only(strategic.reshape(space.roles, space.size, *strategic.shape[3:])),
        columns,
        is_pooled,
    )


def _by_name(players: int, actions: int) -> tuple[Integers, Integers]:
    """For each profile of named rivals' actions, its tally and the profile itself."""
    profiles = all_profiles(actions, players - 1)
    return (profiles[..., None] == np.arange(actions)).sum(axis=1), profiles


def _check_memory(sizes: memory.Sizes) -> None:
    checks.fits_in_memory(
        f"Solving with the profit table for a state space of {sizes.states:,} states",
        sizes.table + max(sizes.table_work, memory.to_solve([sizes])),
        "Use fewer players, actions or terms, or s.rivals in place of s.action_of.",
    )


def _call(profit: Profit, situation: Situation) -> Mapping[str, Any]:
    try:
        with np.errstate(all="ignore"):  # a term that is not finite is refused by name below
            returned = profit(situation)
    except (ModelError, RivalsByNameNeeded):
        raise
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        raise ModelError(
            f"The profit function failed with {type(error).__name__}: {error}\nIt works on whole "
            "arrays: use &, |, ~ and numpy.where in place of and, or, not and if, and negate a "
            "condition as -1 * condition."
        ) from error
    if not (isinstance(returned, Mapping) and returned and all(type(n) is str for n in returned)):
        raise ModelError(
            "The profit function must return a dict from each parameter's name to the term that "
            'it multiplies, such as {"entry_cost": -1 * ((s.action == 1) & (s.previous == 0))}.'
        )
    return returned


def _checked_term(name: str, value: Any, shape: tuple[int, ...]) -> Floats:
    term = checks.finite_array(f"The profit term {name!r}", value)
    term = term.reshape((1,) * len(shape)) if term.ndim == 0 else term
    fits = term.ndim == len(shape) and all(
        length in (1, full) for length, full in zip(term.shape, shape, strict=True)
    )
    if not fits:
        raise ModelError(
            f"The profit term {name!r} has the wrong shape; build it from the attributes of s. "
            "For a number that differs by firm, write numpy.array([...])[s.player]."
        )
    return term

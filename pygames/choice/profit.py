"""The profit π_i(a, x; θ) = z_i(a, x)'θ and its derivatives in θ, from a user's function.

The function is called once, on every situation that a firm can face. The terms z are tabulated by
the tally of the rivals' actions, unless the function names a rival and so needs their profile.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pygames.choice.situation import ProfitFunction, RivalsByNameNeeded, Situation
from pygames.choice.states import StateSpace, all_profiles, all_tallies, count_tallies, tallies_of
from pygames.core import checks
from pygames.core.arrays import Floats, Integers, read_only
from pygames.core.collinearity import names_along, split_directions
from pygames.core.errors import ModelError


@dataclass(frozen=True, eq=False)
class Profit:
    """A firm's profit in one game."""

    function: ProfitFunction
    names: tuple[str, ...]
    by_tally: bool  # whether "what rivals do" is the tally of their actions, and not the profile
    _tables: "Payoffs"

    def at(self, theta: Floats) -> "Payoffs":
        """The payoffs at θ, with their derivatives. Linear profit has the same ones at every θ."""
        return replace(self._tables, theta=theta)

    def collinear(self) -> list[str]:
        """The parameters whose terms are zero, or a combination of one another, everywhere."""
        # A term's mean over what rivals do, and its variation around that, are orthogonal.
        tables, gram = self._tables, np.zeros((len(self.names),) * 2)
        columns = tables.strategic_columns
        for own, strategic in zip(tables.own, tables.strategic, strict=True):
            means = own.copy()
            means[..., columns] = strategic.mean(axis=1)
            variation = strategic - means[:, None][..., columns]
            gram += np.tensordot(means, means, (range(2), range(2))) * strategic.shape[1]
            gram[np.ix_(columns, columns)] += np.tensordot(variation, variation, (range(3),) * 2)
        return names_along(split_directions(gram)[1], self.names)


@dataclass(frozen=True, eq=False)
class Payoffs:
    """The payoffs at one θ, as tables of their derivatives.

    A term is *strategic* if it depends on the rivals' actions. Most do not, and are stored without
    an axis for those. Methods average over ``rivals[player, state, what they do]``.
    """

    theta: Floats
    own: Floats  # [player, state, action, parameter], zero for the strategic parameters
    strategic: Floats  # [player, state, what rivals do, action, strategic parameter]
    strategic_columns: Integers  # their places among all parameters
    # A firm's profit seldom involves all the parameters: not its rivals' fixed costs, say.
    used: Integers  # [player, column]: those that it does, with the strategic ones first
    own_used: Floats  # `own`, with only those

    def expected(self, rivals: Floats) -> Floats:
        """``[player, state, action]``: each action's expected profit (eq. 4)."""
        return np.tensordot(self.own, self.theta, 1) + self.expected_strategic(rivals)

    def expected_strategic(self, rivals: Floats) -> Floats:
        """The share of `expected` that the rivals' actions move."""
        return np.tensordot(self._averaged(rivals), self.theta[self.strategic_columns], 1)

    def derivatives(self, rivals: Floats) -> Floats:
        """``[player, state, action, parameter]``: those of `expected`, in θ."""
        terms = self.own.copy()
        terms[..., self.strategic_columns] = self._averaged(rivals)
        return terms

    def used_derivatives(self, rivals: Floats) -> Floats:
        """The same, for each player's `used` parameters alone."""
        terms = self.own_used.copy()
        terms[..., : len(self.strategic_columns)] = self._averaged(rivals)
        return terms

    def scales(self) -> Floats:
        """``[parameter]``: the typical size of each derivative, where it is not 0."""
        scales = _typical_sizes(self.own)
        scales[self.strategic_columns] = _typical_sizes(self.strategic)
        return scales

    def _averaged(self, rivals: Floats) -> Floats:
        return np.einsum("isr,israk->isak", rivals, self.strategic)


def _typical_sizes(table: Floats) -> Floats:
    """Each term's mean size where it is not 0; or twice its range, if less, as for a log."""
    sizes = abs(table).reshape(np.prod(table.shape[:-1]), table.shape[-1])
    used = sizes > 0
    mean = sizes.sum(axis=0) / np.maximum(used.sum(axis=0), 1)
    spread = sizes.max(axis=0) - sizes.min(axis=0, where=used, initial=np.inf)
    return np.where(spread > 1e-9 * mean, np.minimum(mean, 2 * spread), mean)


def tabulate(
    function: ProfitFunction, space: StateSpace, check_memory: Callable[[int, int, int], None]
) -> Profit:
    """`check_memory` is told the numbers of terms, of strategic ones, and of things rivals do."""
    actions, rivals, by_tally = space.actions, space.players - 1, True
    check_memory(1, 0, count_tallies(rivals, actions))
    tallies = all_tallies(rivals, actions)
    try:
        returned = _call(function, Situation(space, tallies))
    except RivalsByNameNeeded:
        check_memory(1, 1, actions**rivals)
        profiles = all_profiles(rivals, actions)
        tallies, by_tally = tallies_of(profiles, actions), False
        returned = _call(function, Situation(space, tallies, profiles))

    shape = (space.strategies, space.size, actions, len(tallies))

    def terms() -> Iterator[Floats]:  # one at a time, since each is a copy
        return (_checked_term(name, term, (*shape, 1))[..., 0] for name, term in returned.items())

    columns = np.flatnonzero([term.shape[-1] > 1 for term in terms()])
    check_memory(len(returned), len(columns), len(tallies))
    own = np.zeros((*shape[:3], len(returned)))
    strategic = np.zeros((*shape[:2], len(tallies), actions, len(columns)))
    for column, term in enumerate(terms()):
        if column in columns:
            strategic[..., columns.searchsorted(column)] = term.mT
        else:
            own[..., column] = term[..., 0]
    rank = np.where(own.any(axis=(1, 2)), 1, 2)
    rank[:, columns] = 0
    used = rank.argsort(axis=1, kind="stable")[:, : max((rank < 2).sum(axis=1).max(), 1)].copy()
    own_used = np.take_along_axis(own, used[:, None, None], axis=-1)
    theta = np.zeros(len(returned))
    tables = Payoffs(theta, read_only(own), read_only(strategic), columns, used, own_used)
    return Profit(function, tuple(returned), by_tally, tables)


def _call(profit: ProfitFunction, situation: Situation) -> Mapping[str, Any]:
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

"""What firms believe about structures that they have never seen.

A firm expects to stand `optimism` levels higher for ever, at no cost and with the same rivals. So
each guess needs one firm's profit at one hoped-for structure. These are listed first, and priced
together.
"""

from typing import Any, NamedTuple

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.core.speed import compiled
from pygames.investment.choices import Rules, deciders, deciding, landing
from pygames.investment.model import Model
from pygames.investment.states import sort_row


class Hopes(NamedTuple):
    levels: Integers  # [hope, firm]
    cells: Integers  # [hope]: where in `levels` the hoping firm is

    @classmethod
    def room(cls, most: int, firms: int) -> "Hopes":
        what = f"Listing first beliefs, with {firms:,} firms,"
        checks.fits_in_memory(what, most * (firms + 1), "Lower max_firms.")
        return cls(np.empty((most, firms), dtype=np.int64), np.empty(most, dtype=np.int64))


def for_ever(profit: Floats, rules: Rules) -> Floats:
    return np.maximum(profit / (1 - rules.discount), profit + rules.scrap_value)


def first_w(model: Model, rules: Rules, optimism: int, states: Integers) -> Floats:
    """``[structure, firm, outcome]``, as if rivals stood still and there were no shock."""
    w, places = np.zeros((*states.shape, 2)), deciding(states)
    hopes = Hopes.room(2 * int(places.sum()), states.shape[1])
    hope_at_structures(states, optimism, rules, hopes)
    w[places] = for_ever(model._profits(hopes.levels).take(hopes.cells), rules).reshape(-1, 2)
    return w


@compiled
def hope_at_structures(states: Integers, optimism: int, rules: Rules, hopes: Hopes) -> int:
    """List a hope for each outcome of each firm and entrant. Returns how many."""
    count = 0
    calm: Any = np.int64(0)  # numba would compile `landing` again for a plain 0
    for row in range(len(states)):
        for firm in range(deciders(states[row])):
            for own in landing(states[row, firm], calm, rules):
                _hope(states, row, firm, min(own + optimism, rules.top), hopes, count)
                count += 1
    return count


@compiled
def hope_at_views(
    views: Integers,
    ends: Integers,
    own: Integers,
    after: Integers,
    optimism: int,
    top: int,
    hopes: Hopes,
    count: int,
) -> None:
    """After the first `count` hopes, list one for each of these views of a `learning.Period`."""
    market = 0
    for k in range(len(views)):
        decider = views[k] // 2
        while ends[market + 1] <= decider:
            market += 1
        level = min(own[views[k]] + optimism, top)
        _hope(after, market, decider - ends[market], level, hopes, count + k)


@compiled
def _hope(source: Integers, row: int, firm: int, level: int, hopes: Hopes, count: int) -> None:
    levels, cells = hopes
    cells[count] = count * levels.shape[1]
    for other in range(levels.shape[1]):
        levels[count, other] = level if other == firm else source[row, other]
        cells[count] += levels[count, other] > level
    sort_row(levels, count)

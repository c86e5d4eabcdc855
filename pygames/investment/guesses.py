"""What firms believe about structures that they have never seen."""

import numpy as np

from pygames.core.arrays import Floats, Integers
from pygames.investment.choices import Rules, deciding
from pygames.investment.model import Model
from pygames.investment.states import falling


def first_value(
    model: Model, rules: Rules, optimism: int, levels: Integers, firm: Integers, own: Integers
) -> Floats:
    """The value of moving column `firm` of each row of `levels` to the level `own`.

    The firm expects to stand `optimism` levels higher for ever, at no cost and with these rivals.
    """
    each, hoped = np.arange(len(levels)), np.minimum(own + optimism, rules.top)
    moved = levels.copy()
    moved[each, firm] = hoped
    moved = falling(moved)
    profit = model._profits(moved)[each, (moved == hoped[:, None]).argmax(axis=1)]
    return np.maximum(profit / (1 - rules.discount), profit + rules.scrap_value)


def first_w(model: Model, rules: Rules, optimism: int, states: Integers) -> Floats:
    """``[structure, firm, outcome]``, as if rivals stood still and there were no shock."""
    w = np.zeros((*states.shape, 2))
    row, firm, outcome = np.nonzero(deciding(states)[:, :, None].repeat(2, axis=2))
    level = states[row, firm]
    own = np.where(level > 0, level + outcome, rules.entry_level)
    w[row, firm, outcome] = first_value(model, rules, optimism, states[row], firm, own)
    return w

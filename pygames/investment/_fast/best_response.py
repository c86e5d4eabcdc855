"""One firm's best response to w, in closed form. `bellman` states the formulas."""

import numpy as np

from pygames.core.arrays import Floats, Integers
from pygames.core.speed import compiled
from pygames.investment.model import Play, Rules


@compiled
def fill(states: Integers, profit: Floats, w: Floats, rules: Rules, play: Play) -> None:
    """Put every firm's best response to ``w[structure, firm, outcome]`` in `play`."""
    value, active, success = play
    for row in range(len(states)):
        for firm in range(deciders(states[row])):
            value[row, firm], active[row, firm], success[row, firm] = respond(
                states[row, firm], profit[row, firm], w[row, firm, 0], w[row, firm, 1], rules
            )


@compiled
def respond(
    level: int, profit: float, failed: float, succeeded: float, rules: Rules
) -> tuple[float, float, float]:
    """A firm's entries in `Play`, from w(0) and w(1). Level 0 is the potential entrant."""
    if level == 0:
        value = rules.discount * failed
        return value, _chance_below(value, rules.entry_cost, rules.entry_spread), 0.0
    return respond_as_incumbent(profit, failed, succeeded, rules)


@compiled
def respond_as_incumbent(
    profit: float, failed: float, succeeded: float, rules: Rules
) -> tuple[float, float, float]:
    # The ratios in brackets are constants, which a loop divides only once.
    prize = rules.discount * (succeeded - failed)
    # The first-order condition makes 1 + ηa the square root of η * prize / c.
    odds = np.sqrt(max(prize * (rules.efficacy / rules.investment_cost), 1.0)) - 1
    success = odds / (1 + odds)
    spent = odds * (rules.investment_cost / rules.efficacy)
    staying = rules.discount * failed + success * prize - spent
    stay = _chance_below(staying, rules.scrap_value, rules.scrap_spread)
    # Those who leave have the highest draws, with a mean of scrap_value + stay * scrap_spread.
    scrap = rules.scrap_value + stay * rules.scrap_spread
    return profit + stay * staying + (1 - stay) * scrap, stay, success


@compiled
def _chance_below(cutoff: float, mean: float, spread: float) -> float:
    """The probability that a draw, uniform on mean ± spread, lies below the cut-off."""
    if spread == 0:
        return 1.0 if mean < cutoff else 0.0
    return min(max(0.5 + (cutoff - mean) * (0.5 / spread), 0.0), 1.0)


@compiled
def deciders(levels: Integers) -> int:
    """How many columns of one structure hold an incumbent or the potential entrant."""
    for firm in range(len(levels)):
        if levels[firm] == 0:
            return firm + 1
    return len(levels)


@compiled
def next_levels(level: int, shock: int, rules: Rules) -> tuple[int, int]:
    """Next period's level after failure and after success. The entrant has no investment."""
    moved = (rules.entry_level if level == 0 else level) - shock
    return max(moved, 1), min(max(moved + (level > 0), 1), rules.top)

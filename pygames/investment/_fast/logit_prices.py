"""Solve margin = 1 / (1 − share) for every firm: Bertrand prices under logit demand.

It imports nothing of the family. With the same steps in NumPy, learning takes 1.6 times as long.
"""

import numpy as np

from pygames.core.arrays import Floats, Integers
from pygames.core.speed import compiled


@compiled
def solve_margins(
    states: Integers, net_quality: Floats, margin: Floats, share: Floats, outside: Floats
) -> None:
    """Fill the margins, the shares and, unless the search fails, the outside share.

    With y the log odds of a firm's share and z the log of the outside share, the firm's condition
    is log(share) + 1 + exp(y) = net quality + z. Newton's method solves these together with the
    condition that all shares sum to one.
    """
    firms = states.shape[1]
    y, gap, slope = np.zeros(firms), np.zeros(firms), np.zeros(firms)
    for row in range(len(states)):
        z = 0.0
        for firm in range(firms):
            if states[row, firm]:
                z = min(z, 2 - net_quality[states[row, firm] - 1])
        for firm in range(firms):
            y[firm] = min(net_quality[states[row, firm] - 1] + z - 1, 0.0)
        for _ in range(1000):
            excess, response, largest = np.exp(z) - 1, np.exp(z), 0.0
            for firm in range(firms):
                if states[row, firm]:
                    odds = np.exp(y[firm])
                    own = odds / (1 + odds)
                    margin[row, firm], share[row, firm] = 1 + odds, own
                    target = net_quality[states[row, firm] - 1] + z
                    gap[firm] = target - (y[firm] - np.log1p(odds) + 1 + odds)
                    slope[firm] = 1 - own + odds
                    excess += own + own * (1 - own) * gap[firm] / slope[firm]
                    response += own * (1 - own) / slope[firm]
                    largest = max(largest, abs(gap[firm]))
            step = -excess / response
            if max(largest, abs(excess)) < 1e-12:
                outside[row] = np.exp(z)
                break
            step = min(max(step, -1.0), 1.0)
            z += step
            for firm in range(firms):
                if states[row, firm]:
                    y[firm] += min((gap[firm] + step) / slope[firm], 1.0)

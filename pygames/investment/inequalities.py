"""The second stage of Bajari, Benkard and Levin (2007): no firm should gain by deviating.

Each deviation changes one decision at one structure, a little, up or down. By the one-shot
deviation principle no others are needed. Its gain is then proportional to a slope, which must be 0
where the policy can move both ways, and must point outwards where it is at a bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pygames.core import checks, collinearity
from pygames.core.arrays import Floats
from pygames.core.errors import DataError
from pygames.investment.choices import spending
from pygames.investment.model import BASE_CASE
from pygames.investment.values import Decisions, Valued

NAMES = tuple(BASE_CASE)
INCUMBENTS, ENTRANTS = NAMES[:3], NAMES[3:]
# The limit of the search for investment_cost, and for the spreads.
LOWEST = dict(zip(NAMES, [1e-12, -np.inf, 0, -np.inf, 0], strict=True))


@dataclass(frozen=True, eq=False)
class Inequalities:
    """The gain from raising each chance is in proportion to ``slopes @ [1, *parameters]``."""

    slopes: Floats
    chance: Floats
    count: Floats
    cutoff: np.ndarray  # whether the chance is of staying or entering, and not of success

    def gains(self, theta: Floats) -> Floats:
        """The slope of each profitable deviation, weighted by its observations, or else 0."""
        slope = self.slopes @ np.append(1, theta)
        possible = np.where(slope > 0, self.chance < 1, self.chance > 0)
        return np.sqrt(self.count) * slope * possible

    def weights(self, theta: Floats) -> Floats:
        """The derivative of each gain with respect to its slope."""
        interior = (self.chance > 0) & (self.chance < 1)
        return np.sqrt(self.count) * (interior | (self.gains(theta) != 0))


def inequalities(valued: Valued, efficacy: float) -> tuple[Inequalities, Inequalities]:
    """Those of incumbents, and those of entrants."""
    invest, stay, enter = valued.invest, valued.stay, valued.enter
    # A unit of investment raises the chance p of success by η(1 - p)², and costs investment_cost.
    more = np.pad(invest.prize * efficacy * (1 - invest.chance[:, None]) ** 2, [(0, 0), (0, 2)])
    more[:, 1] -= 1
    # Deviate by the mean investment, so that these gains are in money, as the others are.
    # Otherwise their weight, and the estimates, would depend on the unit of investment.
    spent = invest.count @ spending(invest.chance, efficacy)
    more *= spent / invest.count.sum() if spent > 0 else 1 / efficacy
    both = Inequalities(
        np.concatenate([more, _cutoff_slopes(stay, 2)]),
        np.append(invest.chance, stay.chance),
        np.append(invest.count, stay.count),
        np.arange(len(more) + len(stay.cells)) >= len(more),
    )
    every = np.ones(len(enter.cells), dtype=bool)
    return both, Inequalities(_cutoff_slopes(enter, 4), enter.chance, enter.count, every)


def _cutoff_slopes(decisions: Decisions, mean: int) -> Floats:
    """The prize, less the marginal firm's draw. The draws' mean is column `mean`."""
    slopes = np.pad(decisions.prize, [(0, 0), (0, 2)])
    slopes[:, mean] -= 1
    slopes[:, mean + 1] -= 2 * decisions.chance - 1
    return slopes


def minimise(
    system: Inequalities, names: Sequence[str], theta: Floats, held: Sequence[str]
) -> tuple[Floats, bool]:
    """`theta`, with those of `names` that are not held chosen to minimise the squared gains."""
    from scipy.optimize import least_squares

    free = [NAMES.index(name) for name in names if name not in held]
    if not free:
        return theta, True
    design, interior = system.slopes[:, 1:][:, free], (system.chance > 0) & (system.chance < 1)
    flat = collinearity.split_directions(design[interior].T @ design[interior])[1]
    if flat.size:
        lost = collinearity.names_along(flat, [NAMES[k] for k in free])
        raise DataError(
            f"The data do not determine {checks.listed(lost)}. That takes firms that invest, and "
            "two or more structures at which some firms leave (or enter) and some do not. Use "
            "more data, or hold parameters with fixed=."
        )

    def filled(x: Floats) -> Floats:
        whole = theta.copy()
        whole[free] = x
        return whole

    def gains(x: Floats) -> Floats:
        return system.gains(filled(x))

    # The objective is convex, and the equalities alone give a start in the data's own units.
    weight = np.sqrt(system.count) * interior
    rest = system.slopes @ np.append(1, filled(np.zeros(len(free))))
    lowest = np.array([LOWEST[NAMES[k]] for k in free])
    start = np.linalg.lstsq(design * weight[:, None], -rest * weight)[0]
    found = least_squares(
        gains,
        np.maximum(start, lowest),
        lambda x: design * system.weights(filled(x))[:, None],
        bounds=(lowest, np.inf),
        method="dogbox",
        x_scale="jac",
        ftol=1e-14,
        xtol=1e-12,
        gtol=None,
    )
    return filled(found.x), bool(found.success)

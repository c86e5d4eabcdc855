"""Iterate the second stage, with the model's best replies in place of noisy or copied policies.

Two things bias the two-step estimates when exits and entries are spread thinly. Frequencies are
regressors, so their noise drags the spreads towards 0. Here each gain from changing a cut-off is
divided by its spread, which makes the frequency the dependent variable. And noisy policies have
noisy values. Here they give way to best replies, as in the nested pseudo likelihood of
Aguirregabiria and Mira (2007). Only investment that is seen stays as it is in the data.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from pygames.core import collinearity, progress
from pygames.core.arrays import Floats
from pygames.investment.choices import deciding
from pygames.investment.inequalities import LOWEST, NAMES, Inequalities, inequalities
from pygames.investment.model import Model
from pygames.investment.policies import Policies
from pygames.investment.values import Prizes, Valued, at_places, value_everywhere

MOST_ITERATIONS = 40
# It stops when the estimates move by less than these shares of a standard error, or of their size.
SHARE_OF_ERROR, SHARE_OF_SIZE = 0.05, 1e-4
# Best replies overshoot, so they are damped: at first a little, and more whenever a move grows.
FIRST_STEP, LEAST_STEP = 0.8, 0.15
# A spread is sought within these multiples of the largest value, so that it stays finite.
NARROWEST, WIDEST = 1e-9, 1e3
NEARLY_SURE = 0.05
SPREADS = NAMES.index("scrap_spread"), NAMES.index("entry_spread")


@dataclass(frozen=True, eq=False)
class Fitted:
    """Estimates, and the policies in every cell whose values they rest on."""

    theta: Floats
    converged: bool
    iterations: int
    stay: Floats
    spent: Floats
    valued: Valued
    prizes: Prizes | None = None


def iterate(
    model: Model, policies: Policies, profit: Floats, held: Collection[str], start: Fitted
) -> tuple[Fitted, Floats]:
    """The estimates at which it comes to rest, and rough standard errors for them."""
    free = np.array([name not in held for name in NAMES])
    theta, stay, spent, prizes = start.theta.copy(), start.stay, start.spent, start.prizes
    places = policies.places()
    invests = (policies.count * policies.frequency > 0)[places]
    spent = np.where(invests, policies.spent[places], spent)
    step, moves = FIRST_STEP, [np.inf]
    for iteration in range(1, MOST_ITERATIONS + 1):
        prizes = value_everywhere(model, policies.states, profit, stay, spent, prizes)
        observed = at_places(policies, prizes, policies.frequency)
        systems = inequalities(observed, model.efficacy)
        scale, before = np.abs(observed.stay.prize @ np.append(1, theta[:3])).max() or 1.0, theta
        for system, spread in zip(systems, SPREADS, strict=True):
            theta = _minimise(system, spread, theta, free, scale)
        staying, spending = _best_replies(model, policies, prizes, theta)
        valued = at_places(policies, prizes, staying)
        errors = _rough_errors(systems, valued, theta, free)
        enough = np.maximum(SHARE_OF_ERROR * errors, SHARE_OF_SIZE * sizes(theta))
        moves.append((np.abs(theta - before)[free] / enough[free]).max(initial=0) / step)
        progress.report(f"iteration {iteration}, {moves[-1]:.2g} times the change at which to stop")
        if max(moves[-2:]) < 1 or iteration == MOST_ITERATIONS:
            break
        if iteration > 2 and moves[-1] > max(moves[-2], 1):
            step = max(step / 2, LEAST_STEP)
        spending = np.where(invests, spent, spending)
        if iteration == 1:
            stay, spent = staying, spending
        else:
            stay, spent = stay + step * (staying - stay), spent + step * (spending - spent)
    return Fitted(theta, max(moves[-2:]) < 1, iteration, stay, spent, valued, prizes), errors


def sizes(theta: Floats) -> Floats:
    """What an error in each parameter is measured against. A mean or a spread may well be 0."""
    cost, scrap, scrap_spread, entry, entry_spread = np.abs(theta)
    scraps = max(scrap, scrap_spread / 2), max(scrap_spread, scrap / 2)
    return np.array([cost, *scraps, max(entry, entry_spread / 2), max(entry_spread, entry / 2)])


def _minimise(
    system: Inequalities, spread: int, theta: Floats, free: np.ndarray, scale: float
) -> Floats:
    """`theta`, with the free parameters of one side chosen to minimise the rescaled gains."""
    from scipy.optimize import least_squares

    chosen, theta = np.flatnonzero(free & _side(spread)), theta.copy()
    if not len(chosen):
        return theta
    lowest, highest = np.array([LOWEST[name] for name in NAMES]), np.full(len(NAMES), np.inf)
    if free[spread]:
        lowest[spread], highest[spread] = NARROWEST * scale, WIDEST * scale
        # From a spread of nearly 0, the search could not feel its way out.
        theta[spread] = np.clip(theta[spread], 1e-3 * sizes(theta)[spread], highest[spread])
        theta[spread] = max(theta[spread], lowest[spread])
    # The last spread keeps every gain in money, so that investment has its two-step weight.
    last, divided = theta[spread], system.cutoff & free[spread]

    def rescaling(x: Floats) -> Floats:
        theta[chosen] = x
        return np.where(divided, last / theta[spread] if free[spread] else 1, 1)

    def gains(x: Floats) -> Floats:
        return rescaling(x) * system.gains(theta)

    def slopes(x: Floats) -> Floats:
        factor, plain = rescaling(x), system.gains(theta)
        found = system.slopes[:, 1:] * system.weights(theta)[:, None]
        found[divided, spread] -= plain[divided] / theta[spread]
        return (factor[:, None] * found)[:, chosen]

    bounds = lowest[chosen], highest[chosen]
    precision = {"ftol": 1e-13, "xtol": 1e-12, "gtol": None, "max_nfev": 60}
    theta[chosen] = least_squares(
        gains, theta[chosen], slopes, bounds, "dogbox", x_scale="jac", **precision
    ).x
    return theta


def _side(spread: int) -> np.ndarray:
    """Which parameters are estimated together with this spread."""
    return (np.arange(len(NAMES)) > SPREADS[0]) == (spread == SPREADS[1])


def _best_replies(
    model: Model, policies: Policies, prizes: Prizes, theta: Floats
) -> tuple[Floats, Floats]:
    """Each cell's chance of being active, and its investment."""
    terms, incumbent = np.append(1, theta[:3]), policies.states.ravel() > 0
    mean, spread = np.where(incumbent, theta[1:3, None], theta[3:, None])
    surplus, places = prizes.active @ terms - mean, policies.places()
    # With no spread a frequency has no noise, while the reply could turn on a rounding error.
    sure = np.where(policies.count[places] > 0, policies.frequency[places], surplus > 0)
    chance = np.clip(0.5 + surplus / np.where(spread > 0, 2 * spread, 1), 0, 1)
    odds = np.sqrt(np.maximum(prizes.success @ terms * model.efficacy / theta[0], 1)) - 1
    staying = np.where(spread > 0, chance, sure) * deciding(policies.states).ravel()
    return staying, odds / model.efficacy * incumbent


def _rough_errors(
    systems: tuple[Inequalities, Inequalities], valued: Valued, theta: Floats, free: np.ndarray
) -> Floats:
    """From the binomial noise in frequencies and the misfit of investment, with values as given."""
    influence, lost = np.zeros((len(NAMES), 0)), np.zeros(len(NAMES), dtype=bool)
    for system, kind, spread in zip(systems, (valued.stay, valued.enter), SPREADS, strict=True):
        slopes, cutoff, chosen = system.slopes[:, 1:].copy(), system.cutoff, free & _side(spread)
        slopes[cutoff, spread] -= 2 * (kind.chance - system.chance[cutoff])  # free of their noise
        weights, noise = system.weights(theta), system.gains(theta)
        # Where firms all did what they were nearly sure to, the data give only a one-sided bound.
        seen, chance = system.chance[cutoff], kind.chance
        bound = ((seen == 0) | (seen == 1)) & (np.abs(seen - chance) < NEARLY_SURE)
        weights[cutoff] = np.sqrt(kind.count) * (chance > 0) * (chance < 1) * ~bound
        noise[cutoff] = 2 * theta[spread] * np.sqrt(chance * (1 - chance))
        slopes *= weights[:, None]
        basis, flat = collinearity.split_directions(slopes[:, chosen].T @ slopes[:, chosen])
        lost[chosen] = (np.abs(flat) > 1e-4).any(axis=1)
        response = np.eye(len(NAMES))[:, chosen] @ basis @ (slopes[:, chosen] @ basis).T
        # Entrants' estimates inherit the errors in incumbents'.
        influence = np.hstack([influence - response @ slopes @ influence, response * noise])
    return np.where(lost, np.inf, np.linalg.norm(influence, axis=1))

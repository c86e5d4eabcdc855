"""Repeat the second stage of BBL, with best responses in place of noisy or copied policies.

Two things bias the two-step estimates when exits and entries are spread thinly. Frequencies are
regressors, so their noise drags the spreads towards 0. Here each gain from changing a cut-off is
divided by its spread, which makes the frequency the dependent variable. And noisy policies have
noisy values. Here they give way to best responses, as in the nested pseudo likelihood of
Aguirregabiria and Mira (2007). Only investment that is seen stays as it is in the data.
"""

import numpy as np

from pygames.core import collinearity, progress
from pygames.core.arrays import Floats
from pygames.investment.bellman import PolicyValues, policy_values
from pygames.investment.estimators import bbl
from pygames.investment.estimators.bbl import BblResult, Inequalities, Problem, evaluate
from pygames.investment.estimators.first_stage import Policies
from pygames.investment.states import deciding, first_at_level

MOST_ITERATIONS = 40
# It stops when the estimates move by less than these shares of a standard error, or of their size.
SHARE_OF_ERROR, SHARE_OF_SIZE = 0.05, 1e-4
# Best responses overshoot, so they are damped: at first a little, and more whenever a move grows.
FIRST_STEP, LEAST_STEP = 0.8, 0.15
# A spread is sought within these multiples of the largest value, so that it stays finite.
NARROWEST, WIDEST = 1e-9, 1e3
NEARLY_SURE = 0.05


def iterate(problem: Problem, policies: Policies, start: BblResult) -> tuple[BblResult, Floats]:
    """The estimates at which it comes to rest, and rough standard errors for them."""
    free, first = problem.parameters.free, first_at_level(problem.space.states)
    theta, active, values = start.theta, start.active, start.values
    is_seen = (policies.count * policies.frequency > 0)[first]
    investment = np.where(is_seen, policies.investment[first], start.investment)
    step, moves = FIRST_STEP, [np.inf]
    for iteration in range(1, MOST_ITERATIONS + 1):
        # Value the policies, and estimate θ from the frequencies.
        values = policy_values(
            problem.space, problem.rules, problem.profit, active, investment, values
        )
        observed = bbl.observed_decisions(problem, policies, values, policies.frequency)
        systems = bbl.inequalities(observed, problem.rules.efficacy)
        scale, before = np.abs(evaluate(observed.stay.terms, theta)).max() or 1.0, theta
        for system in systems:
            theta = _minimise(system, theta, free & system.determines, scale)

        # Find the best responses at θ, and stop if θ has twice barely moved.
        best_active, best_investment = _best_responses(problem, policies, values, theta)
        predicted = bbl.observed_decisions(problem, policies, values, best_active)
        errors = _rough_errors(systems, predicted, theta, free)
        enough = np.maximum(SHARE_OF_ERROR * errors, SHARE_OF_SIZE * sizes(theta))
        moves.append((np.abs(theta - before)[free] / enough[free]).max(initial=0) / step)
        progress.report(f"iteration {iteration}, {moves[-1]:.2g} times the change at which to stop")
        if max(moves[-2:]) < 1 or iteration == MOST_ITERATIONS:
            break

        if iteration > 2 and moves[-1] > max(moves[-2], 1):
            step = max(step / 2, LEAST_STEP)
        best_investment = np.where(is_seen, investment, best_investment)
        if iteration == 1:
            active, investment = best_active, best_investment
        else:
            active = active + step * (best_active - active)
            investment = investment + step * (best_investment - investment)
    converged = max(moves[-2:]) < 1
    return BblResult(theta, converged, iteration, active, investment, values, predicted), errors


def sizes(theta: Floats) -> Floats:
    """What an error in each parameter is measured against. A mean or a spread may well be 0."""
    cost, scrap, scrap_spread, entry, entry_spread = np.abs(theta)
    scraps = max(scrap, scrap_spread / 2), max(scrap_spread, scrap / 2)
    return np.array([cost, *scraps, max(entry, entry_spread / 2), max(entry_spread, entry / 2)])


def _minimise(system: Inequalities, theta: Floats, free: np.ndarray, scale: float) -> Floats:
    """`theta`, with the `free` parameters chosen to minimise the gains, divided by the spread."""
    from scipy.optimize import least_squares

    theta, spread = theta.copy(), system.spread
    if not free.any():
        return theta
    lowest, highest = bbl.LOWEST.copy(), np.full(len(theta), np.inf)
    if free[spread]:
        lowest[spread], highest[spread] = NARROWEST * scale, WIDEST * scale
        # From a spread of nearly 0, the search could not feel its way out.
        theta[spread] = np.clip(theta[spread], 1e-3 * sizes(theta)[spread], highest[spread])
        theta[spread] = max(theta[spread], lowest[spread])
    # The last spread keeps every gain in money, so that investment has its two-step weight.
    last, divided = theta[spread], system.cutoff & free[spread]

    def rescaling(x: Floats) -> Floats:
        theta[free] = x
        return np.where(divided, last / theta[spread] if free[spread] else 1, 1)

    def gains(x: Floats) -> Floats:
        return rescaling(x) * system.gains(theta)

    def slopes(x: Floats) -> Floats:
        factor, plain = rescaling(x), system.gains(theta)
        found = system.slopes[:, 1:] * system.weights(theta)[:, None]
        found[divided, spread] -= plain[divided] / theta[spread]
        return (factor[:, None] * found)[:, free]

    bounds = lowest[free], highest[free]
    precision = {"ftol": 1e-13, "xtol": 1e-12, "gtol": None, "max_nfev": 60}
    found = least_squares(gains, theta[free], slopes, bounds, "dogbox", x_scale="jac", **precision)
    theta[free] = found.x
    return theta


def _best_responses(
    problem: Problem, policies: Policies, values: PolicyValues, theta: Floats
) -> tuple[Floats, Floats]:
    """Each firm's chance of being active and its investment, as in `bellman.best_responses`."""
    states, efficacy = problem.space.states, problem.rules.efficacy
    incumbent, first = states.ravel() > 0, first_at_level(states)
    mean = np.where(incumbent, theta[bbl.SCRAP], theta[bbl.ENTRY])
    spread = np.where(incumbent, theta[bbl.SCRAP_SPREAD], theta[bbl.ENTRY_SPREAD])
    surplus = evaluate(values.active, theta) - mean
    # With no spread a frequency has no noise, while the response could turn on a rounding error.
    sure = np.where(policies.count[first] > 0, policies.frequency[first], surplus > 0)
    chance = np.clip(0.5 + surplus / np.where(spread > 0, 2 * spread, 1), 0, 1)
    odds = np.sqrt(np.maximum(evaluate(values.prize, theta) * efficacy / theta[bbl.COST], 1)) - 1
    active = np.where(spread > 0, chance, sure) * deciding(states).ravel()
    return active, odds / efficacy * incumbent


def _rough_errors(
    systems: tuple[Inequalities, Inequalities],
    predicted: bbl.ObservedDecisions,
    theta: Floats,
    free: np.ndarray,
) -> Floats:
    """From the binomial noise in frequencies and the misfit of investment, with values as given."""
    influence, lost = np.zeros((len(theta), 0)), np.zeros(len(theta), dtype=bool)
    for system, kind in zip(systems, (predicted.stay, predicted.enter), strict=True):
        cutoff, spread, chosen = system.cutoff, system.spread, free & system.determines
        slopes = system.slopes[:, 1:].copy()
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
        response = np.eye(len(theta))[:, chosen] @ basis @ (slopes[:, chosen] @ basis).T
        # Entrants' estimates inherit the errors in incumbents'.
        influence = np.hstack([influence - response @ slopes @ influence, response * noise])
    return np.where(lost, np.inf, np.linalg.norm(influence, axis=1))

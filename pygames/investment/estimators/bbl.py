"""Minimise Σ count · D² over the profitable deviations: the second stage of BBL.

Each deviation changes one decision at one structure, a little, up or down. By the one-shot
deviation principle no others are needed. In the symbols of `bellman`, the gains from investing
more, staying more often and entering more often are in proportion to the slopes

    D_a = βη (1 − p)² (w(1) − w(0)) − c,
    D_r = v − θ_X − (2r − 1) σ,
    D_e = β w − θ_E − (2e − 1) σ_E,

where e is the chance of entry, and the entry cost is uniform on θ_E ± σ_E. A slope must be 0 where
the policy can move both ways, and must point outwards where it is at a bound. All are linear in θ.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pygames.core import checks, collinearity
from pygames.core.arrays import Floats, Integers
from pygames.core.errors import DataError
from pygames.core.parameters import Parameters
from pygames.investment.bellman import PolicyValues, investment_for, policy_values
from pygames.investment.estimators.first_stage import Policies
from pygames.investment.model import BASE_CASE, Rules
from pygames.investment.states import StateSpace

NAMES = tuple(BASE_CASE)
COST, SCRAP, SCRAP_SPREAD, ENTRY, ENTRY_SPREAD = range(5)  # the places in θ
# Which parameters each kind of firm's decisions determine.
INCUMBENTS, ENTRANTS = np.arange(5) < ENTRY, np.arange(5) >= ENTRY
LOWEST = np.array([1e-12, -np.inf, 0, -np.inf, 0])


@dataclass(frozen=True, eq=False)
class Problem:
    """What stays the same when markets are resampled. It holds no function of the user's."""

    rules: Rules  # only the model's own numbers are used
    space: StateSpace
    profit: Floats
    parameters: Parameters


@dataclass(frozen=True, eq=False)
class Decisions:
    """One kind of decision, at each position where the data have it."""

    positions: Integers
    count: Floats
    chance: Floats  # of success, of staying or of entering
    terms: Floats  # of what success adds, or of the value of being active; see `PolicyValues`


class ObservedDecisions(NamedTuple):
    invest: Decisions
    stay: Decisions
    enter: Decisions


@dataclass(frozen=True, eq=False)
class BblResult:
    """Estimates, and the policies by position whose values they rest on."""

    theta: Floats
    converged: bool
    iterations: int
    active: Floats
    investment: Floats
    values: PolicyValues | None  # kept by the iteration, as a start for resamples
    observed: ObservedDecisions


def two_step(problem: Problem, policies: Policies, smooth: bool) -> BblResult:
    """Estimate from the frequencies. To `smooth`, make them rise with value, and estimate again."""
    from scipy.optimize import isotonic_regression

    found = _second_stage(problem, policies, policies.frequency, iterations=1)
    if not smooth:
        return found
    chance = policies.frequency.copy()
    for decisions in (found.observed.stay, found.observed.enter):
        rising = decisions.positions[np.argsort(evaluate(decisions.terms, found.theta))]
        if len(rising):
            chance[rising] = isotonic_regression(chance[rising], weights=policies.count[rising]).x
    return _second_stage(problem, policies, chance, iterations=2)


def _second_stage(
    problem: Problem, policies: Policies, chance: Floats, iterations: int
) -> BblResult:
    """Incumbents' parameters and then entrants', if firms stay or enter with `chance`."""
    active, investment = policies.everywhere(chance)
    values = policy_values(problem.space, problem.rules, problem.profit, active, investment)
    observed = observed_decisions(problem, policies, values, chance)
    theta, converged = problem.parameters.complete(0.0), True
    for system in inequalities(observed, problem.rules.efficacy):
        theta, success = _minimise(system, theta, problem.parameters.free & system.determines)
        converged &= success
    return BblResult(theta, converged, iterations, active, investment, None, observed)


def evaluate(terms: Floats, theta: Floats) -> Floats:
    """Values at θ, from their terms. None depends on the costs of entry."""
    return terms @ np.append(1, theta[INCUMBENTS])


def observed_decisions(
    problem: Problem, policies: Policies, values: PolicyValues, chance: Floats
) -> ObservedDecisions:
    """The decisions in the data, of firms that stay or enter with `chance`."""
    incumbent = problem.space.states.ravel() > 0

    def of(kind: np.ndarray, count: Floats, chance: Floats, terms: Floats) -> Decisions:
        seen = np.flatnonzero(kind & (count > 0))
        return Decisions(seen, count[seen], chance[seen], terms[seen])

    return ObservedDecisions(
        of(incumbent, policies.count * policies.frequency, values.success, values.prize),
        of(incumbent, policies.count, chance, values.active),
        of(~incumbent, policies.count, chance, values.active),
    )


@dataclass(frozen=True, eq=False)
class Inequalities:
    """Those of incumbents, or of entrants. The slopes D are ``slopes @ [1, *θ]``."""

    slopes: Floats
    chance: Floats
    count: Floats
    cutoff: np.ndarray  # whether the chance is of staying or entering, and not of success
    determines: np.ndarray  # INCUMBENTS or ENTRANTS
    spread: int  # SCRAP_SPREAD or ENTRY_SPREAD

    def gains(self, theta: Floats) -> Floats:
        """The slope of each profitable deviation, weighted by its observations, or else 0."""
        slope = self.slopes @ np.append(1, theta)
        possible = np.where(slope > 0, self.chance < 1, self.chance > 0)
        return np.sqrt(self.count) * slope * possible

    def weights(self, theta: Floats) -> Floats:
        """The derivative of each gain with respect to its slope."""
        interior = (self.chance > 0) & (self.chance < 1)
        return np.sqrt(self.count) * (interior | (self.gains(theta) != 0))


def inequalities(observed: ObservedDecisions, efficacy: float) -> tuple[Inequalities, Inequalities]:
    """Those of incumbents, and those of entrants."""
    invest, stay, enter = observed
    more = np.pad(invest.terms * efficacy * (1 - invest.chance[:, None]) ** 2, [(0, 0), (0, 2)])
    more[:, 1 + COST] -= 1
    # Deviate by the mean investment, so that these gains are in money, as the others are.
    # Otherwise their weight, and the estimates, would depend on the unit of investment.
    spent = invest.count @ investment_for(invest.chance, efficacy)
    more *= spent / invest.count.sum() if spent > 0 else 1 / efficacy
    incumbents = Inequalities(
        np.concatenate([more, _cutoff_slopes(stay, SCRAP, SCRAP_SPREAD)]),
        np.append(invest.chance, stay.chance),
        np.append(invest.count, stay.count),
        np.arange(len(more) + len(stay.count)) >= len(more),
        INCUMBENTS,
        SCRAP_SPREAD,
    )
    slopes, every = _cutoff_slopes(enter, ENTRY, ENTRY_SPREAD), np.full(len(enter.count), True)
    entrants = Inequalities(slopes, enter.chance, enter.count, every, ENTRANTS, ENTRY_SPREAD)
    return incumbents, entrants


def _cutoff_slopes(decisions: Decisions, mean: int, spread: int) -> Floats:
    """D_r or D_e: the value of being active, less the marginal firm's draw."""
    slopes = np.pad(decisions.terms, [(0, 0), (0, 2)])
    slopes[:, 1 + mean] -= 1
    slopes[:, 1 + spread] -= 2 * decisions.chance - 1
    return slopes


def _minimise(system: Inequalities, theta: Floats, free: np.ndarray) -> tuple[Floats, bool]:
    """`theta`, with the `free` parameters chosen to minimise the squared gains."""
    from scipy.optimize import least_squares

    if not free.any():
        return theta, True
    design, interior = system.slopes[:, 1:][:, free], (system.chance > 0) & (system.chance < 1)
    flat = collinearity.split_directions(design[interior].T @ design[interior])[1]
    if flat.size:
        lost = collinearity.names_along(flat, [NAMES[k] for k in np.flatnonzero(free)])
        raise DataError(
            f"The data do not determine {checks.listed(lost)}. That takes firms that invest, and "
            "two or more structures at which some firms leave (or enter) and some do not. Use "
            "more data, or hold parameters with fixed=."
        )

    def filled(x: Floats) -> Floats:
        whole = theta.copy()
        whole[free] = x
        return whole

    # The objective is convex, and the equalities alone give a start in the data's own units.
    weight = np.sqrt(system.count) * interior
    rest = system.slopes @ np.append(1, np.where(free, 0, theta))
    start = np.linalg.lstsq(design * weight[:, None], -rest * weight)[0]
    found = least_squares(
        lambda x: system.gains(filled(x)),
        np.maximum(start, LOWEST[free]),
        lambda x: design * system.weights(filled(x))[:, None],
        bounds=(LOWEST[free], np.inf),
        method="dogbox",
        x_scale="jac",
        ftol=1e-14,
        xtol=1e-12,
        gtol=None,
    )
    return filled(found.x), bool(found.success)

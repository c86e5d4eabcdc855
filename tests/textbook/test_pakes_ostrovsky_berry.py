import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pygames as pg
from pygames import turnover
from pygames.textbook import pakes_ostrovsky_berry as plain

# So few firms fit that max_firms turns entrants away, which both versions must do alike.
pytestmark = pytest.mark.filterwarnings("ignore::pygames.ConvergenceWarning")
each_design = pytest.mark.parametrize(
    ("max_firms", "levels", "pool"), [(1, 1, 1), (2, 3, 2), (3, 2, 1), (5, 2, 3)]
)


def design(max_firms, levels, pool, overhead=0.0):
    """A random game: the package's equilibrium, and the arguments of the plain `solve`."""
    rng = np.random.default_rng(max_firms)
    demand, chain = np.sort(rng.uniform(2, 4, levels)), rng.dirichlet(np.ones(levels), levels)
    beta, a, sigma = rng.uniform([0.6, 0.8, 0.8], [0.85, 1.2, 1.5])
    model = turnover.Model(
        profit=lambda s: s.demand / (1 + s.firms) ** 2 - overhead,
        exogenous={"demand": pg.MarkovChain(demand, chain)},
        max_firms=max_firms,
        discount=beta,
        potential_entrants=pool,
        entry_cost=turnover.shifted_gamma("a"),
        scrap_value=turnover.exponential("sigma"),
    )
    profit = model.profit(model.states).to_numpy()
    return turnover.solve(model, {"a": a, "sigma": sigma}), (profit, chain, pool, beta, a, sigma)


def simulated(solved, chain, pool, markets):
    rng = np.random.default_rng(0)
    start = rng.integers(len(solved.model.states), size=markets)
    policies = solved.exit_probability[0], solved.entry_probability[0]
    return plain.simulate(start, 2, chain, pool, *policies, rng)


@each_design
@pytest.mark.parametrize("overhead", [0, 1.2])  # which makes some continuation values negative
def test_the_equilibrium_is_the_packages(max_firms, levels, pool, overhead):
    solved, arguments = design(max_firms, levels, pool, overhead)
    VC, VE = plain.solve(*arguments)
    # Both stop at gaps of about 1e-10, which the discount factor magnifies tenfold at most.
    assert_allclose(VC, np.nan_to_num(solved.continuation_value[0]), atol=1e-8)
    assert_allclose(VE, solved.entry_value[0], atol=1e-8)


@each_design
def test_simulated_moves_follow_the_packages_transitions(max_firms, levels, pool):
    solved, (profit, chain, *_) = design(max_firms, levels, pool)
    now, after, firms, entrants, exits = simulated(solved, chain, pool, 20_000)
    assert (solved.model.states["firms"].to_numpy()[after] == firms + entrants - exits).all()
    shares = plain.count_moves(now, after, np.ones(len(now)), len(profit))
    chances, visits = solved.transition.toarray(), np.bincount(now)[:, None]
    assert (abs(shares - chances) < 4 * np.sqrt((chances + 1 / visits) / visits)).all()


@each_design
def test_the_estimates_and_values_are_the_packages(max_firms, levels, pool):
    solved, (profit, chain, _, beta, *_) = design(max_firms, levels, pool)
    now, after, firms, entrants, exits = simulated(solved, chain, pool, 2000)
    first = plain.first_stage(now, after, firms, entrants, exits, len(profit))
    a, sigma = plain.match_mean_rates(first, now, firms, entrants, exits, profit, pool, beta)

    # Each move becomes a market of its own, whose second row is only a destination.
    states, markets = solved.model.states, np.arange(len(now))
    origins = states.loc[now].assign(market=markets, period=1, entrants=entrants, exits=exits)
    panel = pd.concat([origins, states.loc[after].assign(market=markets, period=2)])
    fit = turnover.estimate(solved.model, panel, "moments", without_entry="zero")
    assert_allclose(fit.params, [a, sigma], rtol=1e-7)  # its search stops at steps of 1e-8
    theirs = fit.details["states"][["continuation_value", "entry_value"]].fillna(0)
    assert_allclose(theirs.T, plain.values(*first, profit, beta, sigma), rtol=1e-7)


def test_values_that_have_not_settled_raise():
    with pytest.raises(RuntimeError, match="did not converge"):
        plain.solve(*design(2, 3, 2)[1], max_iterations=5)

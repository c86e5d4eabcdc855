"""Designs for the recovery sweep of `investment`: ladders of quality or cost, for 1 to 4 firms."""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.recovery.sweep import Design
from pygames import investment

MARKETS, PERIODS = 4000, 25
DISCOUNTS = [0.0, 0.2, 0.4, 0.6, 0.7, 0.8, 0.85, 0.9, 0.9, 0.925, 0.95, 0.95, 0.97, 0.98, 0.99]
# Those who estimate these costs have seen firms leave and invest. If none would, draw again.
RAREST_EXIT, ATTEMPTS = 1e-3, 20


def draw(rng: np.random.Generator) -> Design:
    money, effort = 10 ** rng.uniform(-2, 4), 10 ** rng.uniform(-2, 2)
    model = _model(rng, money, effort)
    for _ in range(ATTEMPTS):
        truth = _costs(rng, model, effort)
        solved = investment.solve(model, truth, tol=1e-7, max_iterations=20_000)
        exits, invested = solved.describe()[["exits", "investment"]]
        if exits > RAREST_EXIT and (invested > 0 or model.discount == 0):
            break
    panel = investment.simulate(solved, markets=MARKETS, periods=PERIODS, seed=rng)
    # A monopolist enters only an empty market, and one frequency cannot give two parameters.
    held = ["entry_spread"] * (model.max_firms == 1)
    if model.discount == 0:  # nobody invests, and staying and entering are worth 0 everywhere
        held = ["investment_cost", "scrap_spread", "entry_spread"]
    fixed = {name: truth[name] for name in held}
    fit = partial(investment.estimate, model, panel, fixed=fixed, replications=20)
    # A spread is judged on the scale of its own mean.
    unit = {"investment_cost": 0.0, "scrap_value": 0.0, "entry_cost": 0.0}
    unit |= {"scrap_spread": truth["scrap_value"] / 2, "entry_spread": truth["entry_cost"] / 2}
    settings = {"model": model, "truth": truth, "exits": exits}
    fits = {
        "bbl": fit,
        "bbl, smooth=False": partial(fit, smooth=False),
        "bbl, iterate=True": partial(fit, iterate=True),
        "bbl, entry_spread held": partial(
            fit, fixed=fixed | {"entry_spread": truth["entry_spread"]}
        ),
    }
    return Design(settings, truth, fits, unit)


def _model(rng: np.random.Generator, money: float, effort: float) -> investment.Model:
    firms = int(rng.choice([1, 2, 3, 4], p=[0.1, 0.3, 0.35, 0.25]))
    levels = int(rng.integers(3, {1: 20, 2: 20, 3: 15, 4: 10}[firms]))
    height, size = np.linspace(0, 1, levels), money * rng.uniform(1, 10)
    game: investment.Bertrand | investment.Cournot
    if rng.random() < 0.5:  # the better the goods, the more a firm's customers are its rivals'
        quality = rng.uniform(1, 5) + rng.uniform(2, 9) * height ** rng.uniform(0.5, 1)
        game = investment.Bertrand(quality=quality.tolist(), market_size=size, marginal_cost=5)
    else:
        cost = rng.uniform(1.5, 3.5) * rng.uniform(0.2, 0.7) ** height
        game = investment.Cournot(marginal_cost=cost.tolist(), intercept=4, market_size=size)
    if rng.random() < 0.5:  # so that laggards make losses
        game = replace(game, fixed_cost=rng.uniform(0, 0.8) * _ordinary_profit(game, firms))
    return investment.Model(
        max_firms=firms,
        levels=levels,
        profit=game,
        discount=rng.choice(DISCOUNTS),
        entry_level=int(rng.integers(1, levels // 2 + 2)),
        efficacy=rng.uniform(1, 6) / effort,
        depreciation=rng.uniform(0.1, 0.8),
    )


def _costs(rng: np.random.Generator, model: investment.Model, effort: float) -> dict[str, float]:
    """In proportion to what a firm earns, and to how long it cares to earn it."""
    assert isinstance(model.profit, investment.Bertrand | investment.Cournot)
    profit = _ordinary_profit(replace(model.profit, fixed_cost=0.0), model.max_firms)
    horizon = max(model.discount, 0.1) / (1 - model.discount)
    scrap = profit * horizon * 10 ** rng.uniform(-1.5, 0)
    entry = scrap * rng.uniform(1, 3)
    return {
        "investment_cost": profit * min(horizon, 10) * 10 ** rng.uniform(-1.7, -0.3) / effort,
        "scrap_value": scrap,
        "scrap_spread": scrap * rng.uniform(0.1, 1.3),
        "entry_cost": entry,
        "entry_spread": entry * rng.uniform(0.1, 1.3),
    }


def _ordinary_profit(game: investment.Bertrand | investment.Cournot, firms: int) -> float:
    """In a full market, with every firm half way up."""
    return float(game([[(game.levels + 1) // 2] * firms])[0, 0])

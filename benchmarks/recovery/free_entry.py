"""Designs for the recovery sweep of `free_entry`: a panel of its game, and a static cross section.

The two share their parameters, so that each estimator is judged on data from its own model.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.recovery.sweep import Design
from pygames import free_entry
from pygames.core.arrays import Floats
from pygames.free_entry.model import primitives

MARKETS, BURN_IN, PERIODS = 20_000, 10, 11
DISCOUNTS = [0.0, 0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.9, 0.95, 0.95, 0.97, 0.99, 0.99]
FORMS = ["free", "tied", "power law", "cournot", "linear"]


def power_law(
    firms: Floats, demand: Floats, level: float, elasticity: float, rivalry: float
) -> Floats:
    return level * demand**elasticity / firms**rivalry


def cournot(firms: Floats, demand: Floats, margin: float) -> Floats:
    return margin * demand / (1 + firms) ** 2


def linear(firms: Floats, demand: Floats, margin: float, erosion: float = 0.0) -> Floats:
    """Enough rivals take all the surplus, so that each firm loses its fixed cost."""
    return margin * demand * np.maximum(1 - erosion * (firms - 1), 0)


def draw(rng: np.random.Generator) -> Design:
    points, span = int(rng.integers(25, 61)), rng.uniform(0.7, 2)
    size = 10 ** rng.uniform(-2, 5) if rng.random() < 0.5 else 1.0
    grid, step = size * np.exp(np.linspace(-span, span, points)), 2 * span / (points - 1)
    firms, discount = int(rng.integers(1, 7)), float(rng.choice(DISCOUNTS))
    volatility = step * rng.uniform(0.4, 2.5)
    truth = {
        "sunk_cost": 10 ** rng.uniform(-1, 2) * (rng.random() > 0.05),
        "shock_scale": 10 ** rng.uniform(-0.6, 0.35),
        "drift": volatility * rng.uniform(-0.2, 0.2),
        "volatility": volatility,
    }
    # About what a firm must earn to be worth its costs, in a middling market that is half full.
    earnings = (1 + (1 - discount) * truth["sunk_cost"] / 2) / max(discount, 0.1)
    earnings *= 10 ** rng.uniform(-0.5, 0.3)
    form, own = _surplus(rng, firms, size, earnings)
    markets = pd.DataFrame(
        {"firms": rng.integers(firms + 1, size=MARKETS), "demand": rng.choice(grid, MARKETS)}
    )
    unit = dict.fromkeys(own, 0.0) | {"elasticity": 1.0, "rivalry": 1.0, "erosion": 1 / firms}
    unit |= {"sunk_cost": 1.0, "shock_scale": 0.0, "drift": volatility, "volatility": 0.0}
    trait = rng.choice(["none", "dummy", "income", "groups"], p=[0.4, 0.2, 0.2, 0.2])
    if trait == "groups":
        markets["region"] = rng.choice(["east", "west"], MARKETS)
        form["groups"] = {"region": ["east", "west"]}
        level = rng.uniform(0.5, 2)
        levels = {name: level if unit[name] == 0 else 1 for name in own}
        unit |= {f"{name}_{side}": unit[name] for name in own for side in ("east", "west")}
        west = {f"{name}_west": value * levels[name] for name, value in own.items()}
        own = {f"{name}_east": value for name, value in own.items()} | west
    elif trait != "none":
        spread = 1.0 if trait == "dummy" else 10 ** rng.uniform(-1, 4)
        values = np.arange(2) if trait == "dummy" else spread * rng.normal(size=500)
        markets["trait"], form["covariates"] = rng.choice(values, MARKETS), ["trait"]
        truth["trait"], unit["trait"] = rng.uniform(-0.7, 0.7) / spread, 0.5 / spread

    model = free_entry.Model(max_firms=firms, demand_grid=grid, discount=discount, **form)
    truth |= own
    solved = free_entry.solve(model, truth)
    panel = free_entry.simulate(solved, periods=BURN_IN + PERIODS, start=markets, seed=rng)
    panel = panel[panel["period"] > BURN_IN]
    static = _static(rng, solved, markets)
    # The probit cannot tell a power of demand from the shock's scale, but not every user knows it.
    held = {name: truth[name] for name in own if "elasticity" in name and rng.random() < 0.8}
    fits = {
        "nfxp": partial(free_entry.estimate, model, panel),
        "mpec": partial(free_entry.estimate, model, panel, "mpec"),
        "ordered_probit": partial(free_entry.ordered_probit, model, static, fixed=held),
    }
    settings = {"firms": firms, "discount": discount, "size": size, "trait": trait, **truth}
    return Design(settings, truth, fits, unit)


def _surplus(
    rng: np.random.Generator, firms: int, size: float, earnings: float
) -> tuple[dict[str, Any], dict[str, float]]:
    """The model's arguments for a form of surplus, and its parameters."""
    form, half = rng.choice(FORMS, p=[0.3, 0.2, 0.2, 0.15, 0.15]), (firms + 1) / 2
    if form == "cournot":
        return {"surplus": cournot}, {"margin": earnings * (1 + half) ** 2 / size}
    if form == "linear" and firms > 1:
        erosion = rng.uniform(0.2, 1.2) / (firms - 1)
        margin = earnings / (1 - erosion * (half - 1)) / size
        return {"surplus": linear}, {"margin": margin, "erosion": erosion}
    if form == "power law" and firms > 1:
        elasticity, rivalry = rng.uniform(0.5, 1.5), rng.uniform(0.2, 2.5)
        level = earnings * half**rivalry / size**elasticity
        return {"surplus": power_law}, {
            "level": level,
            "elasticity": elasticity,
            "rivalry": rivalry,
        }
    last = int(rng.integers(1, firms + 1)) if form == "tied" else firms
    k = np.cumprod(rng.uniform(rng.uniform(0.4, 1), 1.1, last))
    k *= earnings * half / k[min(int(half), last) - 1] / size
    return {"tied_above": last}, {f"k_{n}": value for n, value in enumerate(k, start=1)}


def _static(
    rng: np.random.Generator, solved: free_entry.Equilibrium, markets: pd.DataFrame
) -> pd.DataFrame:
    """Firms enter an empty market while their surplus exceeds a lognormal cost.

    Without sunk costs or a future, firms need another size of market to enter. So demand is moved
    off the grid, to around the size at which half of them do.
    """
    model, params = solved.model, solved.params
    firms, grid = np.arange(1, model.max_firms + 1), model.demand_grid
    middling = solved.surplus[(model.max_firms - 1) // 2, len(grid) // 2]
    demand = markets["demand"].to_numpy() * rng.lognormal(-np.log(middling), 0.3, MARKETS)
    game = primitives(model)
    tables = [
        game.surplus.table(own, firms, demand) for own in game.split(params.to_numpy()).surplus
    ]
    west = (markets["region"] == "west").to_numpy() if model.groups else False
    surplus = np.where(west, tables[-1], tables[0])
    if model.covariates:
        surplus = surplus * np.exp(params["trait"] * markets["trait"].to_numpy())
    cost = rng.lognormal(0, params["shock_scale"], MARKETS)
    return markets.assign(market=markets.index, demand=demand, firms=(surplus > cost).sum(axis=0))

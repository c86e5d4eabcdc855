"""Random games of discrete choice, each simulated and then fitted by every method."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.recovery.sweep import Design
from pygames import MarkovChain, choice
from pygames.choice.estimation import METHODS
from pygames.choice.model import Model
from pygames.choice.situation import Situation

Drawn = tuple[Model, dict[str, float]]
# A logit shock's standard deviation is 1.8 times a probit's, and payoffs are drawn in proportion.
SCALES = {"logit": 1.0, "probit": 0.55}


def draw(rng: np.random.Generator) -> Design:
    kind = str(rng.choice(list(KINDS), p=[0.25, 0.2, 0.15, 0.15, 0.1, 0.15]))
    settings = {
        "kind": kind,
        "discount": float(rng.choice([0, rng.uniform(0, 0.9), 0.9, 0.95, 0.99])),
        "shocks": "logit" if kind == "formats" else str(rng.choice(list(SCALES))),
        "competition": _log_uniform(rng, 0.2, 5),
        "entry_cost": _log_uniform(rng, 0.3, 8),
        "share_active": rng.uniform(0.1, 0.9),
        "people": float(rng.choice([1, 1, 1000])),  # the unit of market size
    }
    model, truth = KINDS[kind](rng, settings)
    if kind == "duopoly":  # the data are as likely to come from an unstable equilibrium as any
        found = choice.equilibria(model, truth, starts=12, seed=rng)
        played = found[rng.integers(len(found))]
    else:
        played = choice.solve(model, truth)
    periods = int(rng.choice([5, 10] if kind == "mixture" else [1, 5, 10]))
    rows = _log_uniform(rng, 30_000, 60_000 if kind == "mixture" else 300_000)
    panel = choice.simulate(played, markets=int(rows / periods), periods=periods, seed=rng)
    settings |= {"states": len(model.states), "rows": len(panel), "periods": periods}
    methods = {"mixture": "npl"} if kind == "mixture" else {name: name for name in METHODS}
    fits = {name: partial(choice.estimate, model, panel, each) for name, each in methods.items()}
    if kind != "mixture":  # frequencies may be thin, and a logit too rigid
        for stage in ["frequency", "logit"]:
            fits[f"two_step, {stage}"] = partial(fits["two_step"], first_stage=stage)
    return Design(settings, truth, fits, {"market_size": 1 / settings["people"]})


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _sizes(rng: np.random.Generator, points: int, people: float) -> MarkovChain:
    """Sizes 1, 2, ... times `people`, which move to a neighbour rarely or often."""
    moves = _log_uniform(rng, 0.02, 0.3) * (np.eye(points, k=1) + np.eye(points, k=-1))
    return MarkovChain(people * np.arange(1, points + 1), moves + np.diag(1 - moves.sum(axis=1)))


def _entry(
    rng: np.random.Generator, settings: dict[str, Any], players: int, points: int, anonymous: bool
) -> tuple[choice.Game, dict[str, float]]:
    """A firm about breaks even in a middling market with `share_active` of its rivals in it."""
    game = choice.entry_game(
        players=players,
        market_size=_sizes(rng, points, settings["people"]),
        discount=settings["discount"],
        shocks=settings["shocks"],
        anonymous=anonymous,
    )
    share, slope, patience = settings["share_active"], rng.uniform(0.3, 1.5), 1 - game.discount
    fixed = slope * (points + 1) / 2 - settings["competition"] * np.log1p(share * (players - 1))
    fixed -= patience * settings["entry_cost"] / 2 + (share - 0.5)
    truth = {name: fixed + rng.normal(scale=0.2) for name in game.parameters[:-3]}
    truth |= {"market_size": slope / settings["people"]}
    truth |= {name: settings[name] for name in ["competition", "entry_cost"]}
    return game, {name: SCALES[game.shocks] * value for name, value in truth.items()}


def _named(rng: np.random.Generator, settings: dict[str, Any]) -> Drawn:
    players = int(rng.integers(2, 5))
    return _entry(rng, settings, players, int(rng.integers(2, 8 - players)), anonymous=False)


def _anonymous(rng: np.random.Generator, settings: dict[str, Any]) -> Drawn:
    return _entry(rng, settings, int(rng.integers(2, 13)), int(rng.integers(2, 5)), anonymous=True)


def _duopoly(rng: np.random.Generator, settings: dict[str, Any]) -> Drawn:
    """Rivalry so strong that there are usually several equilibria."""
    settings |= {"competition": rng.uniform(4, 10), "share_active": rng.uniform(0.35, 0.5)}
    return _entry(rng, settings, 2, int(rng.integers(2, 4)), anonymous=False)


def _formats_profit(s: Situation) -> dict[str, Any]:
    return {
        "small_cost": -1 * (s.action == 1),
        "large_cost": -1 * (s.action == 2),
        "market_size": s.action * s.market_size / 2,
        "competition": -s.action * np.log1p(s.rivals(1) + 2 * s.rivals(2)) / 2,
        "entry_cost": -1 * ((s.action > 0) & (s.previous == 0)),
        "refit_cost": -1 * (s.action * s.previous == 2),
    }


def _formats(rng: np.random.Generator, settings: dict[str, Any]) -> Drawn:
    """A firm is out, small or large."""
    players = int(rng.integers(2, 5))
    entry, truth = _entry(rng, settings, players, 2 if players == 4 else 3, anonymous=True)
    game = replace(entry, actions=3, profit=_formats_profit, anonymous=players > 2)
    fixed = truth.pop("fixed_cost")
    truth |= {"small_cost": fixed / 2, "large_cost": fixed + rng.uniform(0, 0.5)}
    return game, truth | {"refit_cost": rng.uniform(0.2, 1) * truth["entry_cost"]}


def _kinds(rng: np.random.Generator, settings: dict[str, Any]) -> Drawn:
    """Towns and cities, which differ in their potential entrants and in how size moves."""
    town, truth = _entry(rng, settings, int(rng.integers(2, 5)), 3, anonymous=True)
    sizes = {"market_size": _sizes(rng, 3, 1.5 * settings["people"])}
    city = replace(town, players=town.players + int(rng.integers(1, 4)), exogenous=sizes)
    shares = {"town": 1, "city": _log_uniform(rng, 0.05, 1)}
    return choice.Markets({"town": town, "city": city}, shares=shares), truth


def _mixture(rng: np.random.Generator, settings: dict[str, Any]) -> Drawn:
    game, truth = _entry(rng, settings, int(rng.integers(2, 7)), 3, anonymous=True)
    spread = SCALES[game.shocks] * _log_uniform(rng, 0.2, 4)
    if rng.random() < 0.6:
        return choice.Mixture(game, types=int(rng.integers(2, 10))), truth | {"type_sd": spread}
    added = {"type_effect_2": 2 * spread, "type_share_2": rng.uniform(0.2, 0.8)}
    return choice.Mixture(game, types=2, distribution="free"), truth | added


KINDS: dict[str, Callable[[np.random.Generator, dict[str, Any]], Drawn]] = {
    "named": _named,
    "anonymous": _anonymous,
    "duopoly": _duopoly,
    "formats": _formats,
    "markets": _kinds,
    "mixture": _mixture,
}

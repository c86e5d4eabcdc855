"""Games of entry and exit drawn at random, each fitted by every method and by two other options.

Costs and the level of profit are set so that a market with the usual number of firms would roughly
have the exit rate that was drawn. With patient firms or frequent exit, that takes losses.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import pygames as pg
from benchmarks.recovery.sweep import Design
from pygames import turnover
from pygames.turnover import Cost

METHODS = ["gmm", "moments", "likelihood", "distance"]
# Each option is tried with one of the methods that take it.
OPTIONS: dict[str, tuple[Any, list[str]]] = {
    "transitions": ("structural", METHODS[1:]),
    "values": ("fixed_point", METHODS[1:]),
    "instruments": (["firms"], ["moments"]),
    "steps": (3, METHODS),
    "bandwidth": (0.05, METHODS),
    "without_entry": ("skip", ["moments", "distance"]),
}
ROWS, REPLICATIONS = 24_000, 20
SCALES = {1: 1.0, 2: 1.5}  # of profit and of exit costs, by location

# A family's draws at a scale of one, and the cost whose scale is a parameter.
FAMILIES: dict[str, tuple[Any, Any]] = {
    "exponential": (stats.expon(), turnover.exponential),
    "shifted gamma": (stats.gamma(2, loc=1), turnover.shifted_gamma),
    "lognormal": (
        stats.lognorm(0.7),
        lambda name, by=None: Cost(stats.lognorm, s=0.7, scale=name, by=by),
    ),
    "uniform": (stats.uniform(), lambda name: Cost(stats.uniform, scale=name)),
}


def draw(rng: np.random.Generator) -> Design:
    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def pick(*items: Any) -> Any:
        return items[rng.integers(len(items))]

    locations = pick(*[1] * 7, 2)
    settings = {
        "locations": locations,
        "discount": pick(0.0, rng.uniform(0.05, 0.8), *rng.uniform(0.8, 0.99, 5), 0.95, 0.99),
        "exit rate": between(0.01, 0.35),
        "firms": int(rng.integers(1, 7 if locations == 1 else 3)),
        "competition": between(0.2, 3),
        "money": between(1e-3, 1e6),
        "exogenous": pick("none", "demand", "demand", "demand", "demand and cost", "region"),
        "exit": pick(*["exponential"] * 8, "lognormal", "uniform"),
        "leaving": pick("scrap_value", "scrap_value", "fixed_cost"),
        "entry": pick("exponential", "exponential", "shifted gamma", "lognormal", "normal"),
        "pool": pick("number", "number", "random", "observed"),
        "profit": pick("known", "known", "known", "overhead", "competition"),
        "start": pick("steady", "steady", "steady", "empty"),
        "periods": pick(4, 8, 20),
    }
    if settings["discount"] == 0:  # a myopic firm enters only if that costs less than nothing
        settings["entry"] = "normal"
    elif locations == 2:
        settings["entry"] = pick("exponential", "premium", "premium")
    if locations == 2 and settings["exogenous"] != "none":  # more would only take longer
        settings["exogenous"] = "demand"
    model, truth, fixed, unit = _game(settings, _exogenous(settings["exogenous"], rng))
    solved, markets = turnover.solve(model, truth), ROWS // settings["periods"]
    start = None
    if settings["start"] == "empty":
        start = turnover.simulate(solved, markets=markets, periods=1, seed=rng)
        start[list(start.filter(like="firms"))] = 0
    panel = turnover.simulate(
        solved, markets=markets, periods=settings["periods"], seed=rng, start=start
    )
    if settings["pool"] == "observed":
        model = replace(model, potential_entrants="observed")

    def fit(method: str, **options: Any) -> pg.Estimate:
        # The mean rates are too few for a parameter of profit, or for a cost's second.
        if method == "moments" and (fixed or "spread_1" in truth):
            options["instruments"] = list(model.states)
        options |= {"fixed": fixed, "replications": REPLICATIONS}
        return turnover.estimate(model, panel, method, **options)

    fits = {method: partial(fit, method) for method in METHODS}
    for name in rng.choice(list(OPTIONS), 2, replace=False).tolist():
        value, methods = OPTIONS[name]
        if name == "instruments":
            value = list(model.states)
        settings[f"{name} with"] = method = pick(*methods)
        fits[f"{name}="] = partial(fit, method, **{name: value})
    return Design(settings, truth, fits, unit)


def _exogenous(kind: str, rng: np.random.Generator) -> dict[str, Any]:
    def chain(levels: int) -> pg.MarkovChain:
        moves = rng.uniform(0.03, 0.25) * (np.eye(levels, k=1) + np.eye(levels, k=-1))
        spread = rng.uniform(0.1, 0.5)
        values = np.linspace(1 - spread, 1 + spread, levels)
        return pg.MarkovChain(values, moves + np.diag(1 - moves.sum(axis=1)))

    demand = {"demand": chain(int(rng.integers(2, 8)))}
    more = {"demand and cost": {"cost": chain(2)}, "region": {"region": {1: 0.7, 2: 0.3}}}
    return {} if kind == "none" else demand | more.get(kind, {})


def _game(
    settings: dict[str, Any], exogenous: dict[str, Any]
) -> tuple[turnover.Model, dict[str, float], dict[str, float], dict[str, float]]:
    """The model, the truth, the parameters to hold, and an ordinary size for each."""
    discount, rate, usual = settings["discount"], settings["exit rate"], settings["firms"]
    money, places = settings["money"], range(1, settings["locations"] + 1)
    draws, leaving = FAMILIES[settings["exit"]]
    value = draws.isf(rate)
    option = (1 - rate) * value + draws.expect(lb=value)
    option -= draws.mean() * (settings["leaving"] == "fixed_cost")
    level = money * (value - discount * option)
    slope = money * settings["competition"] * value * (1 - discount * (1 - rate))

    def profit(s: Any, k: int) -> Any:
        counts = [s.firms] if len(places) == 1 else [s.firms_1, s.firms_2]
        crowd = counts[k - 1] + 0.3 * (sum(counts) - counts[k - 1] - usual * (len(places) - 1))
        size = getattr(s, "demand", 1) / getattr(s, "cost", 1)
        varying = size * (2 + usual) / (2 + crowd) - 1
        if settings["profit"] == "known":
            return SCALES[k] * (level + slope * varying)
        terms = {"known": slope * (varying + 1), "overhead": -1}
        if settings["profit"] == "competition":
            terms = {"known": level + slope * (size - 1), "competition": varying + 1 - size}
        return {name: SCALES[k] * term for name, term in terms.items()}

    truth = {f"exit_{k}": SCALES[k] * money for k in places}
    unit = dict.fromkeys(truth, 0.0)
    fixed = {} if settings["profit"] == "known" else {"known": 1.0}
    if fixed:
        name = settings["profit"]
        truth[name] = slope - level if name == "overhead" else slope
        unit[name] = max(slope, abs(level))

    pool = max(2, int(np.ceil(2.5 * usual * rate * len(places))))
    chance, prize = usual * rate / pool, money * discount * value
    entry: Any = []
    extra = None
    if settings["entry"] == "premium":  # half of the entrants pay it
        draws, cost = FAMILIES["shifted gamma"]
        entry, extra = cost("entry_1"), [None, cost("premium")]
        truth["entry_1"] = draws.ppf(2 * chance) / prize
        truth["premium"] = draws.median() / ((SCALES[2] - 1) * prize)
    for k in [] if extra else places:
        if settings["entry"] == "normal":
            # With no prize, entry shows only the mean in units of the spread.
            spread: Any = f"spread_{k}" if discount else money
            entry.append(Cost(stats.norm, loc=f"entry_{k}", scale=spread))
            truth[f"entry_{k}"] = prize - money * stats.norm.ppf(chance)
            truth |= {spread: money} if discount else {}
            unit[f"entry_{k}"] = money
            continue
        draws, cost = FAMILIES[settings["entry"]]
        names = {1: f"entry_{k}", 2: f"entry_{k}_dear"}
        grouped = "region" in exogenous
        entry.append(cost(names, by="region") if grouped else cost(names[1]))
        for name, markup in zip(names.values(), [1, 1.2][: 1 + grouped], strict=False):
            scale = markup * SCALES[k] * prize / draws.ppf(chance)
            truth[name] = 1 / scale if cost is turnover.shifted_gamma else scale
    pools = {
        "number": pool,
        "random": {pool - 1: 0.3, pool: 0.4, pool + 1: 0.3},
        "observed": lambda s: pool - 0.5 + 0 * next(iter(vars(s).values())),
    }
    limit = 2 * usual + 8 // len(places)
    model = turnover.Model(
        profit=lambda s: profit(s, 1) if len(places) == 1 else [profit(s, k) for k in places],
        max_firms=[limit] * len(places),
        discount=discount,
        potential_entrants=pools[settings["pool"]],
        entry_cost=entry,
        extra_entry_cost=extra,
        exogenous=exogenous,
        **{settings["leaving"]: [leaving(f"exit_{k}") for k in places]},
    )
    return model, truth | fixed, fixed, dict.fromkeys(truth, 0.0) | unit

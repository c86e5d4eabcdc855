"""Simulate the two untidy files of "Your own data". Run it from the repository's root."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

import pygames as pg
from pygames import choice

FOLDER = Path("pygames/data/examples")
TRUTH = {"fixed_cost": 2.6, "market_size": 1.5, "competition": 1.5, "entry_cost": 4.0}
TOWNS, YEARS, PLAYERS = 400, 12, 5
NAMES = ["Central", "del Peñón", "García", "La Estación", "Muñoz", "Plaza", "San José", "Sol"]
rng = np.random.default_rng(0)

# Log population, in thousands, is a random walk on a fine grid.
grid = np.linspace(np.log(1.5), np.log(20), 40)
edges = np.r_[-np.inf, (grid[1:] + grid[:-1]) / 2, np.inf]
size = pg.MarkovChain(grid, np.diff(ndtr((edges - grid[:, None]) / 0.05)))
game = choice.entry_game(players=PLAYERS, market_size=size, discount=0.95, anonymous=True)
panel = choice.simulate(choice.solve(game, TRUTH), markets=TOWNS, periods=YEARS, seed=rng)
codes = np.sort(rng.choice(np.arange(1001, 20_000), TOWNS, replace=False))
panel["town"] = [f"{code:05}" for code in codes[panel["market"] - 1]]
panel["year"] = 2010 + panel["period"]

# Give the firms names. One that closes is listed once more, as not open.
records = []
for town, history in panel.groupby("town"):
    names = iter(f"{name} {k}".removesuffix(" 1") for k in (1, 2, 3) for name in NAMES)
    active = [next(names) for _ in range(history["incumbents"].iloc[0])]
    for year, entrants, exits in history[["year", "entrants", "exits"]].to_numpy():
        closed = [active.pop(rng.integers(len(active))) for _ in range(exits)]
        active += [next(names) for _ in range(entrants)]
        for name in active + closed:
            records.append([town, f"31.12.{year}", name, "Yes" if name in active else "No"])
register = pd.DataFrame(records, columns=["Town code ", "DATE", "Pharmacy", "Open?"])
register.loc[rng.choice(len(register), 12, replace=False), "Open?"] = "(D)"
register = register.sort_values(["DATE", "Pharmacy", "Town code "])

panel["people"] = [f"{1000 * np.exp(x):,.0f}".replace(",", ".") for x in panel["market_size"]]
towns = panel.pivot(index="town", columns="year", values="people").add_prefix("Pop ")

files = {
    "simulated_pharmacies.csv": (
        "Register of pharmacies (SIMULATED: no town or firm is real)\n\n"
        + register.to_csv(sep=";", index=False, lineterminator="\n")
        + "\n(D) Withheld at the owner's request.\nSource: simulated with pygames.\n"
    ).encode("cp1252"),
    "simulated_towns.csv": (
        "Population by town (SIMULATED)\n"
        + towns.rename_axis("Town code").to_csv(sep=";", lineterminator="\n")
    ).encode("utf-8-sig"),
}
for name, content in files.items():
    (FOLDER / name).write_bytes(content)

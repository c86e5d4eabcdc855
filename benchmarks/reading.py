"""CPU time and peak memory of reading and estimating: `python benchmarks/reading.py 1000000`.

Each family is measured in a new process, on a simulated CSV file with that many rows. Reading is
also compared with `pandas.read_csv`, by the least CPU time of three turns each.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pygames as pg
from pygames import choice, free_entry, turnover

PERIODS = 10
SIZE = pg.MarkovChain([1, 2.5, 4], [[0.8, 0.2, 0], [0.1, 0.8, 0.1], [0, 0.2, 0.8]])
FAMILIES = {
    "choice": (
        choice,
        choice.entry_game(players=2, market_size=SIZE, discount=0.9),
        [2.5, 2.2, 1, 1, 2],
    ),
    "turnover": (turnover, turnover.cournot_model(), [0.3, 0.75]),
    "free_entry": (
        free_entry,
        free_entry.Model(max_firms=2, demand_grid=np.geomspace(0.5, 5, 50), discount=0.9),
        [1.8, 1.4, 5, 1, 0, 0.1],
    ),
}


def simulated(name: str, rows: int) -> pd.DataFrame:
    if name == "records":  # two firms, each listed in every period
        panel = simulated("choice", rows // 2).rename(columns={"action_1": "a", "action_2": "b"})
        return panel.melt(["market", "period"], ["a", "b"], "firm", "action")
    if name == "text ids":
        panel = simulated("free_entry", rows)
        return panel.assign(market="Town " + panel["market"].astype(str))
    family, model, values = FAMILIES[name]
    solved = family.solve(model, dict(zip(model.parameters, values, strict=True)))
    return family.simulate(solved, markets=rows // PERIODS, periods=PERIODS, seed=0)


def use(name: str, panel: pd.DataFrame) -> None:
    if name == "records":
        pg.reshape_firms(panel, "incumbents")
    else:
        family, model, _ = FAMILIES["free_entry" if name == "text ids" else name]
        assert family.estimate(model, panel).converged


def seconds(read: Callable[[Path], object], path: Path) -> float:
    start = time.process_time()
    read(path)
    return time.process_time() - start


def measure(name: str, path: Path) -> None:
    use(name, simulated(name, 50_000))  # so that compiling is not timed
    read_panel = partial(pg.read_panel, firm="firm" if name == "records" else None)
    start = os.times()
    panel = read_panel(path)
    read = os.times()
    use(name, panel)
    end, peak = os.times(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    turns = [[seconds(each, path) for each in (read_panel, pd.read_csv)] for _ in range(3)]
    ours, plain = np.min(turns, axis=0)
    print(
        f"{name}: {len(panel):,} rows, {path.stat().st_size / 1e6:.0f} MB; user time "
        f"{read.user - start.user:.1f} s to read, then {end.user - read.user:.1f} s; system time "
        f"{end.system - start.system:.1f} s; peak memory {peak / 1e9:.2f} GB; "
        f"read_panel takes {ours:.2f} s, {ours / plain:.1f} times pandas.read_csv's {plain:.2f} s",
        flush=True,
    )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", name, path, rows]:
            simulated(name, int(rows)).to_csv(path, index=False)
        case ["measure", name, path, _]:
            measure(name, Path(path))
        case [rows]:
            for name in [*FAMILIES, "text ids", "records"]:
                with tempfile.TemporaryDirectory() as folder:
                    for step in ("write", "measure"):
                        command = [sys.executable, __file__, step, name, f"{folder}/a.csv", rows]
                        subprocess.run(command, check=True)
        case _:
            sys.exit(__doc__)

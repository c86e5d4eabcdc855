"""Check a panel, and reduce it to counts of its distinct moves."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.data import panel as checked
from pygames.free_entry.demand import nearest_points
from pygames.free_entry.markets import Kinds, read_kinds
from pygames.free_entry.model import COLUMNS, Specification, warn_of_namesakes


@dataclass(frozen=True, eq=False)
class Cells:
    """The distinct rows of some columns of whole numbers."""

    columns: tuple[Integers, ...]
    counts: Floats
    of_move: Integers

    @classmethod
    def count(cls, *columns: Integers) -> "Cells":
        shape = [int(column.max()) + 1 for column in columns]
        codes, of_move, counts = np.unique(
            np.ravel_multi_index(columns, shape), return_inverse=True, return_counts=True
        )
        distinct = tuple(np.array(column) for column in np.unravel_index(codes, shape))
        return cls(distinct, counts.astype(float), of_move)


@dataclass(frozen=True, eq=False)
class Sample:
    """A move is a market's step from one period to the next."""

    kinds: Kinds
    demand_moves: Cells  # demand before and after, as grid points
    firm_moves: Cells  # kind of market, the later demand, firms before and after
    market: Integers  # of each move
    unrounded_growth: Floats | None  # of log demand in each move; None if nothing was rounded
    notes: tuple[str, ...]


def read_firms(table: pd.DataFrame, most: int) -> Integers:
    firms = checked.read_counts(table, ["firms"])[:, 0]
    problem = f"There are more firms than the model's {most}"
    checked.refuse_rows(table, firms > most, ["firms"], problem, "Raise max_firms.")
    return firms


def read_sample(spec: Specification, panel: pd.DataFrame) -> Sample:
    checked.require_columns(panel, [*COLUMNS, *spec.traits])
    floats = len(panel) * (16 + 2 * len(spec.traits))
    checks.fits_in_memory(f"Counting {len(panel):,} rows", floats, "Use fewer markets.")
    lag = checked.lag_rows(panel)
    checked.require_lags(lag, "no entry or exit is observed")
    firms, point = read_firms(panel, spec.max_firms), nearest_points(panel, spec.grid)
    kinds, market = read_kinds(spec, panel), pd.factorize(panel["market"])[0]
    first_rows = np.unique(market, return_index=True)[1]
    checked.refuse_rows(
        panel,
        kinds.of_row != kinds.of_row[first_rows][market],
        spec.traits,
        "A covariate or group differs from the market's first row",
        "Firms in this model expect them never to change; use a first or a mean value.",
    )
    later = np.flatnonzero(lag != checked.NO_LAG)
    earlier, notes = lag[later], checked.gap_notes(len(panel) - len(later) - len(first_rows))
    if alone := int((np.bincount(market) == 1).sum()):
        notes.append(f"{alone:,} markets are seen only once, and so show no move.")
    demand, growth = checked.numbers(panel, "demand"), None
    if (shift := np.abs(spec.grid[point] / demand - 1).max()) > 1e-6:
        growth = np.log(demand[later] / demand[earlier])
        notes.append(f"Demand was moved to the nearest grid point, by at most {shift:.1%}.")
    notes += warn_of_namesakes(spec, panel)
    return Sample(
        kinds,
        Cells.count(point[earlier], point[later]),
        Cells.count(kinds.of_row[later], point[later], firms[earlier], firms[later]),
        market[later],
        growth,
        tuple(notes),
    )

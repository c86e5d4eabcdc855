"""Check a panel, and reduce it to counts of its distinct moves.

After that, the cost of a likelihood does not depend on the number of rows.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.core.errors import DataError
from pygames.data import panel as checked
from pygames.free_entry.model import COLUMNS, ModelPrimitives, warn_of_namesakes


class Kinds(NamedTuple):
    """The distinct kinds of market in a table. A kind is a group and a value of each covariate."""

    group: Integers
    covariates: Floats  # [kind, covariate]
    of_row: Integers  # the kind of each of the table's rows


class DistinctMoves(NamedTuple):
    """The distinct rows of some columns of whole numbers, which describe moves."""

    columns: tuple[Integers, ...]
    counts: Floats
    of_move: Integers  # which distinct row each of the panel's moves is


@dataclass(frozen=True, eq=False)
class Sample:
    """A move is a market's step from one period to the next."""

    kinds: Kinds
    demand_moves: DistinctMoves  # demand before and after, as grid points
    firm_moves: DistinctMoves  # kind of market, the later demand, firms before and after
    market: Integers  # of each move
    unrounded_growth: Floats | None  # of log demand in each move; None if nothing was rounded
    notes: tuple[str, ...]


def read_sample(game: ModelPrimitives, panel: pd.DataFrame) -> Sample:
    checked.require_columns(panel, [*COLUMNS, *game.traits])
    floats = len(panel) * (16 + 2 * len(game.traits))
    checks.fits_in_memory(f"Counting {len(panel):,} rows", floats, "Use fewer markets.")
    lag = checked.lag_rows(panel)
    checked.require_lags(lag, "no entry or exit is observed")
    firms, point = read_firms(panel, game.max_firms), nearest_points(panel, game.grid)
    kinds, market = read_kinds(game, panel), pd.factorize(panel["market"])[0]
    first_rows = np.unique(market, return_index=True)[1]
    checked.refuse_rows(
        panel,
        kinds.of_row != kinds.of_row[first_rows][market],
        game.traits,
        "A covariate or group differs from the market's first row",
        "Firms in this model expect them never to change; use a first or a mean value.",
    )
    later = np.flatnonzero(lag != checked.NO_LAG)
    earlier, notes = lag[later], checked.gap_notes(len(panel) - len(later) - len(first_rows))
    if alone := int((np.bincount(market) == 1).sum()):
        notes.append(f"{alone:,} markets are seen only once, and so show no move.")
    demand, growth = checked.numbers(panel, "demand"), None
    if (shift := np.abs(game.grid[point] / demand - 1).max()) > 1e-6:
        growth = np.log(demand[later] / demand[earlier])
        notes.append(f"Demand was moved to the nearest grid point, by at most {shift:.1%}.")
    notes += warn_of_namesakes(game, panel)
    return Sample(
        kinds,
        _distinct(point[earlier], point[later]),
        _distinct(kinds.of_row[later], point[later], firms[earlier], firms[later]),
        market[later],
        growth,
        tuple(notes),
    )


def _distinct(*columns: Integers) -> DistinctMoves:
    shape = [int(column.max()) + 1 for column in columns]
    codes, of_move, counts = np.unique(
        np.ravel_multi_index(columns, shape), return_inverse=True, return_counts=True
    )
    return DistinctMoves(np.unravel_index(codes, shape), counts.astype(float), of_move)


def read_firms(table: pd.DataFrame, most: int) -> Integers:
    firms = checked.read_counts(table, ["firms"])[:, 0]
    problem = f"There are more firms than the model's {most}"
    checked.refuse_rows(table, firms > most, ["firms"], problem, "Raise max_firms.")
    return firms


def read_kinds(game: ModelPrimitives, table: pd.DataFrame) -> Kinds:
    if not game.traits:
        return Kinds(np.zeros(1, dtype=int), np.zeros((1, 0)), np.zeros(len(table), dtype=int))
    checked.require_columns(table, game.traits)
    columns: list[Any] = [np.zeros(len(table))]
    if game.groups:
        columns = [checked.label_positions(table, game.group_column, list(game.groups))]
    columns += [_covariate(table, name) for name in game.covariates]
    kinds, of_row = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
    return Kinds(kinds[:, 0].astype(int), kinds[:, 1:], of_row.ravel())


def _covariate(table: pd.DataFrame, name: str) -> Floats:
    entries = table[name].dropna()
    if entries.dtype.kind == "O" and len(entries):
        entries = entries.astype(object)
        if (
            isinstance(entries.iloc[0], str)
            and pd.to_numeric(entries, errors="coerce").isna().all()
        ):
            raise DataError(
                f"The covariate {name!r} holds labels, such as {entries.iloc[0]!r}. Turn it into "
                "dummies with pandas.get_dummies(..., drop_first=True), or name it in groups= to "
                "give each label its own surplus."
            )
    return checked.numbers(table, name)


def nearest_points(panel: pd.DataFrame, grid: Floats) -> Integers:
    """The grid point nearest, in levels, to each row's demand."""
    demand = checked.numbers(panel, "demand")
    least, most = grid[0] * np.sqrt(grid[0] / grid[1]), grid[-1] * np.sqrt(grid[-1] / grid[-2])
    checked.refuse_rows(
        panel,
        (demand < least) | (demand > most),
        ["demand"],
        f"Demand is outside the model's grid, from {grid[0]:.6g} to {grid[-1]:.6g},",
        "Give it in levels and in the grid's units, or build the model with Model.from_panel.",
    )
    return np.searchsorted((grid[:-1] + grid[1:]) / 2, demand)

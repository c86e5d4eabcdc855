"""Check a panel, and reduce it to the choices made at each structure."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.core.errors import DataError
from pygames.data import panel as checked
from pygames.investment.model import Model
from pygames.investment.states import deciding, falling


@dataclass(frozen=True, eq=False)
class Sample:
    """A move is a market's step from one period to the next. Firms are in falling order."""

    states: Integers  # [structure, firm]: those from which a move is seen
    origin: Integers  # [move]: the panel's row that it starts from
    row: Integers  # [move]: its structure
    market: Integers  # [move], numbered from 0
    active: Floats  # [move, firm]: 1 if the firm stayed, or the entrant came
    invested: Floats  # [move, firm]
    notes: tuple[str, ...]

    @property
    def markets(self) -> int:
        return int(self.market.max()) + 1

    def totals(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Decisions, those to be active, and the investment made, by ``[structure, firm]``.

        Each market counts `weights` times. Firms at one level pool their totals.
        """
        each, size, deciders = weights[self.market], len(self.states), deciding(self.states)
        seen = np.bincount(self.row, each, size)[:, None] * deciders
        active, invested = (
            np.column_stack([np.bincount(self.row, each * column, size) for column in array.T])
            for array in (self.active, self.invested)
        )
        alike = (self.states[:, :, None] == self.states[:, None, :]) * deciders[:, None]
        pooled = np.einsum("sfg,ksg->ksf", alike, [seen, active, invested]) * deciders
        return pooled[0], pooled[1], pooled[2]


def columns(name: str, firms: int) -> list[str]:
    return [f"{name}_{firm}" for firm in range(1, firms + 1)]


def read_levels(model: Model, panel: pd.DataFrame) -> Integers:
    names = columns("level", model.max_firms)
    checked.require_columns(panel, names)
    if (extra := f"level_{model.max_firms + 1}") in panel:
        raise DataError(
            f"The data have a column {extra!r}, but the model has max_firms={model.max_firms}. "
            "Raise max_firms, so that no firm is left out."
        )
    return checked.read_codes(panel, names, model.levels + 1)


def read_sample(model: Model, panel: pd.DataFrame) -> Sample:
    spent = columns("investment", model.max_firms)
    checked.require_columns(panel, ["market", "period", *columns("level", model.max_firms), *spent])
    what, floats = f"Estimating on {len(panel):,} rows", 7 * len(panel) * (model.max_firms + 1)
    checks.fits_in_memory(what, floats, "Use a sample of the markets.")
    lag = checked.lag_rows(panel)
    checked.require_lags(lag, "no entry or exit is observed")
    levels = read_levels(model, panel)
    invested = np.column_stack([checked.numbers(panel, name) for name in spent])
    later = np.flatnonzero(lag != checked.NO_LAG)
    earlier = lag[later]
    _refuse_impossible(model, panel, levels, invested, earlier, later)

    before, after = levels[earlier], levels[later]
    order = np.argsort(-before, axis=1, kind="stable")
    sorted_levels = falling(before)
    active = np.take_along_axis((before > 0) & (after > 0), order, axis=1)
    entered = ((before == 0) & (after > 0)).any(axis=1, keepdims=True)
    active |= entered & deciding(sorted_levels) & (sorted_levels == 0)
    states, row = np.unique(sorted_levels, axis=0, return_inverse=True)

    market, labels = pd.factorize(panel["market"])
    moving = np.unique(market[later], return_inverse=True)[1]
    notes = checked.gap_notes(len(panel) - len(later) - len(labels))
    if alone := int((np.bincount(market) == 1).sum()):
        notes.append(f"{alone:,} markets are seen only once, and so show no move.")
    invested = np.take_along_axis(invested[earlier], order, axis=1)
    return Sample(
        states, earlier, row.ravel(), moving, active.astype(float), invested, tuple(notes)
    )


def _refuse_impossible(
    model: Model,
    panel: pd.DataFrame,
    levels: Integers,
    invested: Floats,
    earlier: Integers,
    later: Integers,
) -> None:
    """Refuse what the model's rules forbid at any parameters, and so is likely a coding error."""
    names, spent = (columns(name, model.max_firms) for name in ("level", "investment"))
    checked.refuse_rows(
        panel,
        ((invested < 0) | ((invested > 0) & (levels == 0))).any(axis=1),
        names + spent,
        "Investment is negative, or is made where the level is 0,",
        "Give 0 where there is no firm.",
    )
    before, after = levels[earlier], levels[later]
    entered = (before == 0) & (after > 0)
    landings = [model.entry_level, max(model.entry_level - 1, 1)]

    def refuse(bad: np.ndarray, shown: list[str], problem: str, fix: str) -> None:
        rows = np.zeros(len(panel), dtype=bool)
        rows[earlier[bad]] = rows[later[bad]] = True
        checked.refuse_rows(panel, rows, shown, problem, fix)

    refuse(
        ((before > 0) & (after > 0) & (np.abs(after - before) > 1)).any(axis=1),
        names,
        "A firm moves more than one level",
        "Use a coarser ladder, and keep each firm in one column. An entrant takes a column that "
        "was 0 the period before.",
    )
    refuse(
        entered.sum(axis=1) > 1,
        names,
        "More than one firm enters",
        "The model has one entrant a period, so use shorter periods.",
    )
    refuse(
        (entered & ~np.isin(after, landings)).any(axis=1),
        names,
        f"A firm enters away from entry_level={model.entry_level} and the level below",
        "Change entry_level, or keep each firm in one column.",
    )
    refuse(
        ((after == 0) & (invested[earlier] > 0)).any(axis=1),
        names + spent,
        "A firm invests and is gone the next period",
        "In the model a firm that leaves invests nothing, so set that investment to 0.",
    )

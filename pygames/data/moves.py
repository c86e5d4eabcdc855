"""Count the anonymous firms that made each move, from an own state to an action, in each row.

The panel may hold those counts; incumbents, entrants and exits; a row for each firm; or a column
for each firm. Firms that are out and stay out are never needed, and are not counted.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pygames.core.arrays import Integers
from pygames.core.checks import listed
from pygames.core.errors import DataError, warn
from pygames.data.panel import (
    NO_LAG,
    lag_rows,
    read_codes,
    read_counts,
    refuse_rows,
    require_columns,
)

TURNOVER = ["incumbents", "entrants", "exits"]
MOVE = re.compile(r"from_(\d+)_to_(\d+)")


@dataclass(frozen=True, eq=False)
class MoveCounts:
    """How many firms made each move, in each market and period."""

    frame: pd.DataFrame  # a row for each market and period
    counts: Integers  # [row, own state, action]; that of 0 to 0 means nothing
    lag: Integers  # [row]: the same market's row one period earlier, or NO_LAG
    known: np.ndarray  # false in rows whose own states are unknown, which serve only as lags

    @property
    def firms_seen(self) -> Integers:
        return self.counts.sum(axis=(1, 2)) - self.counts[:, 0, 0]


def move_columns(levels: int, actions: int) -> list[str]:
    """The names ``from_0_to_1``, ``from_1_to_0``, ... of every move but that from 0 to 0."""
    return [f"from_{own}_to_{action}" for own, action in np.ndindex(levels, actions)][1:]


def as_columns(counts: Integers, as_turnover: bool) -> dict[str, Integers]:
    """The columns of a panel that holds ``counts[row, own state, action]``."""
    if as_turnover:
        columns = counts[:, 1].sum(axis=1), counts[:, 0, 1], counts[:, 1, 0]
        return dict(zip(TURNOVER, columns, strict=True))
    by_move = counts.reshape(len(counts), -1).T[1:]
    return dict(zip(move_columns(*counts.shape[1:]), by_move, strict=True))


def read_moves(
    panel: pd.DataFrame,
    shape: tuple[int, int] | None = None,
    own_name: str = "previous",
    market_columns: Sequence[str] = (),
) -> MoveCounts:
    """Count the moves in a panel of any of the four layouts.

    `shape` is the number of own states and of actions; without it, only 0 is told from the rest.
    `own_name` is the column of a firm's own state. `market_columns` describe a market in a period,
    and are kept in the result's frame.
    """
    require_columns(panel, ["market", "period", *market_columns])
    if "firm" in panel:
        return _from_records(panel, shape, own_name, market_columns)
    lag, known = lag_rows(panel), np.ones(len(panel), dtype=bool)
    if any(MOVE.fullmatch(str(name)) for name in panel):
        return MoveCounts(panel, _from_move_columns(panel, shape), lag, known)
    if "action_1" in panel:
        return _from_firm_columns(panel, lag, shape, own_name)
    if shape in (None, (2, 2)) and any(name in panel for name in TURNOVER):
        return MoveCounts(panel, _from_turnover(panel), lag, known)
    counts = TURNOVER if shape in (None, (2, 2)) else move_columns(*shape or (2, 2))
    raise DataError(
        f"For anonymous firms the panel needs the counts {listed(counts)}; or a row for each firm, "
        f"with 'firm' and 'action'. Its columns are {listed(panel.columns)}."
    )


def read_incumbents(frame: pd.DataFrame, levels: int, actions: int) -> Integers | None:
    """``[row, own state]`` if the table has a panel's counts; that of state 0 means nothing."""
    if any(MOVE.fullmatch(str(name)) for name in frame):
        return _from_move_columns(frame, (levels, actions)).sum(axis=2)
    if levels == 2 and "incumbents" in frame:
        return read_counts(frame, ["incumbents"]) * np.arange(2)
    return None


def _from_turnover(panel: pd.DataFrame) -> Integers:
    incumbents, entrants, exits = read_counts(panel, TURNOVER).T
    fix = "Incumbents are the firms active in the period before, and exits are among them."
    refuse_rows(panel, exits > incumbents, TURNOVER, "Exits exceed incumbents", fix)
    return np.column_stack([0 * exits, entrants, exits, incumbents - exits]).reshape(-1, 2, 2)


def _from_move_columns(panel: pd.DataFrame, shape: tuple[int, int] | None) -> Integers:
    found = {m[0]: (int(m[1]), int(m[2])) for m in map(MOVE.fullmatch, map(str, panel)) if m}
    levels, actions = shape or np.max(list(found.values()), axis=0) + 1
    columns = move_columns(levels, actions)
    if extra := [name for name in found if name not in [*columns, "from_0_to_0"]]:
        raise DataError(
            f"The panel has {listed(extra)}, but the game has {levels} own states and {actions} "
            "actions, counted from 0. Change the game, or recode the moves."
        )
    return np.pad(read_counts(panel, columns), [(0, 0), (1, 0)]).reshape(-1, levels, actions)


def _from_firm_columns(
    panel: pd.DataFrame, lag: Integers, shape: tuple[int, int] | None, own_name: str
) -> MoveCounts:
    levels, actions = shape or (None, None)
    action_columns = [name for name in panel if re.fullmatch(r"action_\d+", str(name))]
    own_columns = [name.replace("action", own_name) for name in action_columns]
    chosen, known = _read_choices(panel, action_columns, actions), np.ones(len(panel), dtype=bool)
    if own_name == "previous" and not any(name in panel for name in own_columns):
        known = lag != NO_LAG
        own = chosen[lag] * known[:, None]
    else:
        own = _read_choices(panel, own_columns, levels)
    row = np.arange(len(panel))[:, None]
    return MoveCounts(panel, _count_moves(len(panel), shape, row, own, chosen), lag, known)


def _from_records(
    panel: pd.DataFrame, shape: tuple[int, int] | None, own_name: str, market_columns: Sequence[str]
) -> MoveCounts:
    firm_lag = lag_rows(panel, within="firm")
    row = panel.groupby(["market", "period"], sort=False, observed=True).ngroup().to_numpy()
    first = np.unique(row, return_index=True)[1]
    for name in market_columns:
        value = pd.factorize(panel[name])[0]
        problem = f"Column {name!r} differs between the firms of one market and period"
        refuse_rows(panel, value != value[first[row]], ["firm", name], problem, "Give one value.")
    frame = panel.iloc[first][["market", "period", *market_columns]]
    return count_records(panel, firm_lag, frame, row, shape, own_name)


def count_records(
    records: pd.DataFrame,
    firm_lag: Integers,
    frame: pd.DataFrame,
    row: Integers,
    shape: tuple[int, int] | None = None,
    own_name: str = "previous",
) -> MoveCounts:
    """Count the moves in firms' records. A firm with no record in an observed period is out.

    `frame` has a row for each market and period that was observed. For each record, `row` is its
    position in `frame`, and `firm_lag` is the same firm's record one period earlier, or NO_LAG.
    """
    levels, actions = shape or (None, None)
    chosen, lag = _read_choices(records, ["action"], actions)[:, 0], lag_rows(frame)
    before = np.where(firm_lag != NO_LAG, chosen[firm_lag], 0)
    following = np.full(len(frame), NO_LAG)
    following[lag[lag != NO_LAG]] = np.flatnonzero(lag != NO_LAG)
    # A firm vanishes if it is active, and has no record in its market's next observed period.
    vanishes = (following[row] != NO_LAG) & (chosen > 0)
    vanishes[firm_lag[firm_lag != NO_LAG]] = False
    if own_name == "previous" and own_name not in records:
        counts = _count_moves(len(frame), shape, row, before, chosen)
        counts += _count_moves(len(frame), shape, following[row[vanishes]], chosen[vanishes], 0)
        return MoveCounts(frame, counts, lag, lag != NO_LAG)

    own = _read_choices(records, [own_name], levels)[:, 0]
    if own_name == "previous":
        columns, fix = ["firm", "previous", "action"], "or drop it to have it taken from the lag."
        problem = "An active firm has no row in the next period"
        add = f"With a column 'previous', each exit needs a row with action 0. Add them, {fix}"
        refuse_rows(records, vanishes, columns, problem, add)
        problem = "Column 'previous' contradicts the action one period earlier"
        contradicts = (lag[row] != NO_LAG) & (own != before)
        refuse_rows(records, contradicts, columns, problem, f"Correct it, {fix}")
    counts = _count_moves(len(frame), shape, row, own, chosen)
    return MoveCounts(frame, counts, lag, np.ones(len(frame), dtype=bool))


def warn_if_never_out(records: pd.DataFrame) -> None:
    """Surveys code yes and no as 1 and 2, and any action but 0 counts as active."""
    found = pd.unique(read_counts(records, ["action"])[:, 0])
    if len(found) > 1 and found.min() > 0:
        warn(
            f"Column 'action' holds {listed(sorted(found.tolist())[:6])} and never 0, so every "
            "listed firm counts as active. If some of these mean that it is out, give "
            "reshape_firms the others in active=; if none does, give it them all.",
            UserWarning,
        )


def _read_choices(panel: pd.DataFrame, columns: list[str], levels: int | None) -> Integers:
    """Own states or actions, from 0 to `levels` - 1; without `levels`, 1 for any but 0."""
    require_columns(panel, columns)
    if levels is None:
        return np.minimum(read_counts(panel, columns), 1)
    return read_codes(panel, columns, levels)


def _count_moves(
    rows: int, shape: tuple[int, int] | None, row: Integers, own: Integers, action: Integers | int
) -> Integers:
    """``[row, own state, action]``, from each firm's row, own state and action."""
    levels, actions = shape or (2, 2)
    move = np.asarray((row * levels + own) * actions + action, dtype=np.int64)
    return np.bincount(move.ravel(), minlength=rows * levels * actions).reshape(rows, levels, -1)

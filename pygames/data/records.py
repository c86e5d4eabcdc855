"""Reshape a row for each firm into a row for each market and period."""

import re
from collections.abc import Hashable, Sequence
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import checks, errors, progress
from pygames.core.arrays import Integers
from pygames.core.errors import DataError, ModelError
from pygames.data import panel as panels
from pygames.data.moves import as_columns, count_records, warn_if_never_out
from pygames.data.panel import NO_LAG

KEYS = ["market", "period"]
LADDER = ("level", "investment")
_ACTIVITY_NAME = re.compile(r"activ|open|status|operat|clos|alive", re.IGNORECASE)


@progress.shown("Reshaping")
def reshape_firms(
    records: pd.DataFrame,
    to: str,
    *,
    firms: Sequence[Hashable] | None = None,
    markets: pd.DataFrame | None = None,
    unlisted: str | None = None,
    missing: str = "refuse",
    active: Hashable | Sequence[Hashable] | None = None,
) -> pd.DataFrame:
    """Turn a row for each firm into the row for each market and period that an estimator reads.

    A firm is active in a period if it has a row, unless the row's ``action`` is 0. A firm with no
    row in an observed period is out. No entry or exit is counted across a gap. A market or firm
    written both as ``7`` and as ``7.0`` is one; labels that differ only in case, spaces or leading
    zeros are kept apart, with a warning.

    Parameters
    ----------
    records
        With the columns ``market``, ``period`` and ``firm``, and perhaps ``action``. A column
        ``previous`` is checked against the lag. Any other column must describe the market, and is
        carried over.
    to
        - ``"actions"``: ``action_1``, ``action_2``, ..., for named firms in :mod:`pygames.choice`.
        - ``"incumbents"``: ``incumbents``, who were active one period earlier, and the ``entrants``
          and ``exits`` *since* then, for anonymous firms in :mod:`pygames.choice`. Without
          ``previous``, a market's first period, and any after a gap, has no row.
        - ``"firms"``: the active ``firms``, and the ``entrants`` and ``exits`` *before the next*
          period, which are NaN if that is not observed. For :mod:`pygames.turnover` and
          :mod:`pygames.free_entry`.
        - ``"levels"``: ``level_1``, ``investment_1``, ..., from the records' own ``level`` and
          ``investment``, for :mod:`pygames.investment`. There are as many columns as the most
          firms and entrants in one period, so set ``max_firms`` to that.
    firms
        For ``"actions"``: every firm's label, in the order that numbers them.
    markets
        A row for each market and period that was observed, with any variables to join. Those
        without records had no firm. Only this can bring in a market that never has one. List only
        what the records cover: a period with no record in any market is refused.
    unlisted
        Without ``markets``: whether a market with no record in one of the data's periods was
        ``"empty"`` then, or ``"unobserved"``. If that happens you must say, since leaving out empty
        periods loses every first entry and last exit.
    missing
        ``"refuse"`` a missing value; or ``"drop"`` the market's whole period, which makes a gap,
        and warn with the count. That is also in the result's ``attrs["dropped"]``.
    active
        The value of ``action``, or a list of those, that means active, if 0 is not the one that
        means out: ``1`` where 1 is yes and 2 is no, or ``"open"``. Any other is out. With
        ``"actions"`` they are numbered from 1 in this order. Without it, a column that has several
        values and no 0 brings a warning.

    Examples
    --------
    >>> import pandas as pd
    >>> import pygames as pg
    >>> records = pd.DataFrame({"market": "a", "period": [1, 2, 2, 3], "firm": list("xxyz")})
    >>> pg.reshape_firms(records, "incumbents")
      market  period  incumbents  entrants  exits
    0      a       2           1         1      0
    1      a       3           2         1      2
    >>> pg.reshape_firms(records, "firms")
      market  period  firms  entrants  exits
    0      a       1      1       1.0    0.0
    1      a       2      2       1.0    2.0
    2      a       3      1       NaN    NaN
    """
    checks.one_of("to", to, ["actions", "incumbents", "firms", "levels"])
    checks.one_of("missing", missing, ["refuse", "drop"])
    if (to == "actions") == (firms is None):
        raise ModelError("firms=, the labels in order, is needed with 'actions' and only with it.")
    panels.require_columns(records, [*KEYS, "firm", *(LADDER if to == "levels" else ())])
    progress.report(f"checking {len(records):,} records")
    records = records.assign(**{name: _one_spelling(records, name) for name in ("market", "firm")})
    panels.lag_rows(records, within="firm")  # for its checks on labels and periods
    if active is not None:
        records = _recode_actions(records, active)
    records = records.assign(period=panels.numbers(records, "period").astype(np.int64))

    # From here on, `frame` has a row for each market and period, in order, and `row` is each
    # record's position in it. The columns that describe a market move from the records to `frame`.
    frame = _observed_periods(records, markets, unlisted)
    row = _rows_in_frame(records, frame)
    firm_columns = ["firm", "action", *(LADDER if to == "levels" else ["previous"])]
    frame = _with_market_columns(frame, records, row, firm_columns)
    records = records[[*KEYS, *(name for name in firm_columns if name in records)]]
    lost = _incomplete_periods(frame, records, row, missing)
    if lost.any():
        kept = ~lost[row]
        frame, records, row = frame[~lost], records[kept], (np.cumsum(~lost) - 1)[row[kept]]

    progress.report("counting firms")
    if to == "levels":
        columns, known = _ladder_columns(frame, records, row), np.ones(len(frame), dtype=bool)
    else:
        if "action" not in records:
            records = records.assign(action=1)
        elif active is None:
            _check_actions(records)
        # Counting checks the column 'previous', so it is done for "actions" too.
        columns, known = _count_columns(frame, records, row, to)
        if to == "actions":
            columns = _action_columns(len(frame), records, row, checks.name_list("firms", firms))
    if taken := [name for name in columns if name in frame]:
        raise DataError(f"The data already have a column {checks.listed(taken)}; rename it.")
    panel = frame[KEYS].assign(**columns).join(frame.drop(columns=KEYS))[known]
    panel = panel.reset_index(drop=True)
    panel.attrs = {"dropped": int(lost.sum())}
    return panel


def _one_spelling(records: pd.DataFrame, name: str) -> pd.Series:
    """The column, with the shortest spelling of each identifier that has several."""
    series = records[name]
    if series.dtype.kind != "O":
        return series
    codes, labels = pd.factorize(series)
    texts, plain = panels.labels_as_text(labels), panels.common_spellings(labels)
    for note in panels.label_warnings(texts if plain is None else plain.unique(), name):
        if note not in records.attrs.get("notes", ()):  # else read_panel has given this warning
            errors.warn(note, UserWarning)
    if plain is None:
        return series
    shortest = pd.Series(texts.str.len()).groupby(plain).transform("idxmin").to_numpy()
    return pd.Series(np.array([*labels[shortest], None], dtype=object)[codes], series.index)


def _recode_actions(records: pd.DataFrame, active: Hashable | Sequence[Hashable]) -> pd.DataFrame:
    """Number the values in `active` from 1, and make any other value 0."""
    panels.require_columns(records, ["action"])
    listed = list(active) if pd.api.types.is_list_like(active) else [active]  # type: ignore[arg-type]
    found = records["action"].dropna().unique().tolist()
    if not listed or any(value not in found for value in listed):
        raise ModelError(
            f"active must list values of the column 'action', which are "
            f"{checks.listed(found[:10])}; got {active!r}."
        )
    number = {value: k for k, value in enumerate(listed, start=1)}
    recoded = {
        name: records[name].astype(object).map(lambda x: number.get(x, 0), na_action="ignore")
        for name in ("action", "previous")
        if name in records
    }
    return records.assign(**{name: series.astype(float) for name, series in recoded.items()})


def _check_actions(records: pd.DataFrame) -> None:
    is_code = ~(pd.to_numeric(records["action"], errors="coerce").astype(float) >= 0).to_numpy()
    problem = "Column 'action' is not a whole number from 0"
    fix = "List the values that mean active in active=, and make any that means unknown NaN."
    panels.refuse_rows(records, is_code, ["firm", "action"], problem, fix)
    warn_if_never_out(records)


def _observed_periods(
    records: pd.DataFrame, markets: pd.DataFrame | None, unlisted: str | None
) -> pd.DataFrame:
    """A row for each market and period that was observed."""
    if markets is not None:
        if unlisted is not None:
            raise ModelError("markets= already says which periods were observed; drop unlisted=.")
        panels.require_columns(markets, KEYS)
        panels.lag_rows(markets)
        frame = markets.assign(period=panels.numbers(markets, "period").astype(np.int64))
        return frame.sort_values(KEYS, ignore_index=True)
    if unlisted is not None:
        checks.one_of("unlisted", unlisted, ["empty", "unobserved"])
    frame = records[KEYS].drop_duplicates()
    labels, periods = frame["market"].unique(), frame["period"].unique()
    if holes := len(labels) * len(periods) - len(frame):
        if unlisted is None:
            raise DataError(
                f"{holes:,} of the {holes + len(frame):,} market-periods have no record. Give "
                "unlisted='empty' if they had no firm, or unlisted='unobserved' if nobody looked; "
                "or list those that were observed in markets=."
            )
        if unlisted == "empty":
            checks.fits_in_memory("The panel", 20 * (holes + len(frame)), "Give markets=.")
            frame = pd.MultiIndex.from_product([labels, periods], names=KEYS).to_frame(index=False)
    return frame.sort_values(KEYS, ignore_index=True)


def _rows_in_frame(records: pd.DataFrame, frame: pd.DataFrame) -> Integers:
    """The position in `frame` of each record's market and period."""
    row = pd.MultiIndex.from_frame(frame[KEYS]).get_indexer(pd.MultiIndex.from_frame(records[KEYS]))
    fix = "Add it there, or lose these records. The text '01' is not '1', nor the number 1."
    panels.refuse_rows(records, row < 0, ["firm"], "markets= lacks the market and period", fix)
    # Populations often cover more years than a register, whose firms would all seem to enter.
    periods = np.setdiff1d(frame["period"].unique(), records["period"].unique())
    if len(periods):
        raise DataError(
            f"markets= has {len(periods):,} periods with no record in any market, such as "
            f"{checks.listed(periods[:5].tolist())}. If the records do not cover them, leave them "
            "out of markets=. If there was no firm anywhere, give each one record with action 0."
        )
    return row


def _with_market_columns(
    frame: pd.DataFrame, records: pd.DataFrame, row: Integers, firm_columns: Sequence[str]
) -> pd.DataFrame:
    """Add the records' other columns, on which the firms of a market and period must agree."""
    for name in records.columns.difference([*KEYS, *firm_columns], sort=False):
        if name in frame:
            raise DataError(f"Both the records and markets= have a column {name!r}; rename one.")
        series = records[name]
        shared = series.groupby(row).first().reindex(frame.index)
        codes = pd.Series(pd.factorize(series)[0])
        panels.refuse_rows(
            records,
            ((codes >= 0) & (codes != codes.groupby(row).transform("max"))).to_numpy(),
            ["firm", name],
            f"Column {name!r} differs between the firms of one market and period",
            "If it says whether a firm is active, call it 'action'. Otherwise the result has no "
            "place for it: leave it out, or sum it by market and period and give it in markets=.",
        )
        by_market = shared.groupby(frame["market"], observed=True)
        if "action" not in records and "level" not in firm_columns:
            _check_not_activity(series, by_market, row)
        if len(empty := frame.index.difference(pd.unique(row))):
            panels.refuse_rows(
                frame,
                frame.index.isin(empty) & (by_market.nunique().max() > 1),
                [],
                f"Column {name!r} is unknown, since no firm has a record,",
                "Give it in markets=, for every market and period, and not in the records.",
            )
            shared = by_market.transform("first")
        frame[name] = shared
    return frame


def _check_not_activity(series: pd.Series, by_market: Any, row: Integers) -> None:
    """A column of two values could agree within each market, and still mean activity."""
    values = series.dropna().unique().tolist()
    if len(values) != 2:
        return
    note = (
        f"Column {series.name!r} holds {' and '.join(sorted(map(repr, values)))}. If it says "
        "whether a firm is active, call it 'action', and give the value that means so in active=; "
        "if every listed firm is active, add a column action=1."
    )
    if set(values) == {0, 1}:
        raise DataError(note)
    # Rivals that agree in ten market-periods, and disagree in none, describe their market.
    could_be_own = (np.bincount(row) > 1).sum() < 10 and by_market.nunique().max() > 1
    if could_be_own or _ACTIVITY_NAME.search(str(series.name)):
        errors.warn(note, UserWarning)


def _incomplete_periods(
    frame: pd.DataFrame, records: pd.DataFrame, row: Integers, missing: str
) -> np.ndarray:
    """Which rows of `frame` to drop, because they or their records have a missing value."""
    lost = frame.isna().any(axis=1).to_numpy(copy=True)
    lost[row[records.isna().any(axis=1).to_numpy()]] = True
    if not lost.any():
        return lost
    if missing == "refuse" or lost.all():
        fix = "Fill them in, or give missing='drop' to leave out those markets' periods."
        for table in (records, frame):
            for name in table:
                absent, problem = table[name].isna().to_numpy(), f"Column {name!r} is missing"
                panels.refuse_rows(table, absent, ["firm", name], problem, fix)
    note = f"Dropped {lost.sum():,} of {len(lost):,} market-periods with a missing value."
    errors.warn(note, UserWarning)
    return lost


def _count_columns(
    frame: pd.DataFrame, records: pd.DataFrame, row: Integers, to: str
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The columns of ``"incumbents"``, or else of ``"firms"``; and the rows that have them."""
    moves = count_records(records, panels.lag_rows(records, within="firm"), frame, row)
    counts, lag = moves.counts, moves.lag
    if to == "incumbents":
        if not moves.known.any():
            panels.require_lags(lag, "no entry or exit is observed")
        return as_columns(counts, as_turnover=True), moves.known
    # These entrants and exits belong to the period before the one in which they are first seen.
    later = lag != NO_LAG
    entrants, exits = np.full((2, len(frame)), np.nan)
    entrants[lag[later]], exits[lag[later]] = counts[later, 0, 1], counts[later, 1, 0]
    columns = {"firms": counts[:, :, 1].sum(axis=1), "entrants": entrants, "exits": exits}
    return columns, np.ones(len(frame), dtype=bool)


def _action_columns(
    rows: int, records: pd.DataFrame, row: Integers, firms: list[str]
) -> dict[str, Integers]:
    """``action_1``, ``action_2``, ... in the order of `firms`, and ``previous_1``, ... if known."""
    if len(set(firms)) < len(firms):
        raise ModelError(f"firms must list each label once; got {checks.listed(firms)}.")
    number = pd.Index(firms).get_indexer(records["firm"])
    problem = f"Column 'firm' is not one of {checks.listed(firms)}"
    fix = "Correct it, or add it to firms=. Leaving those records out loses those firms."
    panels.refuse_rows(records, number < 0, ["firm"], problem, fix)
    columns: dict[str, Integers] = {}
    for stem in [name for name in ("action", "previous") if name in records]:
        table = np.zeros((len(firms), rows), dtype=np.int64)
        table[number, row] = panels.read_counts(records, [stem])[:, 0]
        columns |= {f"{stem}_{k}": column for k, column in enumerate(table, start=1)}
    return columns


def _ladder_columns(
    frame: pd.DataFrame, records: pd.DataFrame, row: Integers
) -> dict[str, np.ndarray]:
    """``level_k`` and ``investment_k``, where a firm keeps its k for as long as it lives.

    A life is a run of consecutive periods in which a firm is active. A later one may reuse its k.
    """
    level = panels.read_counts(records, ["level"])[:, 0]
    spent = panels.numbers(records, "investment")
    active = level > 0
    action = panels.read_counts(records, ["action"])[:, 0] if "action" in records else level
    panels.refuse_rows(
        records,
        ((action > 0) != active) | (~active & (spent != 0)),
        [name for name in ("firm", "action", *LADDER) if name in records],
        "The columns disagree on whether a firm is in the market",
        "Number levels from 1, and give a firm that is out level 0 and no investment.",
    )
    firm = pd.factorize(records["firm"])[0]
    kept = np.flatnonzero(active)[np.lexsort((row[active], firm[active]))]
    firm, row = firm[kept], row[kept]
    has_lag = panels.lag_rows(frame)[row] != panels.NO_LAG
    is_first = ~has_lag | (np.diff(firm, prepend=-1) != 0) | (np.diff(row, prepend=-1) != 1)
    life = np.cumsum(is_first) - 1
    # An entrant's column must be empty a period earlier, or it would seem to be the firm that left.
    column = _free_columns((row - has_lag)[is_first], row[is_first] + np.bincount(life) - 1)[life]

    columns: dict[str, np.ndarray] = {}
    for stem, values in zip(LADDER, (level, spent), strict=True):
        table = np.zeros((column.max(initial=0) + 1, len(frame)), dtype=values.dtype)
        table[column, row] = values[kept]
        columns |= {f"{stem}_{k}": each for k, each in enumerate(table, start=1)}
    return columns


def _free_columns(first: Integers, last: Integers) -> Integers:
    """Give each span of rows the first column that is free, which uses the fewest."""
    columns, busy_until = np.zeros(len(first), dtype=np.int64), dict[int, int]()
    for span in np.argsort(first, kind="stable"):
        columns[span] = free = next(k for k in count() if busy_until.get(k, -1) < first[span])
        busy_until[free] = last[span]
    return columns

"""Tabulate a panel's variables, turnover and transitions, in the layout of any family."""

import re

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.errors import DataError
from pygames.core.table import Table, number
from pygames.data import panel as panels
from pygames.data.moves import MOVE, read_moves, warn_if_never_out
from pygames.data.panel import NO_LAG

MOST_SHOWN = 300


def describe_panel(panel: pd.DataFrame, table: str = "variables", *, digits: int = 2) -> Table:
    """Descriptive statistics of a panel. No move is counted across a gap.

    Parameters
    ----------
    panel
        In the layout that any family's ``estimate`` reads. Locations are added together, and a firm
        is active unless its action or level is 0.
    table
        - ``"variables"``: the count, mean, spread and range of each column of numbers.
        - ``"turnover"``: entrants and exits, by the number of incumbents. If the panel has only
          ``firms``, they are its rises and falls.
        - ``"transitions"``: the share of moves from each number of firms to each other.
    digits
        Decimals shown.

    Examples
    --------
    >>> import pandas as pd
    >>> import pygames as pg
    >>> panel = pd.DataFrame({"market": "a", "period": [1, 2, 3, 4, 9], "firms": [1, 1, 2, 0, 5]})
    >>> pg.describe_panel(panel, "transitions")
    Shares of moves, from the number of firms in the row to that in the column
       moves     0     1     2
    --------------------------
    1      2  0.00  0.50  0.50
    2      1  1.00  0.00  0.00
    --------------------------
    Markets: 1. Periods: 1 to 9. Market-periods: 5. Gaps: 1.
    """
    checks.one_of("table", table, ["variables", "turnover", "transitions"])
    checks.whole_number("digits", digits, least=0)
    panels.require_columns(panel, ["market", "period", *panel])
    notes = [_extent_note(panel)]
    if table == "variables":
        title, numbers = "Variables", _variables(panel)
    else:
        moves, is_net = _entries_and_exits(panel)
        if moves[["incumbents", "firms"]].nunique().max() > MOST_SHOWN:
            raise DataError(f"The panel has over {MOST_SHOWN} numbers of firms: too many to list.")
        if table == "turnover":
            title, numbers = "Turnover, by the number of incumbents", _turnover(moves)
            notes += ["Entrants and exits are net changes in the number of firms."] * is_net
        else:
            title = "Shares of moves, from the number of firms in the row to that in the column"
            counts = moves.groupby(["incumbents", "firms"]).size().unstack(fill_value=0)
            numbers = counts.div(counts.sum(axis=1), axis=0)
            numbers.insert(0, "moves", counts.sum(axis=1))
    # A rare move's share is shown as 0.00, since powers of ten would hide the pattern.
    shown = numbers.round(digits) if table == "transitions" else numbers
    texts = shown.map(number, digits=digits)
    texts[texts.columns[0]] = numbers.iloc[:, 0].map("{:,}".format)
    return Table(title, numbers, texts, tuple(notes))


def _extent_note(panel: pd.DataFrame) -> str:
    if "firm" in panel:
        panels.lag_rows(panel, within="firm")
        panel = panel[["market", "period"]].drop_duplicates()
    lag, periods = panels.lag_rows(panel), panels.numbers(panel, "period")
    markets = panel["market"].nunique()
    return (
        f"Markets: {markets:,}. Periods: {periods.min():.0f} to {periods.max():.0f}. "
        f"Market-periods: {len(panel):,}. Gaps: {(lag == NO_LAG).sum() - markets:,}."
    )


def _variables(panel: pd.DataFrame) -> pd.DataFrame:
    names = [n for n in panel if n not in ("market", "period", "firm")]
    values = panel[[name for name in names if panel[name].dtype.kind in "biuf"]].astype(float)
    if values.empty:
        raise DataError("The panel has no column of numbers to describe.")
    numbers = values.agg(["count", "mean", "std", "min", "max"]).T.astype({"count": int})
    return numbers.rename(columns={"count": "rows", "std": "std. dev."})


def _turnover(moves: pd.DataFrame) -> pd.DataFrame:
    totals = moves.assign(moves=1).groupby(moves["incumbents"].to_numpy()).sum()
    totals.loc["all"] = totals.sum()
    return pd.DataFrame(
        {
            "moves": totals["moves"],
            "mean entrants": totals["entrants"] / totals["moves"],
            "mean exits": totals["exits"] / totals["moves"],
            "exit rate": totals["exits"] / totals["incumbents"],
        }
    )


def _entries_and_exits(panel: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """Incumbents, entrants, exits and the firms that result; and whether the flows are net."""

    def total(rows: pd.DataFrame, stem: str) -> np.ndarray:
        """The sum over locations, as of firms_1 and firms_2."""
        return panels.read_counts(rows, named[stem] or [stem]).sum(axis=1)

    if "level_1" in panel and not any(name in panel for name in ("action_1", "firms")):
        # A firm on a quality ladder is active unless its level is 0, as with an action.
        panel = panel.rename(columns=lambda name: re.sub(r"^level_", "action_", str(name)))
    named = {
        stem: [name for name in panel if re.fullmatch(rf"{stem}(_\d+)?", str(name))]
        for stem in ("firms", "entrants", "exits")
    }
    # A total beside its locations must not be added to them.
    named = {stem: [stem] if stem in names else names for stem, names in named.items()}
    if "firm" in panel and "action" not in panel:
        raise DataError(
            "These are firms' records without a column 'action'. Count their entrants and exits "
            "with pygames.reshape_firms, and describe its result."
        )
    flows = named["entrants"] + named["exits"]
    is_choice = any(n in ("firm", "incumbents", "action_1") or MOVE.match(str(n)) for n in panel)
    if is_choice or not named["firms"]:
        moves = read_moves(panel)
        if "firm" in panel:
            warn_if_never_out(panel)
        counts = moves.counts[moves.known]
        before = counts[:, 1:].sum(axis=(1, 2))
        entrants, exits = counts[:, 0, 1:].sum(axis=1), counts[:, 1:, 0].sum(axis=1)
    elif flows:
        rows = panel.dropna(subset=flows, how="all")
        before, entrants, exits = (total(rows, stem) for stem in named)
        fix = "Count firms at the start of the period, before its entrants and exits."
        panels.refuse_rows(rows, exits > before, named["firms"] + flows, "Exits exceed firms", fix)
    else:
        lag, firms = panels.lag_rows(panel), total(panel, "firms")
        before, after = firms[lag[lag != NO_LAG]], firms[lag != NO_LAG]
        entrants, exits = np.maximum(after - before, 0), np.maximum(before - after, 0)
    if not len(before):
        panels.require_lags(np.array([NO_LAG]), "no entry or exit is observed")
    table = pd.DataFrame({"incumbents": before, "entrants": entrants, "exits": exits})
    return table.assign(firms=before + entrants - exits), not (is_choice or flows)

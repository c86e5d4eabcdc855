"""A table of several estimates side by side, with their standard errors."""

from collections.abc import Mapping

import pandas as pd

from pygames.core.arrays import Params
from pygames.core.errors import ModelError
from pygames.core.estimate import Estimate
from pygames.core.table import Table, cells_of, number


def compare(*estimates: Estimate | Mapping[str, Estimate | Params], digits: int = 3) -> Table:
    """Set estimates side by side, with standard errors in parentheses.

    Parameters
    ----------
    *estimates
        Estimates, headed by their methods; or a dict from heading to estimate. A dict may also
        hold plain parameter values, such as true or published ones.
    digits
        Decimals shown. A number or a standard error that is too small for them gets more.

    Examples
    --------
    >>> import pygames as pg
    >>> fit = pg.Estimate({"entry": 4.1}, [[0.04]], method="example")
    >>> pg.compare({"true": {"entry": 4.0}, "ours": fit})
            true           ours
    ---------------------------
    entry  4.000  4.100 (0.200)
    ---------------------------
    Standard errors in parentheses.
    """
    columns = _by_heading(estimates)
    numbers, cells, footers = {}, {}, {}
    any_errors = any(isinstance(column, Estimate) for column in columns.values())
    notes = ["Standard errors in parentheses."] * any_errors
    for heading, column in columns.items():
        values = column.params if isinstance(column, Estimate) else pd.Series(column, dtype=float)
        numbers[heading, "estimate"] = values
        if not isinstance(column, Estimate):
            cells[heading] = values.map(lambda value: number(value, digits))
            continue
        numbers[heading, "std_error"] = errors = column.std_errors
        text = cells_of(pd.concat([values, errors], axis=1), digits, errors)
        text.loc[list(column.fixed), "std_error"] = "held"
        cells[heading] = text["estimate"] + " (" + text["std_error"] + ")"
        footers[heading] = _footer(column)
        notes += [f"{heading}: {note}" for note in column.notes]
    body = pd.concat([pd.concat(cells, axis=1), pd.DataFrame(footers, dtype=object)]).fillna("")
    return Table("", pd.concat(numbers, axis=1), body, tuple(notes))


def _by_heading(
    estimates: tuple[Estimate | Mapping[str, Estimate | Params], ...],
) -> dict[str, Estimate | Params]:
    columns: dict[str, Estimate | Params] = {}
    for item in estimates:
        named = {item.method: item} if isinstance(item, Estimate) else item
        if not isinstance(named, Mapping) or not all(
            isinstance(column, Estimate | Mapping | pd.Series) for column in named.values()
        ):
            raise ModelError(
                "compare takes estimates, or a dict from heading to estimate or parameter values, "
                'as in compare({"true": params, "NPL": fit}). For a bootstrap, pass its .estimate.'
            )
        for heading, column in named.items():
            columns[f"{heading} ({len(columns) + 1})" if heading in columns else heading] = column
    if not columns:
        raise ModelError("compare needs at least one estimate.")
    return columns


def _footer(estimate: Estimate) -> dict[str, str]:
    footer = {}
    if estimate.loglik is not None:
        footer["log likelihood"] = f"{estimate.loglik:.2f}"
    if estimate.observations is not None:
        footer["observations"] = f"{estimate.observations:,}"
    if not estimate.converged:
        footer["warning"] = "NOT CONVERGED"
    return footer

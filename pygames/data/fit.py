"""Average observed outcomes and a model's predictions by group, for every family's `model_fit`.

A family gives each row's outcome, with its mean and variance under the model. `fit_table` groups
the rows, and `plots.model_fit` draws the result.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pygames.core import checks
from pygames.core.errors import ModelError
from pygames.core.estimate import Estimate
from pygames.core.table import Table, number
from pygames.data.panel import refuse_rows, require_columns

# A variable with more values than this, or ten times more if whole, is shown in this many classes.
MOST_GROUPS = 10


class Prediction(NamedTuple):
    """For each row: what happened, and the model's mean and variance given the row's state."""

    observed: ArrayLike
    mean: ArrayLike
    variance: ArrayLike


def checked_fit(fit: Any, parameters: Sequence[str]) -> Estimate:
    """The estimate, if it converged and has exactly the model's parameters."""
    if not isinstance(fit, Estimate):
        raise ModelError(f"fit must be the result of estimate; got {type(fit).__name__}.")
    if set(fit.params.index) != set(parameters):
        raise ModelError(
            f"This estimate is of another model: it has {checks.listed(fit.params.index)}, and the "
            f"model has {checks.listed(parameters)}."
        )
    if not fit.converged:
        raise ModelError("This estimate did not converge, so it has no fit; see its notes.")
    return fit


def fit_table(
    rows: pd.DataFrame, by: str, outcomes: Mapping[str, Prediction], notes: Sequence[str] = ()
) -> Table:
    """Means for each value of `rows[by]`. The outcomes' arrays are as long as `rows`."""
    require_columns(rows, [by])
    groups = rows[by].reset_index(drop=True)
    problem = f"Column {by!r} is missing"
    refuse_rows(rows, groups.isna().to_numpy(), [by], problem, "Fill it in, or change by=.")
    notes = ["The model predicts one period ahead, from each row's observed state.", *notes]
    if groups.dtype.kind in "iuf" and by not in ("market", "period"):
        is_whole = bool((groups % 1 == 0).all())
        if groups.nunique() > (10 if is_whole else 1) * MOST_GROUPS:
            classes = pd.qcut(groups, MOST_GROUPS, labels=False, duplicates="drop")
            groups = groups.groupby(classes).transform("mean")
            notes.append(f"Values of {by} are the means of classes of about equal size.")
    size = groups.groupby(groups, observed=True).size()
    numbers, texts = {("rows", ""): size}, {"rows": size.map("{:,}".format)}
    for name, outcome in outcomes.items():
        totals = pd.DataFrame(np.column_stack(outcome)).groupby(groups, observed=True).sum()
        # Given the states, one row's surprise is uncorrelated with another's, so variances add.
        observed, model, error = totals[0] / size, totals[1] / size, np.sqrt(totals[2]) / size
        numbers |= {(name, "data"): observed, (name, "model"): model, (name, "std_error"): error}
        texts[f"{name}, data"] = observed.map(lambda value: number(value, 3))
        texts[f"{name}, model"] = model.map(lambda value: number(value, 3))
    shown = pd.DataFrame(texts)
    if groups.dtype.kind == "f":
        shown = shown.rename(index="{:g}".format)
    return Table(f"Means by {by}", pd.DataFrame(numbers).rename_axis(by), shown, tuple(notes))

"""Least squares with an effect for each cell of a panel, such as each market."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pygames.core.arrays import Floats, Integers
from pygames.core.checks import listed
from pygames.core.collinearity import names_along, split_directions
from pygames.core.errors import DataError

# Numbers that differ by less than this share of their size differ by rounding alone.
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Fit:
    slopes: Floats  # [covariate, outcome]
    effects: Floats  # [cell, outcome], missing where a cell has no rows
    sum_of_squares: float
    resolution: Floats  # [outcome]: effects no further apart than this are tied


def regress_within(
    y: Floats, x: Floats, cell: Integers, cells: int, names: Sequence[str], unit: str
) -> Fit:
    """Regress each column of y on x and a dummy for each cell. Messages call a cell a `unit`."""
    y_mean, x_mean = (
        pd.DataFrame(values).groupby(cell).mean().reindex(range(cells)).to_numpy(dtype=float)
        for values in (y, x)
    )
    y_within, x_within = y - y_mean[cell], x - x_mean[cell]
    length = np.linalg.norm(x_within, axis=0)
    absorbed = np.flatnonzero(length <= ROUNDING * np.linalg.norm(x, axis=0)).tolist()
    if absorbed:
        raise DataError(
            f"Covariate {listed(names[k] for k in absorbed)} never varies within a {unit}, so it "
            f"cannot be told from the effect of each {unit}. Leave it out of covariates."
        )
    _, flat = split_directions(x_within.T @ x_within)
    if flat.size:
        raise DataError(
            f"Covariates {listed(names_along(flat, names))} are collinear within each {unit}, so "
            f"their slopes cannot be told apart. Leave out {flat.shape[1]} of them."
        )
    slopes = np.linalg.lstsq(x_within / length, y_within)[0] / length[:, None]
    return Fit(
        slopes,
        y_mean - x_mean @ slopes,
        float(np.square(y_within - x_within @ slopes).sum()),
        ROUNDING * (np.abs(y) + np.abs(x) @ np.abs(slopes)).max(axis=0),
    )

"""The within estimator: least squares in y = x'b + a_g + u, with an effect a_g for each group."""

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
class WithinFit:
    slopes: Floats  # [covariate, outcome]
    effects: Floats  # [group, outcome], missing where a group has no rows
    sum_of_squares: float
    resolution: Floats  # [outcome]: effects no further apart than this are tied


def regress_within(
    y: Floats, x: Floats, group: Integers, groups: int, names: Sequence[str], unit: str
) -> WithinFit:
    """Regress each column of y on x, after subtracting each group's means from both.

    `group` numbers each row's group, from 0 to `groups` - 1. Errors call the covariates by their
    `names`, and a group a `unit`, such as "market".
    """
    y_mean, x_mean = (
        pd.DataFrame(values).groupby(group).mean().reindex(range(groups)).to_numpy(dtype=float)
        for values in (y, x)
    )
    y_within, x_within = y - y_mean[group], x - x_mean[group]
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
    return WithinFit(
        slopes,
        y_mean - x_mean @ slopes,
        float(np.square(y_within - x_within @ slopes).sum()),
        ROUNDING * (np.abs(y) + np.abs(x) @ np.abs(slopes)).max(axis=0),
    )

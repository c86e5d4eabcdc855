"""What two likelihoods must share if their difference is to be a test."""

import hashlib
from typing import Any

import numpy as np
import pandas as pd

from pygames.core.arrays import Floats
from pygames.core.errors import ModelError
from pygames.data.panel import numbers
from pygames.free_entry.model import Model


def of_dynamic(model: Model, panel: pd.DataFrame) -> dict[str, Any]:
    return {
        "kind of model": "dynamic",
        "demand_grid": digest(model.demand_grid),
        "discount": model.discount,
        "max_firms": model.max_firms,
        "firms and demand": _of_rows(panel),
    }


def of_static(top: int, panel: pd.DataFrame) -> dict[str, Any]:
    """The probit uses neither grid nor discount, and max_firms only as its `top` outcome."""
    return {
        "kind of model": "static",
        "censor or max_firms": top,
        "firms and demand": _of_rows(panel),
    }


def require_same(first: dict[str, Any], second: dict[str, Any]) -> None:
    for name, value in first.items():
        if second.get(name) != value:
            raise ModelError(
                f"The two estimates differ in their {name}, so neither model contains the other "
                "and the likelihood ratio is no test. Use one estimator on one panel, and restrict "
                "the model only with fixed=, tied_above, surplus, covariates or groups."
            )


def _of_rows(panel: pd.DataFrame) -> str:
    """The same in whatever order the rows come."""
    rows = np.array([numbers(panel, "firms"), numbers(panel, "demand")])
    return digest(rows[:, np.lexsort(rows)])


def digest(values: Floats) -> str:
    # Single precision, so that the last digits of another machine or a text file do not matter.
    return hashlib.sha256(values.astype("<f4").tobytes()).hexdigest()[:16]

"""Tabulate profit once, as a known part plus terms that are linear in parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.core.errors import ModelError
from pygames.data import panel as panels
from pygames.turnover.states import Space


@dataclass(frozen=True, eq=False)
class Profit:
    space: Space
    names: tuple[str, ...]
    terms: Floats  # [location, state, term]: the known part first; missing where a table is silent

    @property
    def complete(self) -> bool:
        return not np.isnan(self.terms).any()

    def coefficients(self, params: Mapping[str, float]) -> Floats:
        return np.array([1.0, *(params[name] for name in self.names)])

    def at(self, states: Integers | slice = slice(None)) -> Floats:
        terms = self.terms[:, states]
        silent = np.isnan(terms).any(axis=(0, 2))
        if silent.any():
            shown = pd.DataFrame(self.space.at(states))[silent].head().to_string(index=False)
            raise ModelError(
                f"The profit table lacks {silent.sum():,} states that firms can reach. These need "
                "not be in a panel: where nobody entered or stayed, estimate values a firm that "
                "had, which adds one to the next count. Structural transitions, further steps, the "
                "bootstrap and solve reach further. Add rows for them, say by predicting profit "
                "on model.states from a regression, or give profit as a function. The panel's own "
                "states are enough for without_entry='skip', with empirical transitions, one step "
                f"and no bandwidth.\n{shown}"
            )
        return terms


def tabulate(profit: Any, space: Space) -> Profit:
    is_table = isinstance(profit, pd.DataFrame)
    if is_table:
        given: Any = _from_table(profit, space)
    elif callable(profit):
        with np.errstate(divide="ignore", invalid="ignore"):  # as in revenue / 0 firms
            given = profit(space.namespace())
        given = [given] if space.locations == 1 else given
    else:
        raise ModelError(
            "profit must be a function of the state, or a DataFrame with state variables and "
            f"{checks.listed(space.named('profit'))}; got {type(profit).__name__}."
        )
    if not isinstance(given, list | tuple) or len(given) != space.locations:
        raise ModelError(f"profit must return a list of {space.locations}, one for each location.")
    parts = [part if isinstance(part, Mapping) else {None: part} for part in given]
    names = tuple(dict.fromkeys(name for part in parts for name in part if name is not None))
    if not all(isinstance(name, str) for name in names):
        raise ModelError(f"The terms of profit must be named by strings; got {names}.")
    terms = np.zeros((space.locations, space.size, 1 + len(names)))
    for location, part in enumerate(parts):
        present = space.firms[:, location] > 0
        for name, values in part.items():
            label = "profit" if name is None else f"Profit's term {name!r}"
            column = per_state(label, values, space)[present]
            if not is_table:
                checks.finite_array(label, column)
            terms[location, present, (None, *names).index(name)] = column
    return Profit(space, names, terms)


def per_state(name: str, values: Any, space: Space) -> Floats:
    try:
        if values is None:
            raise TypeError
        return np.broadcast_to(np.asarray(values, dtype=float), space.size)
    except (TypeError, ValueError):
        raise ModelError(
            f"{name} must be a number, or an array with one for each of the {space.size:,} states."
        ) from None


def _from_table(table: pd.DataFrame, space: Space) -> list[Floats]:
    """A table may leave out state variables on which profit does not depend."""
    outcomes = space.named("profit")
    panels.require_columns(table, outcomes)
    keys = [name for name in table.columns if name not in outcomes]
    if not keys or not set(keys) <= set(space.columns):
        raise ModelError(
            f"Beside {checks.listed(outcomes)}, a profit table has columns from among "
            f"{checks.listed(space.columns)}, and no others; got {checks.listed(keys) or 'none'}."
        )
    in_table, in_model = [], []
    for name in keys:
        codes, grid = pd.factorize(space.columns[name], sort=name not in space.permanent)
        in_model.append(codes)
        if name in space.permanent:
            in_table.append(panels.label_positions(table, name, grid.tolist()))
        elif name in space.named("firms"):  # rows beyond max_firms do no harm
            in_table.append(panels.read_counts(table, [name])[:, 0])
        else:
            in_table.append(panels.grid_positions(table, name, grid))
    index = pd.MultiIndex.from_arrays(in_table)
    fix = "Keep one row for each, such as their mean."
    panels.refuse_rows(table, index.duplicated(keep=False), keys, "A state is repeated", fix)
    rows = index.get_indexer(pd.MultiIndex.from_arrays(in_model))
    return [np.where(rows < 0, np.nan, panels.numbers(table, name)[rows]) for name in outcomes]

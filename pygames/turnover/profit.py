"""Tabulate profit once, as π(x) = π_0(x) + Σ_j θ_j π_j(x): a known term and one for each θ_j."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.core.errors import ModelError
from pygames.data import panel as panels
from pygames.turnover.states import StateSpace


@dataclass(frozen=True, eq=False)
class Profit:
    space: StateSpace
    names: tuple[str, ...]  # of the parameters θ_j
    terms: Floats  # [location, state, term]: π_0 first; NaN in the states that a table lacks

    @property
    def complete(self) -> bool:
        return not np.isnan(self.terms).any()

    def coefficients(self, params: Mapping[str, float]) -> Floats:
        return np.array([1.0, *(params[name] for name in self.names)])

    def at(self, params: Mapping[str, float], states: Integers | slice = slice(None)) -> Floats:
        """``[location, state]``: each firm's profit."""
        return self.terms_in(states) @ self.coefficients(params)

    def terms_in(self, states: Integers | slice) -> Floats:
        """The `terms` in these states, which a table must have."""
        terms = self.terms[:, states]
        missing = np.isnan(terms).any(axis=(0, 2))
        if missing.any():
            shown = pd.DataFrame(self.space.at(states))[missing].head().to_string(index=False)
            raise ModelError(
                f"The profit table lacks {missing.sum():,} states that firms can reach. These need "
                "not be in a panel: where nobody entered or stayed, estimate values a firm that "
                "had, which adds one to the next count. Structural transitions, further steps, the "
                "bootstrap and solve reach further. Add rows for them, say by predicting profit "
                "on model.states from a regression, or give profit as a function. The panel's own "
                "states are enough for without_entry='skip', with empirical transitions, one step "
                f"and no bandwidth.\n{shown}"
            )
        return terms


def tabulate_profit(profit: Any, space: StateSpace) -> Profit:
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
    named = [each if isinstance(each, Mapping) else {None: each} for each in given]
    names = tuple(dict.fromkeys(name for each in named for name in each if name is not None))
    if not all(isinstance(name, str) for name in names):
        raise ModelError(f"The terms of profit must be named by strings; got {names}.")
    terms = np.zeros((space.locations, space.size, 1 + len(names)))
    for location, each in enumerate(named):
        present = space.firms[:, location] > 0
        for name, values in each.items():
            label = "profit" if name is None else f"Profit's term {name!r}"
            column = space.per_state(label, values)[present]
            if not is_table:
                checks.finite_array(label, column)
            terms[location, present, (None, *names).index(name)] = column
    return Profit(space, names, terms)


def _from_table(table: pd.DataFrame, space: StateSpace) -> list[Floats]:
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

"""The states from which simulations and transition paths begin."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pygames.choice.equilibrium import Equilibrium
from pygames.choice.parts import Part
from pygames.core.arrays import Integers
from pygames.core.checks import listed
from pygames.data.moves import MOVE
from pygames.data.panel import refuse_rows, require_columns


def starting_states(equilibrium: Equilibrium, start: pd.DataFrame) -> tuple[Integers, csr_array]:
    """For each row its case, and ``[case, state]``: the steady state, given what the row says.

    A row may give its kind of market, its state within that kind, or both.
    """
    model, parts = equilibrium.model, equilibrium.model._parts
    require_columns(start, [])
    given = [name for name in parts[0].labels if name in start]
    columns = [*parts[0].game._space.columns, "incumbents"]
    has_state = not given or any(name in columns or MOVE.fullmatch(str(name)) for name in start)
    shares = model._shares(equilibrium.params.to_numpy(), given)

    case = np.empty(len(start), dtype=np.int64)
    states: list[np.ndarray] = []
    weights: list[np.ndarray] = []
    for first, rows in start.groupby(model._read_parts(start, given)).indices.items():
        fitting = [k for k, part in enumerate(parts) if _alike(part, parts[first], given)]
        if has_state:
            table = start.iloc[rows]
            found = [parts[k].states.start + parts[k].game._space.read(table) for k in fitting]
            distinct, which = np.unique(np.transpose(found), axis=0, return_inverse=True)
            weight: np.ndarray = np.ones(distinct.shape)
            if len(fitting) > 1:
                weight = shares[fitting] * equilibrium._steady_state_by_part[distinct]
        else:
            ranges = [np.r_[parts[k].states] for k in fitting]
            distinct, which = np.concatenate(ranges)[None], np.zeros_like(rows)
            weight = np.repeat(shares[fitting], [len(states) for states in ranges])
            weight = weight * equilibrium._steady_state_by_part[distinct]
        case[rows] = len(states) + which.ravel()
        states += list(distinct)
        weights += list(weight)

    totals = np.array([weight.sum() for weight in weights])
    problem = "The state never occurs in the long run, whatever the type of market,"
    fix = f"Say which it is, in the columns {listed(parts[0].labels)}."
    refuse_rows(start, totals[case] == 0, columns, problem, fix)
    lengths = [len(weight) for weight in weights]
    entries = np.concatenate(weights) / totals.repeat(lengths)
    layout = entries, np.concatenate(states), np.append(0, np.cumsum(lengths))
    return case, csr_array(layout, shape=(len(weights), model._shape[1]))


def _alike(part: Part, other: Part, columns: list[str]) -> bool:
    return all(part.labels[name] == other.labels[name] for name in columns)

"""Number the states x = (z, n): exogenous variables z, and the firms n in each location.

A market structure is a value of n. It varies fastest, so a state's number is that of its z, times
the number of structures, plus that of its n.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pygames.core import checks
from pygames.core.arrays import Floats, Integers, read_only
from pygames.core.errors import ModelError
from pygames.core.markov import MarkovChain, steady_state
from pygames.data import panel as panels

Columns = Mapping[str, np.ndarray]  # each state variable, in some or all of the states

RESERVED = ("market", "period", "firms", "entrants", "exits", "potential_entrants", "profit")
# In grid steps. Markets that differ in a permanent trait are neighbours only as a last resort.
APART = 1e4
FEWER_STATES = "Lower max_firms, or use coarser exogenous variables."


@dataclass(frozen=True, eq=False)
class ExogenousProcess:
    """Exogenous variables that move together, and independently of all the others."""

    values: dict[str, np.ndarray]
    transition: Floats
    long_run: Floats
    permanent: bool = False  # a trait of the market, which never changes

    def read(self, panel: pd.DataFrame) -> Integers:
        """The position of each row's values among these."""
        if self.permanent:
            ((name, labels),) = self.values.items()
            return panels.label_positions(panel, name, labels.tolist())
        grids = {name: np.unique(v, return_inverse=True) for name, v in self.values.items()}
        table = np.full([len(grid) for grid, _ in grids.values()], -1)
        table[tuple(steps for _, steps in grids.values())] = np.arange(len(self.transition))
        found = table[tuple(panels.grid_positions(panel, k, g) for k, (g, _) in grids.items())]
        problem = f"The model has no such combination of {checks.listed(grids)}"
        panels.refuse_rows(panel, found < 0, list(grids), problem, "Add it to the model.")
        return found


class StateVariables(SimpleNamespace):
    """The state variables as attributes. A misspelt one is answered with their names."""

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"The state has no variable {name!r}; its variables are {checks.listed(vars(self))}."
        )


class StateSpace:
    """The variables of every state, and the exogenous variables' joint chain and long run."""

    def __init__(self, exogenous: Mapping[Any, Any], max_firms: tuple[int, ...]) -> None:
        self.processes = [_process(names, given) for names, given in exogenous.items()]
        self.max_firms, self.locations = np.array(max_firms), len(max_firms)
        self.shape = tuple(most + 1 for most in max_firms)
        self.sizes = tuple(len(process.transition) for process in self.processes)
        self.structures = math.prod(self.shape)  # how many there are
        self.size = self.structures * math.prod(self.sizes)
        checks.fits_in_memory(
            f"A model of {checks.large_number(self.size)} states",
            8 * self.size * self.structures,
            FEWER_STATES,
        )
        names = [name for process in self.processes for name in process.values]
        taken = [*RESERVED, *(name for stem in RESERVED for name in self.named(stem))]
        if len(set(names)) < len(names) or set(names) & set(taken):
            raise ModelError(
                f"Exogenous variables need distinct names other than {checks.listed(RESERVED)}; "
                f"got {checks.listed(names)}."
            )
        positions = np.indices((*self.sizes, *self.shape)).reshape(-1, self.size)
        self.firms = np.ascontiguousarray(positions[len(self.sizes) :].T)  # [state, location]
        self.columns = {
            name: values[position]
            for process, position in zip(self.processes, positions, strict=False)
            for name, values in process.values.items()
        } | dict(zip(self.named("firms"), self.firms.T, strict=True))
        self.permanent = [name for p in self.processes if p.permanent for name in p.values]
        # [state, variable]: positions on the grids, in which nearness is measured.
        self.coordinates = np.column_stack(
            [
                pd.factorize(values, sort=name not in self.permanent)[0]
                * (APART if name in self.permanent else 1.0)
                for name, values in self.columns.items()
            ]
        )
        chains = [sparse.csr_array(process.transition) for process in self.processes]
        self.chain = sparse.csr_array(reduce(sparse.kron, chains, sparse.eye_array(1)))
        self.chain.eliminate_zeros()
        self.long_run: Floats = np.ones(1)
        for process in self.processes:
            self.long_run = np.outer(self.long_run, process.long_run).ravel()

    def named(self, stem: str) -> list[str]:
        """A column for each location: ``firms``, or ``firms_1``, ``firms_2`` and so on."""
        return [stem] if self.locations == 1 else [f"{stem}_{k + 1}" for k in range(self.locations)]

    def by_location(self, **arrays: np.ndarray) -> dict[str, np.ndarray]:
        """A named column for each location's row of each array."""
        return {
            name: row
            for stem, array in arrays.items()
            for name, row in zip(self.named(stem), array, strict=True)
        }

    def at(self, states: Any) -> dict[str, np.ndarray]:
        return {name: values[states] for name, values in self.columns.items()}

    def namespace(self) -> StateVariables:
        """What a user's function of the state receives."""
        return StateVariables(**{k: read_only(v.copy()) for k, v in self.columns.items()})

    def per_state(self, name: str, values: Any) -> Floats:
        """What such a function returned, as a number for each state."""
        try:
            if values is None:
                raise TypeError
            return np.broadcast_to(np.asarray(values, dtype=float), self.size)
        except (TypeError, ValueError):
            raise ModelError(
                f"{name} must be a number, or an array with one for each of the {self.size:,} "
                "states."
            ) from None

    def with_firms(self, states: Integers, firms: Integers) -> Integers:
        """The same exogenous states with other counts ``[row, location]``, cut at the limit."""
        structure = np.ravel_multi_index(tuple(firms.T), self.shape, mode="clip")
        return states - states % self.structures + structure

    def read(self, panel: pd.DataFrame) -> Integers:
        """The state of each row."""
        panels.require_columns(panel, list(self.columns))
        names = self.named("firms")
        firms = panels.read_counts(panel, names)
        too_many, problem = (firms - self.max_firms).max(axis=1) > 0, "Firms exceed max_firms"
        panels.refuse_rows(panel, too_many, names, problem, "Raise max_firms in the model.")
        positions = (*(process.read(panel) for process in self.processes), *firms.T)
        return np.asarray(np.ravel_multi_index(positions, (*self.sizes, *self.shape)))


def _process(names: Any, given: Any) -> ExogenousProcess:
    if isinstance(names, str) and isinstance(given, Mapping | pd.Series) and len(given):
        labels, shares = zip(*given.items(), strict=True)
        long_run = checks.probability_rows(f"the shares of {names!r}", shares, (len(labels),), "")
        return ExogenousProcess(
            {names: pd.Index(labels).to_numpy()}, np.eye(len(labels)), long_run, True
        )
    if isinstance(names, str) and isinstance(given, MarkovChain):
        names, given = (names,), (given.values[:, None], given.transition)
    joint = isinstance(names, tuple) and all(isinstance(name, str) for name in names)
    if not (joint and isinstance(given, tuple) and len(given) == 2):
        raise ModelError(
            f"exogenous[{names!r}] must be a MarkovChain, or a dict from value to share of markets "
            "for a trait that never changes. Variables that move together take a tuple of names "
            "and a pair (values, transition)."
        )
    values = checks.finite_array(f"The values of {names}", given[0])
    if values.shape[1:] != (len(names),) or len(np.unique(values, axis=0)) < len(values):
        raise ModelError(f"The values of {names} need distinct rows, and a column for each name.")
    shape = (len(values), len(values))
    transition = checks.probability_rows("transition", given[1], shape, "today, next period")
    try:
        long_run = steady_state(transition)
    except ModelError:
        raise ModelError(
            f"Some values of {checks.listed(names)} never lead to the others. Give a trait that "
            "never changes as a variable of its own: a dict from value to share of markets."
        ) from None
    return ExogenousProcess(dict(zip(names, values.T, strict=True)), transition, long_run)

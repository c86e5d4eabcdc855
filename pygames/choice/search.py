"""Search for a game's equilibria, stable and unstable."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from pygames.choice.conditions import Conditions, flatten, solve_anywhere, solve_nearby
from pygames.choice.equilibrium import Equilibrium, as_equilibrium
from pygames.choice.parts import Model, checked_model
from pygames.choice.shocks import SHOCKS
from pygames.core import checks
from pygames.core.arrays import Floats, Params, Seed
from pygames.core.errors import ConvergenceError, ModelError
from pygames.core.speed import blas_threads_for
from pygames.core.table import Table, number

# Equilibria whose probabilities are all closer than this count as one.
SAME = 1e-4


class Equilibria(list[Equilibrium]):
    """What :func:`equilibria` returns: a list of :class:`Equilibrium` that shows as a table."""

    def __init__(self, hits: dict[Equilibrium, int], starts: int) -> None:
        super().__init__(hits)
        self._hits, self._starts = hits, starts

    def summary(self, digits: int = 3) -> Table:
        """Each one's market structure and stability, and how many starts reached it."""
        numbers = overview(self).rename_axis("equilibrium")
        numbers["starts"] = [self._hits.get(equilibrium, 0) for equilibrium in self]
        cells = numbers.select_dtypes(float).map(number, digits=digits)
        cells["stable"] = numbers["stable"].map({True: "yes", False: "no"})
        cells["starts"] = numbers["starts"].astype(str)
        lost = self._starts - sum(self._hits.values())
        note = (
            f"{lost} of the {self._starts} starts reached none. There may be other equilibria: "
            "no search can show that it has found them all."
        )
        return Table("Equilibria found", numbers, cells, (note,))

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def equilibria(model: Model, params: Params, *, starts: int = 200, seed: Seed = 0) -> Equilibria:
    """Search for equilibria by Newton's method from many starts.

    Newton's method is drawn to unstable equilibria as much as to stable ones. The first start is
    that of :func:`solve`. The rest are random; once two equilibria are known, a third of them lie
    between known ones, where unstable equilibria tend to be.

    The list may be incomplete. If some were reached by only a few starts, try more.

    Parameters
    ----------
    model, params
        As for :func:`solve`.
    starts, seed
        How many starts to try, and what decides them.

    Returns
    -------
    Equilibria
        A list, from the equilibrium in which firm 1 is most active to that in which it is least.
        Two whose probabilities all differ by less than 0.0001 count as one.
    """
    theta = checks.parameter_vector(params, checked_model(model).parameters)
    checks.whole_number("starts", starts, least=1)
    found, hits = search(model, theta, starts, checks.generator(seed))
    if not found:
        raise ConvergenceError(
            f"None of {starts} starts reached an equilibrium. Raise starts, or follow a path from "
            "parameters at which the game can be solved."
        )
    order = sorted(range(len(found)), key=lambda k: _order(found[k].ccp))
    return Equilibria({as_equilibrium(found[k]): hits[k] for k in order}, starts)


def search(
    game: Model, theta: Floats, starts: int, rng: np.random.Generator
) -> tuple[list[Conditions], list[int]]:
    """The distinct equilibria reached, and how many starts reached each."""
    found: list[Conditions] = []
    hits: list[int] = []
    with blas_threads_for(game._order):
        for attempt in range(starts):
            guess = _random_point(game, rng) * (attempt > 0)
            if len(found) > 1 and attempt % 3 == 2:
                first, second = (found[k].point for k in rng.choice(len(found), 2, replace=False))
                guess = first + rng.random() * (second - first) + guess / 10
            # Damped steps are slower, but find the stable equilibria of a large game from afar.
            solver = solve_anywhere if attempt % 3 == 0 else solve_nearby
            if (solved := solver(game, theta, guess)) is None:
                continue
            same = [k for k, known in enumerate(found) if is_same(known.ccp, solved.ccp)]
            if same:
                hits[same[0]] += 1
            else:
                found.append(solved)
                hits.append(1)
    return found, hits


def is_same(ccp: Floats, other: Floats) -> bool:
    return bool(np.abs(ccp - other).max() < SAME)


def overview(listed: Iterable[Equilibrium]) -> pd.DataFrame:
    """A row for each: the mean number of firms, each firm's activity, and stability."""
    rows = []
    for equilibrium in listed:
        row = {}
        with suppress(ModelError):  # there may be no single steady state to describe
            row = dict(equilibrium.describe().filter(regex="^mean_firms|^active_"))
        row |= {"spectral_radius": equilibrium.spectral_radius, "stable": equilibrium.stable}
        rows.append(row)
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=["spectral_radius", "stable"])


def _random_point(game: Model, rng: np.random.Generator) -> Floats:
    """Noise alone would average out over many states, so each firm also leans one way in all."""
    lean = rng.dirichlet(np.ones(game.actions), size=(game._shape[0], 1))
    noise = rng.dirichlet(np.ones(game.actions), size=game._shape[:2])
    invert = SHOCKS[game.shocks].value_differences
    return flatten(2 * rng.random() * invert(lean) + rng.random() * invert(noise))


def _order(ccp: Floats) -> list[float]:
    return [*ccp[..., 0].mean(axis=1).round(6), *ccp.round(6).ravel()]

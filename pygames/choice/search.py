"""Search for many solutions of P = Ψ(θ, P), stable and unstable, by Newton's method."""

from collections.abc import Collection
from contextlib import suppress
from functools import partial
from operator import itemgetter

import numpy as np
import pandas as pd

from pygames.choice.bellman import Conditions, flatten, unflatten
from pygames.choice.equilibrium import Equilibrium, as_equilibrium, solve_anywhere, solve_nearby
from pygames.choice.model import Model, ModelPrimitives, primitives
from pygames.core import checks, progress
from pygames.core.arrays import Floats, Params, Seed
from pygames.core.checkpoints import Checkpoint, File, opened
from pygames.core.errors import ConvergenceError, ModelError
from pygames.core.parallel import as_finished, worker_count
from pygames.core.speed import one_blas_thread
from pygames.core.table import ShownAsSummary, Table, number

# Equilibria whose probabilities are all closer than this count as one.
SAME = 1e-4
STARTS_PER_WORKER = 8


class Equilibria(ShownAsSummary, list[Equilibrium]):
    """What :func:`equilibria` returns: a list of :class:`Equilibrium` that shows as a table.

    Examples
    --------
    >>> from pygames import choice
    >>> from pygames.papers import pesendorfer_schmidt_dengler as duopoly
    >>> found = choice.equilibria(duopoly.game(), duopoly.params())
    >>> len(found), found[0].stable
    (5, True)
    >>> found.summary().to_frame()["active_1"].round(2).tolist()
    [0.77, 0.6, 0.58, 0.56, 0.26]
    """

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


@progress.shown("Searching for equilibria")
def equilibria(
    model: Model,
    params: Params,
    *,
    starts: int = 200,
    seed: Seed = 0,
    workers: int | None = None,
    checkpoint: File | None = None,
) -> Equilibria:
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
    workers, checkpoint
        As for :func:`pygames.monte_carlo`, with starts in place of replications.

    Returns
    -------
    Equilibria
        A list, from the equilibrium in which firm 1 is most active to that in which it is least.
        Two whose probabilities all differ by less than 0.0001 count as one.

    Examples
    --------
    >>> from pygames import choice
    >>> from pygames.papers import pesendorfer_schmidt_dengler as duopoly
    >>> found = choice.equilibria(duopoly.game(), duopoly.params())
    >>> [equilibrium.stable for equilibrium in found]
    [True, False, False, False, True]
    """
    game = primitives(model)
    theta = checks.parameter_vector(params, game.parameters)
    checks.whole_number("starts", starts, least=1)
    worker_count(workers)
    game.require_memory("A search for equilibria", game.floats_to_solve())
    rng, named = checks.generator(seed), dict(zip(model.parameters, theta, strict=True))
    design = {"function": "choice.equilibria", "model": model, "params": named, "seed": rng}
    with opened(checkpoint, design, lambda point: {"point": point}, itemgetter("point")) as kept:
        found, hits = search(model, theta, starts, rng, workers, kept)
    if not found:
        raise ConvergenceError(
            f"None of {starts} starts reached an equilibrium. Raise starts, or follow a path from "
            "parameters at which the game can be solved."
        )
    order = sorted(range(len(found)), key=lambda k: _order(found[k].ccp))
    return Equilibria({found[k]: hits[k] for k in order}, starts)


def search(
    model: Model,
    theta: Floats,
    starts: int,
    rng: np.random.Generator,
    workers: int | None = 1,
    checkpoint: Checkpoint | None = None,
) -> tuple[list[Equilibrium], list[int]]:
    """The distinct equilibria reached, and how many starts reached each.

    A guess depends on the equilibria known so far. Workers therefore try a batch of guesses as if
    none would be new, and what follows a new one is drawn again. The result is the serial one.
    """
    found: dict[Equilibrium, Floats] = {}  # each with its point
    hits: list[int] = []
    game, count = primitives(model), worker_count(workers)
    batch = 1 if count == 1 else STARTS_PER_WORKER * count
    solve = partial(_point_reached, game, theta)
    kept = {} if checkpoint is None else checkpoint.stored(starts)
    with progress.shown("start", total=starts) as tried:
        while tried.done < starts:
            guesses, drawn = {}, {}
            for k in range(tried.done, min(tried.done + batch, starts)):
                guesses[k] = k, _guess(game, k, list(found.values()), rng)
                drawn[k] = rng.bit_generator.state
            # The first is always run, to confirm the checkpoint.
            left = {k: guess for k, guess in guesses.items() if k not in kept or k == 0}
            points = dict(as_finished(solve, left, workers))
            for k in guesses:
                if checkpoint is not None and k in points:
                    (checkpoint.confirm if k in kept else checkpoint.add)(k, points[k])
                tried.done, point = k + 1, kept.get(k, points.get(k))
                if point is not None and _is_new(model, theta, point, found, hits):
                    rng.bit_generator.state = drawn[k]
                    break
    return list(found), hits


def _guess(
    game: ModelPrimitives, attempt: int, found: list[Floats], rng: np.random.Generator
) -> Floats:
    guess = _random_point(game, rng) * (attempt > 0)
    if len(found) > 1 and attempt % 3 == 2:
        first, second = (found[k] for k in rng.choice(len(found), 2, replace=False))
        return first + rng.random() * (second - first) + guess / 10
    return guess


def _point_reached(
    game: ModelPrimitives, theta: Floats, start: tuple[int, Floats]
) -> Floats | None:
    attempt, guess = start
    # Damped steps are slower, but find the stable equilibria of a large game from afar.
    solved = (solve_anywhere if attempt % 3 == 0 else solve_nearby)(game, theta, guess)
    return None if solved is None else solved.point


def _is_new(
    model: Model, theta: Floats, point: Floats, found: dict[Equilibrium, Floats], hits: list[int]
) -> bool:
    """Count a point among the equilibria found, or add it to them."""
    game = primitives(model)
    ccp = game.shocks.probabilities(unflatten(game, point))
    for place, known in enumerate(found):
        if is_same(known.ccp, ccp):
            hits[place] += 1
            return False
    with one_blas_thread():
        found[as_equilibrium(model, Conditions(game, theta, point))] = point
    hits.append(1)
    return True


def is_same(ccp: Floats, other: Floats) -> bool:
    return bool(np.abs(ccp - other).max() < SAME)


@progress.shown("Describing equilibria")
def overview(listed: Collection[Equilibrium]) -> pd.DataFrame:
    """A row for each: the mean number of firms, each firm's activity, and stability."""
    rows = []
    for equilibrium in progress.steps(listed, "equilibrium"):
        row = {}
        with suppress(ModelError):  # there may be no single steady state to describe
            row = dict(equilibrium.describe().filter(regex="^mean_firms|^active_"))
        row |= {"spectral_radius": equilibrium.spectral_radius, "stable": equilibrium.stable}
        rows.append(row)
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=["spectral_radius", "stable"])


def _random_point(game: ModelPrimitives, rng: np.random.Generator) -> Floats:
    """Noise alone would average out over many states, so each firm also leans one way in all."""
    lean = rng.dirichlet(np.ones(game.actions), size=(game.shape[0], 1))
    noise = rng.dirichlet(np.ones(game.actions), size=game.shape[:2])
    invert = game.shocks.value_differences
    return flatten(2 * rng.random() * invert(lean) + rng.random() * invert(noise))


def _order(ccp: Floats) -> list[float]:
    return [*ccp[..., 0].mean(axis=1).round(6), *ccp.round(6).ravel()]

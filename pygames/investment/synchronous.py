"""Sweep over every structure until nothing changes: the algorithm of Pakes and McGuire (1994).

A sweep computes each firm's w from the current values and policies, as in `transition`, and then
replaces those by the best responses to w, as in `bellman`. Its gap is the largest change in a
probability, or in a value relative to 1 + |V|. `pygames.textbook.pakes_mcguire` does the same in
plain NumPy.
"""

from collections.abc import Iterator, Sequence
from math import comb, log

import numpy as np

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers
from pygames.core.errors import ConvergenceError, ModelError
from pygames.core.speed import spare_threads
from pygames.investment._fast.sweeps import GaussSeidel, Iterate, Jacobi, peak_floats
from pygames.investment.bellman import Solution, best_responses
from pygames.investment.checkpoints import Saved, SolveCheckpoint, fingerprint
from pygames.investment.model import ModelPrimitives, Play, Rules
from pygames.investment.states import StateSpace, every_structure

# Beyond this a solution takes hours, even where it fits in memory.
MOST_STRUCTURES = 3_000_000
# The search is given up when this many sweeps, stretched for damping, bring no progress.
PATIENCE = 200
RECENT = 20  # sweeps


def solve(
    game: ModelPrimitives,
    method: str,
    checkpoint: SolveCheckpoint | None,
    tol: float = 1e-8,
    max_iterations: int = 5000,
    damping: float | None = None,
    start: Play | None = None,
    threads: int | None = None,
) -> tuple[Solution, list[float]]:
    """The equilibrium, and the gap after each sweep."""
    cores = spare_threads() if threads is None else checks.whole_number("threads", threads, least=1)
    _refuse_if_too_large(game, method, cores)
    tol = checks.positive_number("tol", tol)
    most = checks.whole_number("max_iterations", max_iterations, least=1)
    if damping is not None and not 0 <= checks.finite_number("damping", damping) < 1:
        raise ModelError(f"damping must be at least 0 and below 1; got {damping!r}.")
    saved = checkpoint and checkpoint.open(tol=tol, damping=damping, start=fingerprint(start))
    if checkpoint and saved:
        checkpoint.refuse_if_beyond(len(saved.arrays["gaps"]), most)
        _refuse_if_too_large(game, method, cores)  # beside the file's arrays

    rules, states = game.rules, every_structure(game.rules.top, game.max_firms)
    profit = game.profit(states)
    sweeper = _make_sweeper(method, states, profit, rules, saved or start, cores)

    gaps: list[float] = []
    earlier = saved.arrays["gaps"].tolist() if saved else []
    dampings = [0.0, 0.5] if damping is None else [float(damping)]
    for weight in _damping_schedule(gaps, dampings, rules.top):
        # Replaying a checkpoint's gaps brings the schedule to where it was.
        fresh = len(gaps) >= len(earlier)
        gaps.append(sweeper.sweep(1 - weight) if fresh else earlier[len(gaps)])
        progress.report(f"sweep {len(gaps):,}, gap {gaps[-1]:.1e}{_outlook(gaps, tol)}")
        if checkpoint and fresh and (checkpoint.is_due() or gaps[-1] <= tol or len(gaps) == most):
            _save(checkpoint, states, profit, sweeper.result(), gaps)
        if gaps[-1] <= tol:
            w = sweeper.result().w
            play = best_responses(states, profit, w, rules)
            return Solution(game, StateSpace(states, rules.top), profit, w, play), gaps
        if len(gaps) == most:
            raise ConvergenceError(
                f"After {most:,} sweeps the largest gap is {gaps[-1]:.1e}, above tol={tol:g}"
                f"{_outlook(gaps, tol)}. Raise max_iterations, or damping if the gap does not fall."
            )
    changes = sweeper.result().changes
    raise ConvergenceError(_cycle_report(states, rules, changes, gaps, dampings[-1], tol))


def _make_sweeper(
    method: str,
    states: Integers,
    profit: Floats,
    rules: Rules,
    start: Saved | Play | None,
    threads: int,
) -> GaussSeidel | Jacobi:
    if isinstance(start, Saved):
        play = Play(*(start.arrays[name] for name in Play._fields))
        first = Iterate(play, start.arrays["w"], start.arrays["changes"])
    else:
        first = first_iterate(states, profit, rules, start)
    if method == "gauss_seidel":
        return GaussSeidel(states, profit, rules, first)
    return Jacobi(states, profit, rules, first, threads)


def first_iterate(states: Integers, profit: Floats, rules: Rules, start: Play | None) -> Iterate:
    """A copy of `start`. By default every firm leaves, as in the last period of a finite game."""
    if start is None:
        start = Play(profit + rules.scrap_value * (states > 0), *np.zeros((2, *states.shape)))
    return Iterate(Play(*map(np.copy, start)), np.zeros((*states.shape, 2)), np.zeros(len(states)))


def _save(
    checkpoint: SolveCheckpoint, states: Integers, profit: Floats, now: Iterate, gaps: list[float]
) -> None:
    arrays = {"states": states, "profit": profit, "w": now.w, "changes": now.changes}
    checkpoint.save(arrays | now.play._asdict() | {"gaps": np.array(gaps)}, {})


def _refuse_if_too_large(game: ModelPrimitives, method: str, threads: int) -> None:
    firms, top = game.max_firms, game.rules.top
    structures, floats = comb(top + firms, firms), peak_floats(firms, top, method, threads)
    what = (
        f"A game of {firms} firms on {top} levels, with {checks.large_number(structures)} industry "
        "structures,"
    )
    advice = "Use method='stochastic', which stores only the structures that it visits."
    if structures > MOST_STRUCTURES:
        raise ModelError(
            f"{what} is too large for the synchronous algorithm, which takes up to "
            f"{MOST_STRUCTURES:,}. It would need about {checks.large_number(8 * floats // 10**9)} "
            f"GB, and pass over all of it hundreds of times. {advice}"
        )
    checks.fits_in_memory(what, floats, advice)


def _damping_schedule(gaps: list[float], dampings: Sequence[float], top: int) -> Iterator[float]:
    """Each sweep's damping: the next of `dampings` whenever the gap has stopped falling.

    The caller adds that sweep's gap to `gaps` before asking again.
    """
    for damping in dampings:
        # News travels one level a sweep, so a long ladder may take long to show progress.
        patience = round(max(PATIENCE, 2 * top) / (1 - damping))
        lowest, waited = np.inf, 0
        while waited < patience:
            yield damping
            lowest, waited = (gaps[-1], 0) if gaps[-1] < 0.99 * lowest else (lowest, waited + 1)


def _outlook(gaps: list[float], tol: float) -> str:
    """The sweeps still needed at the recent rate, which may be as slow as the discount factor."""
    if len(gaps) <= RECENT or not tol < gaps[-1] < gaps[-1 - RECENT]:
        return ""
    left = RECENT * log(gaps[-1] / tol) / log(gaps[-1 - RECENT] / gaps[-1])
    return f", with about {float(f'{left + 1:.2g}'):,.0f} sweeps to go at this rate"


def _cycle_report(
    states: Integers, rules: Rules, changes: Floats, gaps: list[float], damping: float, tol: float
) -> str:
    recent = np.array(gaps[-PATIENCE // 2 :])
    lags = range(1, PATIENCE // 4)
    period = next((k for k in lags if np.allclose(recent[k:], recent[:-k], rtol=1e-3)), 1)
    repeats = f", and repeats every {period} sweeps" if period > 1 else ""
    worst = states[changes.argmax()]
    advice = f"Try more damping, such as damping={(1 + damping) / 2:g}, or wider spreads."
    if rules.scrap_spread == 0 or rules.entry_spread == 0:
        advice = (
            "With a fixed scrap value or entry cost there may be no equilibrium in pure "
            "strategies. Make scrap_spread and entry_spread positive."
        )
    return (
        f"The sweeps cycle: after {len(gaps):,} of them, the last with damping={damping:g}, the "
        f"largest gap still reaches {recent.max():.1e}{repeats}. "
        f"{(changes > tol).sum():,} of {len(changes):,} structures still change, most "
        f"of all the one with levels {worst[worst > 0].tolist()}. {advice}"
    )

"""The algorithm of Pakes and McGuire (1994): update every structure until nothing changes."""

from collections.abc import Iterator, Sequence
from math import log

import numpy as np

from pygames.core import checks, progress
from pygames.core.arrays import Floats
from pygames.core.errors import ConvergenceError, ModelError
from pygames.investment.checkpoints import Checkpoint
from pygames.investment.choices import Play, Rules
from pygames.investment.model import Model
from pygames.investment.states import every_structure
from pygames.investment.sweepers import GaussSeidel, Jacobi, Sweeper, peak_floats
from pygames.investment.turns import Team

# Beyond this a solution takes hours, even where it fits in memory.
MOST_STRUCTURES = 3_000_000
# The search is given up when this many sweeps, stretched for damping, bring no progress.
PATIENCE = 200
RECENT = 20  # sweeps


def refuse_if_too_large(model: Model, in_place: bool, threads: int) -> None:
    what = (
        f"A game of {model.max_firms} firms on {model.levels} levels, with "
        f"{checks.large_number(model.structures)} industry structures,"
    )
    advice = "Use method='stochastic', which stores only the structures that it visits."
    floats = peak_floats(model.max_firms, model.levels, in_place, threads)
    if model.structures > MOST_STRUCTURES:
        raise ModelError(
            f"{what} is too large for the synchronous algorithm, which takes up to "
            f"{MOST_STRUCTURES:,}. It would need about {checks.large_number(8 * floats // 10**9)} "
            f"GB, and pass over all of it hundreds of times. {advice}"
        )
    checks.fits_in_memory(what, floats, advice)


def make_sweeper(
    model: Model, rules: Rules, in_place: bool, threads: int, start: Play | None = None
) -> Sweeper:
    states = every_structure(model.levels, model.max_firms)
    profit = model._profits(states)
    if start is None:
        start = Play.zeros(states.shape)
        start.value[:] = profit + rules.scrap_value * (states > 0)
    if in_place:
        return GaussSeidel(states, profit, rules, start)
    return Jacobi(states, profit, rules, start, threads)


def iterate(
    sweeper: Sweeper, dampings: Sequence[float], tol: float, most: int, kept: Checkpoint | None
) -> list[float]:
    """Sweep until the gap is below `tol`, and return the gaps. A cycle brings the next damping."""
    earlier: list[float] = []
    if kept and kept.saved:
        earlier = kept.saved.arrays["gaps"].tolist()
        kept.refuse_if_beyond(len(earlier), most)
        sweeper.restore(kept.saved.arrays)
    gaps: list[float] = []
    with Team(sweeper.threads) as team:
        for damping in _schedule(gaps, dampings, sweeper.rules.top):
            # Replaying the saved gaps brings the schedule to where it was.
            fresh = len(gaps) >= len(earlier)
            gaps.append(sweeper.sweep(1 - damping, team) if fresh else earlier[len(gaps)])
            progress.report(f"sweep {len(gaps):,}, gap {gaps[-1]:.1e}{_outlook(gaps, tol)}")
            if kept and fresh and (kept.is_due() or gaps[-1] <= tol or len(gaps) == most):
                kept.save(sweeper.memory() | {"gaps": np.array(gaps)}, {})
            if gaps[-1] <= tol:
                return gaps
            if len(gaps) == most:
                raise ConvergenceError(
                    f"After {most:,} sweeps the largest gap is {gaps[-1]:.1e}, above "
                    f"tol={tol:g}{_outlook(gaps, tol)}. Raise max_iterations, or damping if the "
                    "gap does not fall."
                )
    raise ConvergenceError(_cycle_report(sweeper, np.array(gaps), dampings[-1], tol))


def _outlook(gaps: list[float], tol: float) -> str:
    """The sweeps still needed at the recent rate, which may be as slow as the discount factor."""
    if len(gaps) <= RECENT or not tol < gaps[-1] < gaps[-1 - RECENT]:
        return ""
    left = RECENT * log(gaps[-1] / tol) / log(gaps[-1 - RECENT] / gaps[-1])
    return f", with about {float(f'{left + 1:.2g}'):,.0f} sweeps to go at this rate"


def _schedule(gaps: list[float], dampings: Sequence[float], top: int) -> Iterator[float]:
    """Each sweep's damping. The caller adds that sweep's gap to `gaps` before asking again."""
    for damping in dampings:
        # News travels one level a sweep, so a long ladder may take long to show progress.
        patience = round(max(PATIENCE, 2 * top) / (1 - damping))
        lowest, waited = np.inf, 0
        while waited < patience:
            yield damping
            lowest, waited = (gaps[-1], 0) if gaps[-1] < 0.99 * lowest else (lowest, waited + 1)


def _cycle_report(sweeper: Sweeper, gaps: Floats, damping: float, tol: float) -> str:
    recent = gaps[-PATIENCE // 2 :]
    lags = range(1, PATIENCE // 4)
    period = next((k for k in lags if np.allclose(recent[k:], recent[:-k], rtol=1e-3)), 1)
    repeats = f", and repeats every {period} sweeps" if period > 1 else ""
    changes = sweeper.memory()["changes"]
    worst = sweeper.states[changes.argmax()]
    advice = f"Try more damping, such as damping={(1 + damping) / 2:g}, or wider spreads."
    if sweeper.rules.scrap_spread == 0 or sweeper.rules.entry_spread == 0:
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

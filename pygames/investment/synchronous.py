"""The algorithm of Pakes and McGuire (1994): update every structure until nothing changes."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from math import comb
from typing import Any

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.core.errors import ConvergenceError, ModelError
from pygames.investment.choices import Play, Rules
from pygames.investment.model import Model
from pygames.investment.moves import Moves
from pygames.investment.states import every_structure, rank_codes, ranks
from pygames.investment.sweep import sweep

# Beyond this a solution takes hours, even where it fits in memory.
MOST_STRUCTURES = 3_000_000
FLOATS_PER_FIRM = 16
# A thread takes turns of this many structures, so that all get easy and hard ones.
TURN = 512
# The search is given up when this many sweeps, stretched for damping, bring no progress.
PATIENCE = 200


def refuse_if_too_large(model: Model) -> None:
    what = (
        f"A game of {model.max_firms} firms on {model.levels} levels, with "
        f"{checks.large_number(model.structures)} industry structures,"
    )
    advice = "Use method='stochastic', which stores only the structures that it visits."
    floats = FLOATS_PER_FIRM * model.structures * model.max_firms
    if model.structures > MOST_STRUCTURES:
        raise ModelError(
            f"{what} is too large for the synchronous algorithm, which takes up to "
            f"{MOST_STRUCTURES:,}. It would need about {checks.large_number(8 * floats // 10**9)} "
            f"GB, and pass over all of it hundreds of times. {advice}"
        )
    checks.fits_in_memory(what, floats, advice)


class Sweeper:
    """Every structure's values and policies, and the means to improve them."""

    def __init__(self, model: Model, rules: Rules, threads: int, start: Play | None = None) -> None:
        firms, top = model.max_firms, model.levels
        self.rules, self.states = rules, every_structure(top, firms)
        self.profit = model._profits(self.states)
        self.rivals = np.column_stack(
            [ranks(np.delete(self.states, firm, axis=1), top) for firm in range(firms)]
        )
        self.play = Play.zeros(self.states.shape)
        self.play.value[:] = self.profit + rules.scrap_value * (self.states > 0)
        if start is not None:
            self.play = Play(*(part.copy() for part in start))
        self.w, self.gaps = np.zeros((*self.states.shape, 2)), np.zeros(len(self.states))
        self.table = np.zeros((comb(top + firms - 1, top), top + 1))
        self.table[self.rivals, self.states] = self.play.value
        self.spare = self.table.copy()
        rows = np.arange(len(self.states))
        threads = min(threads, 1 + len(rows) // (4 * TURN))
        self.shares = [rows[rows // TURN % threads == thread] for thread in range(threads)]
        self.rooms = [
            Moves.room(rank_codes(top, firms - 1), _most_moves(model)) for _ in self.shares
        ]

    def sweep(self, step: float, in_place: bool, run: Callable[..., Any] = map) -> float:
        """Update every structure once, and return the largest gap that was found."""
        old, new = self.table, self.table if in_place else self.spare
        shared = self.states, self.rivals, self.profit, old, new, self.w, self.play, self.rules

        def part(rows: Integers, moves: Moves) -> None:
            sweep(rows, *shared, step, moves, self.gaps)

        list(run(part, self.shares, self.rooms))
        if not in_place:
            self.table, self.spare = new, old
        return float(self.gaps.max())


def _most_moves(model: Model) -> int:
    """The list is longest when the firms are spread evenly over the levels."""
    each, extra = divmod(model.max_firms, model.levels)
    return 2 * comb(each + 3, 2) ** extra * comb(each + 2, 2) ** (model.levels - extra)


def iterate(
    sweeper: Sweeper, in_place: bool, dampings: Sequence[float], tol: float, most: int
) -> list[float]:
    """Sweep until the gap is below `tol`, and return the gaps. A cycle brings the next damping."""
    gaps: list[float] = []
    with ThreadPoolExecutor(len(sweeper.shares)) as pool:
        run: Any = pool.map if len(sweeper.shares) > 1 else map
        for damping in dampings:
            # News travels one level a sweep, so a long ladder may take long to show progress.
            patience = round(max(PATIENCE, 2 * sweeper.rules.top) / (1 - damping))
            lowest, waited = np.inf, 0
            while waited < patience:
                gaps.append(sweeper.sweep(1 - damping, in_place, run))
                if gaps[-1] <= tol:
                    return gaps
                if len(gaps) == most:
                    raise ConvergenceError(
                        f"After {most:,} sweeps the largest gap is {gaps[-1]:.1e}, above "
                        f"tol={tol:g}. Raise max_iterations, or damping if the gap does not fall."
                    )
                lowest, waited = (gaps[-1], 0) if gaps[-1] < 0.99 * lowest else (lowest, waited + 1)
    raise ConvergenceError(_cycle_report(sweeper, np.array(gaps), dampings[-1], tol))


def _cycle_report(sweeper: Sweeper, gaps: Floats, damping: float, tol: float) -> str:
    recent = gaps[-PATIENCE // 2 :]
    lags = range(1, PATIENCE // 4)
    period = next((k for k in lags if np.allclose(recent[k:], recent[:-k], rtol=1e-3)), 1)
    repeats = f", and repeats every {period} sweeps" if period > 1 else ""
    worst = sweeper.states[sweeper.gaps.argmax()]
    advice = f"Try more damping, such as damping={(1 + damping) / 2:g}, or wider spreads."
    if sweeper.rules.scrap_spread == 0 or sweeper.rules.entry_spread == 0:
        advice = (
            "With a fixed scrap value or entry cost there may be no equilibrium in pure "
            "strategies. Make scrap_spread and entry_spread positive."
        )
    return (
        f"The sweeps cycle: after {len(gaps):,} of them, the last with damping={damping:g}, the "
        f"largest gap still reaches {recent.max():.1e}{repeats}. "
        f"{(sweeper.gaps > tol).sum():,} of {len(sweeper.gaps):,} structures still change, most "
        f"of all the one with levels {worst[worst > 0].tolist()}. {advice}"
    )

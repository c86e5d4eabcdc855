"""Run mixture NPL from each of several starts, since it can have several fixed points."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pygames.choice import memory
from pygames.choice.counts import Sample
from pygames.choice.estimators import npl
from pygames.choice.estimators.problem import Options, Problem, Run
from pygames.choice.first_stages import FirstStage
from pygames.choice.latent.batches import batch_size
from pygames.choice.latent.histories import histories_of
from pygames.choice.latent.npl import settle
from pygames.choice.latent.pseudo import Data
from pygames.choice.latent.starts import checked_starts, climb, one_type_up, spread_out
from pygames.choice.latent.trial import Trial, guess_at, pseudo_at
from pygames.choice.mixture import Mixture
from pygames.choice.parts import join
from pygames.core import checks
from pygames.core.arrays import Floats
from pygames.core.errors import ConvergenceError
from pygames.data.panel import NO_LAG

# Neighbouring peaks match each market with a neighbouring type. So the default search restarts with
# the types' effects times one of these, for as long as that finds a better fixed point.
RESTARTS = {"narrower": 3 / 4, "wider": 4 / 3}
MOST_RESTARTS = 4
# If the likeliest type has this much of the average market's posterior, there are also peaks that
# move every market along by a type, or that use only every other type. These restarts leap to them,
# with a factor on the effects and a shift in types.
SHARP = 0.5
LEAPS = {
    "shifted up": (1, 1),
    "shifted down": (1, -1),
    "doubled": (2, 0),
    "doubled, shifted up": (2, 1),
    "doubled, shifted down": (2, -1),
}
SAME_PEAK = 0.25  # climbs whose log likelihoods end this close share one run of NPL
LOWER = "This restart climbed to a peak below the best fixed point, so NPL was not run from it."


def check_memory(model: Mixture, sample: Sample) -> None:
    types, columns = model._types, len(model.parameters) + 1
    games = [part.game for part in model._parts[::types]]
    # Every type's regressors, after a nudge to each parameter and in each finished run.
    nudged = 3 * types * columns * (columns + 2) * sum(game._sizes.choices for game in games)
    solving = max(
        2 * min(types, batch_size(game)) * game._sizes.beliefs + game._sizes.steady_state
        for game in games
    )
    pooled = memory.to_respond(memory.parts(model._model), columns)
    # Each spell's scores under each type, at the trials that the search holds.
    spells = int((sample.lag == NO_LAG).sum())
    checks.fits_in_memory(
        f"A mixture of {types:,} types on {spells:,} markets",
        max(pooled, nudged + solving + 12 * spells * (types + 1) * columns),
        "Use fewer types, or a smaller game.",
    )


def mixture_runs(
    model: Mixture,
    sample: Sample,
    held: dict[str, float],
    first: FirstStage,
    start: Any,
    options: Options,
) -> list[tuple[str, Run]]:
    """One run from each start. The default begins at a two-step estimate with no types."""
    given = checked_starts(model, start, held)
    values = np.array([held.get(name, np.nan) for name in model.parameters])
    data = Data(model, histories_of(sample), np.isnan(values))
    pooled = Problem(model._model, sample.counts, values[: len(model._model.parameters)])
    if pooled.free.any():
        rough, _ = npl.preliminary(pooled, first, options)
    else:
        rough = _unstarted(pooled.held, first.ccp, "")
    parts = [part for part in model._model._parts for _ in range(model._types)]
    ccp = join([rough.ccp[:, part.states] for part in parts])
    guess = guess_at(model.shocks, ccp)
    settled: dict[float, Run] = {}  # by the height of the peak that it set out from

    def run_from(theta: Floats, guess: Floats, to_beat: float = -np.inf) -> Run:
        try:
            top = climb(data, theta, guess)
        except ConvergenceError as error:
            return _unstarted(theta, ccp, f"{error} Give another start=.")
        if top.loglik < to_beat - SAME_PEAK:
            return _unstarted(theta, ccp, LOWER)
        height = next((h for h in settled if abs(h - top.loglik) < SAME_PEAK), top.loglik)
        if height not in settled:
            run = settle(Trial(data, top.theta, top.unknowns), options)
            settled[height] = replace(run, peak=top.loglik)
        return settled[height]

    if given:
        return [(f"given {k}", run_from(theta, guess)) for k, theta in enumerate(given, start=1)]
    # Free types can be numbered either way round, and once anything is held the two ways differ.
    signs = {"pooled": 1} | ({"reversed": -1} if held and not model._is_normal else {})
    found, pseudo = [], pseudo_at(data, guess, np.zeros(()))
    for name, sign in signs.items():
        theta = np.where(data.free, spread_out(pseudo, rough.theta, sign), values)
        if rough.failure:
            return [(name, _unstarted(theta, ccp, rough.failure))]
        found.append((name, run_from(theta, guess)))
    best = first_run = max((run for _, run in found), key=_height)
    scaled = data.free & model._effects.any(axis=0)
    for name, factor in RESTARTS.items() if scaled.any() and not best.failure else ():
        for count in range(1, MOST_RESTARTS + 1):
            guess = guess_at(model.shocks, best.ccp, least=0)
            run = run_from(best.theta * np.where(scaled, factor, 1), guess, _height(best))
            if run.failure != LOWER:
                found.append((f"{name} {count}", run))
            if _height(run) < _height(best) + 1e-3:
                break
            best = run
        if best is not first_run:  # the other direction leads back
            break
    for count in range(1, MOST_RESTARTS + 1):
        if not _is_comb(model, best):
            break
        guess, shift = guess_at(model.shocks, best.ccp, least=0), one_type_up(pseudo, best.theta)
        for name, (factor, types) in LEAPS.items():
            run = run_from(
                best.theta * np.where(scaled, factor, 1) + types * shift, guess, best.height
            )
            if run.height > best.height + SAME_PEAK:
                found.append((f"{name} {count}", best := run))
                break
        else:
            break
    return found


def _is_comb(model: Mixture, run: Run) -> bool:
    """Whether the types are many, fixed in their spacing, and sharply revealed."""
    if not model._is_normal or model._types < 3 or "posterior" not in run.details:
        return False
    return bool(run.details["posterior"].max(axis=1).mean() > SHARP)


def _height(run: Run) -> float:
    return -np.inf if run.failure else run.height


def _unstarted(theta: Floats, ccp: Floats, why: str) -> Run:
    return Run(theta, ccp, partial(np.full, (), np.nan), -np.inf, 0, why)

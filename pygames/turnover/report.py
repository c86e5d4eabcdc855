"""Turn the stages' result into an `Estimate`, with notes on all that was imputed or is in doubt."""

from typing import Any

import numpy as np
import pandas as pd

from pygames.core.errors import warn
from pygames.core.estimate import Estimate
from pygames.data.panel import ROWS_SHOWN
from pygames.turnover import cautions
from pygames.turnover.counts import NO_ROW
from pygames.turnover.equilibrium import by_location
from pygames.turnover.likelihood import IMPOSSIBLE, Likelihood
from pygames.turnover.problem import Options, Problem, Run

TITLES = {
    "gmm": "GMM",
    "moments": "moments",
    "likelihood": "pseudo likelihood",
    "distance": "state distance",
}


def as_estimate(
    problem: Problem, runs: list[Run], panel: pd.DataFrame, cov: Any, replications: int
) -> Estimate:
    """It warns of a failure, and of each doubt. Those lead the notes."""
    model, options, run = problem.model, problem.options, runs[-1]
    names = list(model.parameters)
    table = np.array([[step.params[name] for name in names] for step in runs], dtype=float)
    path = pd.DataFrame(table, pd.RangeIndex(1, len(runs) + 1, name="step"), names)
    states, imputed = _states(problem, run), _imputed(problem)
    details = {"states": states, "imputed": imputed, "path": path}
    notes, loglik = [_imputation_note(imputed, options)], None
    notes += cautions.borrowed_profit(problem) + problem.sample.notes
    doubts = cautions.doubts(problem, runs)
    if options.method == "likelihood":
        likelihood = Likelihood(problem)
        loglik = likelihood.total(run.params)
    if run.failure == IMPOSSIBLE:
        details["impossible"] = blamed = _impossible(likelihood, run, panel)
        details["path"].loc[len(runs), problem.free] = np.nan
        shown = blamed.head(ROWS_SHOWN)[["market", "period", "event"]].itertuples(index=False)
        cases = "; ".join(f"{event}, market {m}, period {t}" for m, t, event in shown)
        doubts.insert(
            0,
            f"{IMPOSSIBLE} At best, the estimated values give probability zero to {len(blamed):,} "
            f"of the observed events ({cases}). See details['impossible'], and use "
            "method='gmm'.",
        )
    elif run.failure:
        doubts.insert(0, f"Step {len(runs)}: " * (options.steps > 1) + run.failure)
    else:
        negative = cautions.negative_values(problem, run)
        if negative and problem.inversion:
            notes.append(
                f"A continuation value is negative in {negative:,} visited states. If that is "
                "more than noise, inversion is biased: compare values='fixed_point'."
            )
        notes += cautions.rejected_moments(problem, run) + cautions.imputed_entry(problem)
        notes.append(f"Standard errors are from {replications:,} parametric bootstrap samples.")
    for doubt in doubts:
        warn(doubt)
    title = [TITLES[options.method], options.transitions, options.values.replace("_", " ")]
    title += [f"bandwidth {options.bandwidth:g}"] * (options.bandwidth > 0)
    title += [f"{options.steps} steps"] * (options.steps > 1)
    return Estimate(
        details["path"].iloc[-1],
        cov,
        method=", ".join(title),
        loglik=loglik,
        converged=not run.failure,
        iterations=sum(step.iterations for step in runs),
        observations=problem.sample.decided.sum(),
        fixed=list(options.fixed),
        notes=doubts + notes,
        details=details,
    )


def _states(problem: Problem, run: Run) -> pd.DataFrame:
    sample, present = problem.sample, problem.present
    values, fitted = problem.values(run.params), problem.probabilities(run.params)
    columns = by_location(
        problem.model._space,
        exit_rate=np.where(present, sample.rates[0], np.nan),
        entry_rate=np.where(sample.weights[1] > 0, sample.rates[1], np.nan),
        continuation_value=np.where(present, values[0], np.nan),
        entry_value=values[1],
        exit_probability=fitted[0] * present,
        entry_probability=fitted[1],
    )
    counts = {"visits": sample.visits.astype(int), "imputed": problem.beliefs.imputed[problem.seen]}
    return pd.DataFrame(problem.columns | counts | columns, pd.Index(sample.visited, name="state"))


def _imputed(problem: Problem) -> dict[str, int]:
    sample, beliefs = problem.sample, problem.beliefs
    counts = {
        "visited": len(sample.visited),
        "valued": len(beliefs.states),
        "imputed": int(beliefs.imputed.sum()),
        "boundary": int(problem.boundary.any(axis=0).sum()),
    }
    if problem.options.transitions == "empirical" and problem.options.steps == 1:
        followed = (sample.following != NO_ROW)[:, None]
        left = sample.total(followed) > 0
        survivors = problem.model._space.firms[sample.state] - sample.exits
        no_survivor = (sample.total(survivors * followed) == 0) & problem.present & left
        no_entrant = (sample.total(sample.entrants * followed) == 0) & left
        counts["without_survivors"] = int(no_survivor.any(axis=0).sum())
        counts["without_entrants"] = int(no_entrant.any(axis=0).sum())
    return counts


def _imputation_note(counts: dict[str, int], options: Options) -> str:
    note = (
        f"{counts['visited']:,} states visited. Transitions are imputed for {counts['imputed']:,} "
        f"of the {counts['valued']:,} that are valued."
    )
    if "without_entrants" in counts:
        note += (
            f" No entrant is followed from {counts['without_entrants']:,}, and no survivor from "
            f"{counts['without_survivors']:,}."
        )
    if counts["boundary"]:
        note += f" Entry is taken not to happen in {counts['boundary']:,} boundary states."
    if options.zero_without_entry:
        rule = "come from the kernel" if options.bandwidth else "are set to zero"
        note += f" Entry values in states without entry {rule}, which biases entry costs."
    return note + " States without entry are left out of the entry moments." * (
        options.skip_without_entry
    )


def _impossible(likelihood: Likelihood, run: Run, panel: pd.DataFrame) -> pd.DataFrame:
    problem, space = likelihood.problem, likelihood.problem.model._space
    rows, events = map(list, zip(*likelihood.impossible(run.params), strict=True))
    place = np.searchsorted(problem.sample.visited, problem.sample.state[rows])
    stay, enter = problem.values(run.params)[..., place]
    stay = np.where(problem.present[:, place], stay, np.nan)
    counts = [*space.columns, *space.named("entrants"), *space.named("exits")]
    blamed = panel.iloc[rows][["market", "period", *counts]]
    values = by_location(space, continuation_value=stay, entry_value=enter)
    return blamed.assign(event=events, visits=problem.sample.visits[place].astype(int), **values)

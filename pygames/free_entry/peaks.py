"""Whether a search stopped at a peak of the likelihood, and which parameters have none.

At a peak the observations' scores cancel. Where an estimate is running off to zero or infinity they
are merely small, and all point one way; where the model is not identified they are collinear.
Neither sign depends on any units, and both cost nothing to look for.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats
from pygames.core.collinearity import names_along, split_directions
from pygames.free_entry.ascent import Point, Run, examine
from pygames.free_entry.coordinates import Coordinates
from pygames.free_entry.likelihood import Terms

# A closer look is taken this many standard errors from a peak, or at an eigenvalue this small.
SUSPECT_DISTANCE, SUSPECT_EIGENVALUE = 0.01, 1e-8
# A parameter has no peak if its standard error is this many times its size.
FLAT = 10
# An outcome less likely than this is ruled out, for all that a sample could show.
RULED_OUT = 1e-6


class Objective(NamedTuple):
    """A likelihood, and the terms that it would have if every outcome were 0, 1, ... firms."""

    terms: Callable[[Floats], Terms]
    outcomes: Callable[[Floats], Iterable[Terms]]


def judged(run: Run, objective: Objective, space: Coordinates) -> Run:
    """The run, as a failure if the likelihood is flat or still rising in some parameters."""
    if run.flat:
        return run
    here = examine(objective.terms, space, run.theta)
    units = space.slopes(run.theta)
    sizes = space.sizes(run.theta, strict=True) / np.abs(units)
    if here.terms.impossible or not (run.failure or _is_suspect(here, sizes)):
        return run
    # The few rows that bear on a parameter can have scores of zero at a true peak. Their other
    # possible outcomes then do not, so the expected information decides.
    information = here.outer_product.copy()
    for terms in objective.outcomes(run.theta):
        chances, scores = np.exp(terms.logs), terms.scores[:, space.free] * units
        weights = terms.counts * chances * (chances > RULED_OUT)
        information += scores.T @ (scores * weights[:, None])
    length, correlation = _standardised(information)
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    errors = np.sqrt(eigenvectors**2 @ (1 / np.maximum(eigenvalues, 1e-16))) / length
    flat = errors > FLAT * sizes
    flat |= np.isin(space.names, names_along(split_directions(information)[1], space.names))
    if not flat.any():
        return run
    names = [name for name, has_none in zip(space.names, flat, strict=True) if has_none]
    cause = _cause(names, _redundant(here, space))
    return run._replace(failure=f"{run.failure} {cause}".strip(), flat=True)


def _standardised(gram: Floats) -> tuple[Floats, Floats]:
    length = np.maximum(np.sqrt(np.diag(gram)), 1e-100)
    return length, gram / np.outer(length, length)


def _is_suspect(here: Point, sizes: Floats) -> bool:
    length, correlation = _standardised(here.outer_product)
    if np.linalg.eigvalsh(correlation)[0] < SUSPECT_EIGENVALUE or min(length * sizes) < 1 / FLAT:
        return True
    # In these units the search's ridge, which stops it on any plateau, has no effect.
    scaled = here._replace(gradient=here.gradient / length, slack_slopes=here.slack_slopes / length)
    return not scaled.distance(correlation) < SUSPECT_DISTANCE


def _redundant(here: Point, space: Coordinates) -> list[str]:
    """Those whose scores are collinear even if the best predicted rows count as much as any."""
    scores = here.terms.scores[:, space.free] * space.slopes(here.theta)
    scores /= np.maximum(np.abs(scores).max(axis=1, keepdims=True), 1e-300)
    return names_along(split_directions(scores.T @ scores)[1], space.names)


def _cause(names: list[str], redundant: list[str]) -> str:
    opening = f"The likelihood has no peak in {checks.listed(names)}"
    if set(names) <= set(redundant):
        effect = "it has no effect" if len(names) == 1 else "their effects are zero or collinear"
        return (
            f"{opening}: for the markets in this panel {effect}, so the model is not identified. "
            f"Drop or hold a parameter, as in fixed={{{names[-1]!r}: ...}}."
        )
    return (
        f"{opening}: it keeps rising towards zero or infinity, so the estimates show only where "
        "the search stopped. That happens if some outcomes are perfectly predicted, as when "
        "demand or covariates mark the markets that are always empty or always full, or a number "
        "of firms is never seen; and if demand explains nothing. Add data, drop such a covariate, "
        "or hold a parameter with fixed=."
    )

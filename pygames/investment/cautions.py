"""Reasons to refuse a panel, or to doubt what is estimated from it."""

from collections.abc import Collection, Iterator

import numpy as np

from pygames.core.arrays import Floats
from pygames.core.checks import listed
from pygames.core.errors import DataError
from pygames.investment.inequalities import ENTRANTS, LOWEST, NAMES
from pygames.investment.iteration import SPREADS, Fitted, sizes
from pygames.investment.policies import Policies
from pygames.investment.sample import Sample

EXIT = "scrap_value", "scrap_spread"
# A spread is one over a slope. Within this many standard errors of 0, a slope could be flat.
CLEAR_SLOPE = 3.0
# With a standard error above this share of its size, an estimate can well be off by half.
WIDEST_ERROR = 1 / 6
# A bias below this share of a parameter's size is harmless, however large the sample.
HARMLESS = 0.02
# The normal approximation needs about this much variance in the count of exits, or of entries.
LEAST_VARIANCE = 10


def require_turnover(sample: Sample, held: Collection[str]) -> None:
    present, active = sample.states[sample.row] > 0, sample.active > 0
    events = {"leaves": (present & ~active, EXIT), "enters": (~present & active, ENTRANTS)}
    for event, (happened, names) in events.items():
        free = [name for name in names if name not in held]
        if free and not happened.any():
            raise DataError(
                f"No firm ever {event}, so the data can only bound {listed(free)}. Add markets or "
                "periods, or hold values with fixed=."
            )


def flat_spreads(iterated: Fitted, errors: Floats) -> list[str]:
    """Those whose frequencies do not clearly rise with the value of being active."""
    return [NAMES[k] for k in SPREADS if CLEAR_SLOPE * errors[k] > iterated.theta[k]]


def biased(theta: Floats, iterated: Fitted, errors: Floats) -> list[str]:
    """The parameters that iterating moves by more than a standard error."""
    moved = np.abs(theta - iterated.theta) > np.maximum(errors, HARMLESS * sizes(iterated.theta))
    return [NAMES[k] for k in np.flatnonzero(moved)]


def at_bounds(theta: Floats, held: Collection[str]) -> list[str]:
    return [n for n, x in zip(NAMES, theta, strict=True) if n not in held and x <= LOWEST[n]]


def doubts(
    theta: Floats,
    two_step: Floats,
    iterated: Fitted,
    errors: Floats,
    policies: Policies,
    held: Collection[str],
) -> Iterator[str]:
    """About the estimates `theta`, which are either `two_step` or those of `iterated`."""
    flat = flat_spreads(iterated, errors)
    explained: set[str] = set()
    sides = ("exit", EXIT, iterated.valued.stay), ("entry", ENTRANTS, iterated.valued.enter)
    for event, (mean, spread), seen in sides:
        frequency, variance = policies.frequency[seen.cells], seen.chance * (1 - seen.chance)
        free = [name for name in (mean, spread) if name not in held]
        if spread in flat:
            explained |= {mean, spread}
            yield (
                f"Frequencies of {event} differ between structures by little more than chance "
                f"would make them, so {spread!r} is weakly identified. It may be far off, and "
                f"{mean!r} with it, which the standard errors do not show. Add data, or hold the "
                "spread with fixed=."
            )
        elif spread in free and seen.count @ variance < LEAST_VARIANCE:
            explained |= {mean, spread}
            yield (
                f"Too few decisions on {event} could have gone either way to determine "
                f"{listed(free)}, or their standard errors. Add data, or hold them with fixed=."
            )
        elif iterated.converged and _misfit(seen.count, frequency, seen.chance):
            yield (
                f"Frequencies of {event} are much further from the model's than chance would put "
                "them, so the estimates may be far off. Check the profit function, the discount "
                "and any fixed values, and see model_fit. Markets may differ in ways that the "
                "model omits, or investment may be measured with error."
            )
    # If nothing fixes the scale of the costs, two steps shrink it and iterating inflates it. Beside
    # the inflated estimate, any error would look small.
    wide = errors > WIDEST_ERROR * np.minimum(sizes(two_step), sizes(iterated.theta))
    if weak := [NAMES[k] for k in np.flatnonzero(wide) if NAMES[k] not in explained]:
        yield (
            f"The data barely determine {listed(weak)}: sampling error alone could be half the "
            "size of the estimate. Add markets or periods, or hold values with fixed=."
        )
    if not iterated.converged:
        yield (
            f"Best replies to the estimates did not settle in {iterated.iterations} iterations, so "
            "the bias from noise in the first stage could not be measured, and may be large. Add "
            "data, or hold values with fixed=."
        )
    elif moved := [name for name in biased(theta, iterated, errors) if name not in explained]:
        values = ", ".join(f"{iterated.theta[NAMES.index(name)]:.4g}" for name in moved)
        yield (
            f"Noise in the first stage biases {listed(moved)}, which the standard errors do not "
            f"show. With iterate=True the estimate would be {values}."
        )
    if bounded := at_bounds(theta, held):
        yield (
            f"The estimate of {listed(bounded)} is at its bound of 0, where standard errors do not "
            "apply. There may be too few entries and exits, or the model may not fit."
        )


def _misfit(count: Floats, frequency: Floats, chance: Floats) -> bool:
    """Whether the squared errors are over twice what binomial noise gives, beyond all doubt."""
    variance = chance * (1 - chance)
    deviation = np.sqrt((2 * variance**2 + variance * (1 - 6 * variance) / count).sum())
    return bool(count @ (frequency - chance) ** 2 > 2 * variance.sum() + 8 * deviation + 1)

"""Reasons to refuse a panel, or to doubt what is estimated from it.

`errors` are always the rough standard errors of the iterated estimates.
"""

from collections.abc import Iterator

import numpy as np

from pygames.core.arrays import Floats
from pygames.core.checks import listed
from pygames.core.errors import DataError
from pygames.core.parameters import Parameters
from pygames.investment.estimators.bbl import COST, LOWEST, NAMES, BblResult
from pygames.investment.estimators.first_stage import Policies
from pygames.investment.estimators.iterated_bbl import sizes
from pygames.investment.sample import Sample

EXIT, ENTRY = ("scrap_value", "scrap_spread"), ("entry_cost", "entry_spread")
# A spread is one over a slope. Within this many standard errors of 0, a slope could be flat.
CLEAR_SLOPE = 3.0
# With a standard error above this share of its size, an estimate can well be off by half.
WIDEST_ERROR = 1 / 6
# A bias below this share of a parameter's size is harmless, however large the sample.
HARMLESS = 0.02
# The normal approximation needs about this much variance in the count of exits, or of entries.
LEAST_VARIANCE = 10


def require_turnover(sample: Sample, parameters: Parameters) -> None:
    present, active = sample.states[sample.row] > 0, sample.active > 0
    events = {"leaves": (present & ~active, EXIT), "enters": (~present & active, ENTRY)}
    for event, (happened, names) in events.items():
        free = [name for name in names if name not in parameters.held]
        if free and not happened.any():
            raise DataError(
                f"No firm ever {event}, so the data can only bound {listed(free)}. Add markets or "
                "periods, or hold values with fixed=."
            )


def should_iterate(two_step: BblResult, iterated: BblResult, errors: Floats) -> bool:
    """Whether the two-step estimates are biased, and the iterated ones are sound."""
    sound = iterated.converged and not _flat_spreads(iterated, errors)
    return sound and bool(_biased(two_step.theta, iterated, errors))


def has_converged(found: BblResult, errors: Floats | None, parameters: Parameters) -> bool:
    """`errors` is None for a two-step estimate."""
    no_cost = parameters.free[COST] and found.theta[COST] <= LOWEST[COST]
    # An iterated spread runs off towards infinity if its frequencies do not rise at all.
    runs_off = errors is not None and (errors > sizes(found.theta)).any()
    return found.converged and not (no_cost or runs_off)


def reasons(
    found: BblResult,
    two_step: BblResult,
    iterated: BblResult,
    errors: Floats,
    policies: Policies,
    parameters: Parameters,
) -> Iterator[str]:
    """To doubt the estimate `found`, which is either `two_step` or `iterated`."""
    if found is two_step and not found.converged:
        yield "The search for the parameters did not converge."
    theta, flat = found.theta, _flat_spreads(iterated, errors)
    explained: set[str] = set()
    sides = ("exit", EXIT, iterated.observed.stay), ("entry", ENTRY, iterated.observed.enter)
    for event, (mean, spread), seen in sides:
        frequency, variance = policies.frequency[seen.positions], seen.chance * (1 - seen.chance)
        free = [name for name in (mean, spread) if name not in parameters.held]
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
    wide = errors > WIDEST_ERROR * np.minimum(sizes(two_step.theta), sizes(iterated.theta))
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
    elif moved := [name for name in _biased(theta, iterated, errors) if name not in explained]:
        values = ", ".join(f"{iterated.theta[NAMES.index(name)]:.4g}" for name in moved)
        yield (
            f"Noise in the first stage biases {listed(moved)}, which the standard errors do not "
            f"show. With iterate=True the estimate would be {values}."
        )
    if bounded := [NAMES[k] for k in np.flatnonzero(parameters.free & (theta <= LOWEST))]:
        yield (
            f"The estimate of {listed(bounded)} is at its bound of 0, where standard errors do not "
            "apply. There may be too few entries and exits, or the model may not fit."
        )


def _flat_spreads(iterated: BblResult, errors: Floats) -> list[str]:
    """Those whose frequencies do not clearly rise with the value of being active."""
    unclear = CLEAR_SLOPE * errors > iterated.theta
    return [spread for _, spread in (EXIT, ENTRY) if unclear[NAMES.index(spread)]]


def _biased(theta: Floats, iterated: BblResult, errors: Floats) -> list[str]:
    """The parameters that iterating moves by more than a standard error."""
    moved = np.abs(theta - iterated.theta) > np.maximum(errors, HARMLESS * sizes(iterated.theta))
    return [NAMES[k] for k in np.flatnonzero(moved)]


def _misfit(count: Floats, frequency: Floats, chance: Floats) -> bool:
    """Whether the squared errors are over twice what binomial noise gives, beyond all doubt."""
    variance = chance * (1 - chance)
    deviation = np.sqrt((2 * variance**2 + variance * (1 - 6 * variance) / count).sum())
    return bool(count @ (frequency - chance) ** 2 > 2 * variance.sum() + 8 * deviation + 1)

"""What a panel cannot tell the estimator: costs that it only bounds, or sees through noise."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from pygames.core.checks import listed
from pygames.core.errors import DataError
from pygames.investment.inequalities import ENTRANTS
from pygames.investment.sample import Sample

EXIT = "scrap_value", "scrap_spread"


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


def drowned_spreads(policies: pd.DataFrame, held: Collection[str]) -> Iterator[str]:
    """A spread is the slope of values on frequencies, which noise in the latter flattens."""
    doubtful = policies[policies["probability"].between(0, 1, inclusive="neither")]
    for is_entry, cells in doubtful.groupby(doubtful["level"] == 0):
        (mean, spread), event = (ENTRANTS, "entry") if is_entry else (EXIT, "exit")
        count, frequency, chance = cells[["count", "frequency", "probability"]].to_numpy().T
        variation = count @ (frequency - np.average(frequency, weights=count)) ** 2
        if spread not in held and variation < chance @ (1 - chance):
            yield (
                f"Frequencies of {event} differ between structures by no more than chance would "
                f"make them. {spread!r} is then likely too small, and {mean!r} biased with it, "
                "which the standard errors do not show. Add data, or hold the spread with fixed=."
            )

"""Judge each of our figures against the published one, and tabulate the verdicts."""

from collections import Counter
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pygames.core.arrays import Floats
from pygames.core.table import Table, number

VERDICTS = "match", "explained", "not reproduced", "not judged", "DIFFERS"
MATCH, EXPLAINED, MISSED, UNJUDGED, DIFFERS = VERDICTS
RECOVERED = "recovered"


class Evidence(StrEnum):
    """Where our figures come from, which decides what agreement shows."""

    SOURCE = "the paper's own data or design"
    CALIBRATION = "our calibration"
    RECOVERY = "recovery from simulated data"


class Recorded(NamedTuple):
    """Our figure in the recorded run, and how far another run may lie from it."""

    value: float
    tolerance: float


@dataclass(frozen=True)
class Check:
    """One figure. Give an explanation only if a computation has borne it out.

    Set `inputs_guessed` only if the source omits inputs on which the figure depends. `std_error` is
    the sampling error of `ours`, or zero if it is exact. By default `tolerance` implies it.
    """

    group: str
    item: str
    published: float
    ours: float
    tolerance: float
    explanation: str = ""
    inputs_guessed: bool = False
    std_error: float | None = None
    recorded: Recorded | None = None

    @classmethod
    def of_mean(cls, name: str, published: float, draws: pd.Series, **rest: Any) -> Self:
        """Ours is the mean of the draws, and missing if any is. `name` is "group, item"."""
        group, item = name.split(", ", 1)
        mean, error = draws.mean(skipna=False), draws.sem(skipna=False)
        return cls(group, item, published, mean, std_error=error, **rest)

    @classmethod
    def of_resamples(
        cls, group: str, item: str, published: float, ours: Floats, **rest: Any
    ) -> Self:
        """`ours` holds a statistic of the draws, and then that of each of their `resamples`."""
        return cls(group, item, float(published), ours[0], std_error=ours[1:].std(ddof=1), **rest)

    @property
    def verdict(self) -> str:
        return DIFFERS if self.fault else self.against_paper()

    @property
    def fault(self) -> str:
        """What is wrong with our figure, whatever the paper prints."""
        if not np.isfinite(self.ours):
            return "ours is missing or not finite"
        if self.recorded and not np.isfinite(self.recorded.tolerance):
            return "its sampling error is not finite"
        if self.recorded and abs(self.ours - self.recorded.value) > self.recorded.tolerance:
            return f"our recorded run gave {self.recorded.value:.6g}"
        return ""

    def against_paper(self) -> str:
        if not np.isfinite([self.published, self.tolerance]).all():
            return DIFFERS
        if abs(self.ours - self.published) <= self.tolerance:
            return MATCH
        return EXPLAINED if self.explanation else MISSED if self.inputs_guessed else DIFFERS


@dataclass(frozen=True)
class Beside(Check):
    """A published figure and ours, side by side. Ours is held only to our recorded run.

    It is for a paper whose design or data are not public, so that the digits must differ. Use it
    too for a figure from which a convention was inferred, and say so in `explanation`.
    """

    tolerance: float = np.nan

    def against_paper(self) -> str:
        return UNJUDGED


@dataclass(frozen=True)
class Pattern(Check):
    """A difference whose sign is the finding. It matches if ours has the published sign."""

    tolerance: float = np.nan

    def against_paper(self) -> str:
        if self.ours * self.published > 0:
            return MATCH
        return EXPLAINED if self.explanation else DIFFERS


@dataclass(frozen=True)
class Exploratory(Pattern):
    """A pattern that may belong to the paper's own calibration. If ours lacks it, it says so."""

    def against_paper(self) -> str:
        return MATCH if self.ours * self.published > 0 else MISSED


KINDS = {kind.__name__: kind for kind in (Check, Beside, Pattern, Exploratory)}


def left_out(group: str, draws: pd.DataFrame) -> Check:
    """The samples with a missing estimate, which a statistic over the others would hide."""
    count = int(draws.isna().any(axis=1).sum())
    return Beside(group, "samples left out after a failure", np.nan, count, std_error=count**0.5)


@dataclass(frozen=True, repr=False)
class Section:
    """One published table, with the method and the argument for its tolerances.

    One that `summarises_data` holds aggregates of a public data set, so it is never recorded.
    Unless `evidence` says more, our figures rest on our own calibration.
    """

    title: str
    method: str
    checks: list[Check]
    digits: int = 3
    summarises_data: bool = False
    evidence: Evidence = Evidence.CALIBRATION

    def verdicts(self) -> list[str]:
        """To find the values from which we simulated is no match with the paper."""
        success = RECOVERED if self.evidence == Evidence.RECOVERY else MATCH
        return [success if check.verdict == MATCH else check.verdict for check in self.checks]

    def table(self) -> Table:
        names = [(c.group, c.item) for c in self.checks]
        numbers = pd.DataFrame(
            [(c.published, c.ours, c.tolerance) for c in self.checks],
            index=pd.MultiIndex.from_tuples(names, names=["group", "item"]),
            columns=["published", "ours", "tolerance"],
        ).assign(
            verdict=self.verdicts(),
            explanation=[c.fault or c.explanation * (c.verdict != MATCH) for c in self.checks],
        )
        finer = partial(number, digits=self.digits + 1)
        cells = numbers[["published", "ours"]].map(number, digits=self.digits)
        cells["tolerance"] = numbers["tolerance"].map(finer)
        cells["held to"] = [
            f"±{finer(c.recorded.tolerance)}" if c.recorded else "" for c in self.checks
        ]
        cells["verdict"] = (numbers["verdict"] + ": " + numbers["explanation"]).str.rstrip(": ")
        return Table(self.title, numbers, cells, (f"Evidence: {self.evidence}.", self.method))


@dataclass(frozen=True, repr=False)
class Scorecard:
    """What :func:`~pygames.papers.replicate` returns. Printing it shows every comparison.

    Examples
    --------
    A scorecard of two made-up figures, of which one misses its tolerance of 0.05.

    >>> from pygames.papers.scorecard import Check, Scorecard, Section
    >>> checks = [Check("NPL", "entry", 1.0, 1.02, 0.05), Check("NPL", "size", 2.0, 2.3, 0.05)]
    >>> card = Scorecard("A paper", [Section("Table 1", "Tolerance: 0.05.", checks)])
    >>> card.passed
    False
    >>> card.tables()["Table 1"].to_frame()["verdict"].tolist()
    ['match', 'DIFFERS']
    """

    title: str
    sections: list[Section]

    @property
    def passed(self) -> bool:
        """Whether no figure differs. Some may be "not reproduced", if their inputs are guesses."""
        return all(check.verdict != DIFFERS for part in self.sections for check in part.checks)

    def tables(self) -> dict[str, Table]:
        """Every comparison, by published table."""
        return {part.title: part.table() for part in self.sections}

    def summary(self) -> Table:
        """The number of figures with each verdict, by published table.

        Where we simulate from the published values, a figure is "recovered" and does not match.
        """
        tallies = {part.title: Counter(part.verdicts()) for part in self.sections}
        recovery = any(part.evidence == Evidence.RECOVERY for part in self.sections)
        verdicts = (*VERDICTS, RECOVERED) if recovery else VERDICTS
        counts = pd.DataFrame({v: {t: tally[v] for t, tally in tallies.items()} for v in verdicts})
        evidence = {part.title: str(part.evidence) for part in self.sections}
        return Table(self.title, counts, counts.astype(str).assign(evidence=evidence))

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, [*self.tables().values(), self.summary()]))

"""Rows of a scorecard for a paper whose design or data are not public, so digits must differ."""

from dataclasses import dataclass

import pandas as pd

from pygames.papers.scorecard import DIFFERS, EXPLAINED, MATCH, MISSED, UNJUDGED, Check

NAN = float("nan")


@dataclass(frozen=True)
class Beside(Check):
    """A published figure and ours, side by side. Ours is held only to our recorded run.

    Use it too for a figure from which a convention was inferred, and say so in `explanation`.
    """

    tolerance: float = NAN

    def against_paper(self) -> str:
        return UNJUDGED


@dataclass(frozen=True)
class Pattern(Check):
    """A difference whose sign is the finding. It matches if ours has the published sign."""

    tolerance: float = NAN

    def against_paper(self) -> str:
        if self.ours * self.published > 0:
            return MATCH
        return EXPLAINED if self.explanation else DIFFERS


@dataclass(frozen=True)
class Exploratory(Pattern):
    """A pattern that may belong to the paper's own calibration. If ours lacks it, it says so."""

    def against_paper(self) -> str:
        return MATCH if self.ours * self.published > 0 else MISSED


def left_out(group: str, draws: pd.DataFrame) -> Check:
    """The samples with a missing estimate, which a statistic over the others would hide."""
    count = int(draws.isna().any(axis=1).sum())
    return Beside(group, "samples left out after a failure", NAN, count, std_error=count**0.5)

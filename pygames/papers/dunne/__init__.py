"""Replicate Dunne, Klimek, Roberts and Xu (2013) on simulated data, as theirs are confidential.

We follow "Entry, Exit, and the Determinants of Market Structure" as Schrimpf's (2023) slides
present it.
"""

from pygames.papers.dunne.analysis import (
    cost_benefit,
    describe,
    prepare,
    regressors,
    structure_fit,
    targeted_cost,
)
from pygames.papers.dunne.comparison import scorecard
from pygames.papers.dunne.design import at_points, census, equilibrium
from pygames.papers.dunne.tables import published

__all__ = [
    "at_points",
    "census",
    "cost_benefit",
    "describe",
    "equilibrium",
    "prepare",
    "published",
    "regressors",
    "scorecard",
    "structure_fit",
    "targeted_cost",
]

"""Dunne, Klimek, Roberts and Xu (2013), "Entry, Exit, and the Determinants of Market Structure", as
Schrimpf's (2023) slides present it. Their data are confidential, so ours are simulated."""

from pygames.papers.dunne.analysis import cost_benefit, prepare, regressors, targeted_cost
from pygames.papers.dunne.comparison import scorecard
from pygames.papers.dunne.design import at_points, census, equilibrium
from pygames.papers.dunne.fit import describe, structure_fit
from pygames.papers.dunne.published import published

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

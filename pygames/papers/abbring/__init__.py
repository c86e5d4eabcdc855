"""Replicate Abbring, Campbell, Tilly and Yang (2013) on Markov-perfect industry dynamics.

The working paper is "Very Simple Markov-Perfect Industry Dynamics".
"""

from pygames.papers.abbring.comparison import scorecard
from pygames.papers.abbring.designs import application, design
from pygames.papers.abbring.experiments import experiment
from pygames.papers.abbring.tables import published

__all__ = ["application", "design", "experiment", "published", "scorecard"]

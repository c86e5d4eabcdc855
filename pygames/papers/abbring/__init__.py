"""Abbring, Campbell, Tilly and Yang (2013), Very Simple Markov-Perfect Industry Dynamics."""

from pygames.papers.abbring.comparison import scorecard
from pygames.papers.abbring.experiments import design, experiment
from pygames.papers.abbring.tables import published
from pygames.papers.abbring.theaters import application

__all__ = ["application", "design", "experiment", "published", "scorecard"]

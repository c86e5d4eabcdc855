"""Aguirregabiria and Mira (2007), "Sequential Estimation of Dynamic Discrete Games", section 4."""

from pygames.papers.aguirregabiria_mira.comparison import scorecard
from pygames.papers.aguirregabiria_mira.design import game, params
from pygames.papers.aguirregabiria_mira.experiments import run_experiment
from pygames.papers.aguirregabiria_mira.published import published

__all__ = ["game", "params", "published", "run_experiment", "scorecard"]

"""Replicate the Monte Carlo experiments of Pakes, Ostrovsky and Berry (2007), section 5.

The article is "Simple Estimators for the Parameters of Discrete Dynamic Games". It prints only part
of each design, so the rest is our calibration.
"""

from pygames.papers.pakes_ostrovsky_berry.comparison import scorecard
from pygames.papers.pakes_ostrovsky_berry.design import equilibrium, sample
from pygames.papers.pakes_ostrovsky_berry.experiments import estimator, run_experiment, table_draws
from pygames.papers.pakes_ostrovsky_berry.tables import published

__all__ = [
    "equilibrium",
    "estimator",
    "published",
    "run_experiment",
    "sample",
    "scorecard",
    "table_draws",
]

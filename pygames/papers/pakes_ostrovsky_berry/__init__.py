"""Pakes, Ostrovsky and Berry (2007), "Simple Estimators for the Parameters of Discrete Dynamic
Games", section 5. The article prints only part of each design, so the rest is our calibration."""

from pygames.papers.pakes_ostrovsky_berry.comparison import scorecard
from pygames.papers.pakes_ostrovsky_berry.experiments import (
    equilibrium,
    estimator,
    run_experiment,
    sample,
    table_draws,
)
from pygames.papers.pakes_ostrovsky_berry.published import published

__all__ = [
    "equilibrium",
    "estimator",
    "published",
    "run_experiment",
    "sample",
    "scorecard",
    "table_draws",
]

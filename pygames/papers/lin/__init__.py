"""Replicate Lin (2015), "Quality Choice and Market Structure", from Schrimpf's (2023) slides."""

from pygames.papers.lin.comparison import scorecard
from pygames.papers.lin.design import logit_variables, model, monopoly_profits, params
from pygames.papers.lin.experiments import (
    carry_forward,
    implied_params,
    long_run,
    published_rule,
    run_scenarios,
    sample_fit,
)
from pygames.papers.lin.tables import published

__all__ = [
    "carry_forward",
    "implied_params",
    "logit_variables",
    "long_run",
    "model",
    "monopoly_profits",
    "params",
    "published",
    "published_rule",
    "run_scenarios",
    "sample_fit",
    "scorecard",
]

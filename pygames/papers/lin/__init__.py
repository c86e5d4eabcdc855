"""Lin (2015), "Quality Choice and Market Structure", as Schrimpf's (2023) slides report it."""

from pygames.papers.lin.comparison import scorecard
from pygames.papers.lin.design import logit_variables, model, monopoly_profits, params
from pygames.papers.lin.published import published
from pygames.papers.lin.reduced_form import implied_params, published_rule
from pygames.papers.lin.scenarios import carry_forward, run_scenarios
from pygames.papers.lin.structure import long_run, sample_fit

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

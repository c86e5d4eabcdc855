"""Free entry with market-level shocks (Abbring, Campbell, Tilly and Yang 2013)."""

from pygames.free_entry.equilibrium import Equilibrium, solve
from pygames.free_entry.estimation import estimate, log_likelihood
from pygames.free_entry.estimators.ordered_probit import ordered_probit
from pygames.free_entry.fit import model_fit
from pygames.free_entry.forecasts import forecast
from pygames.free_entry.general import GeneralModel
from pygames.free_entry.identification import identify
from pygames.free_entry.inference import likelihood_ratio, surplus_ratios
from pygames.free_entry.model import Model
from pygames.free_entry.simulation import simulate

__all__ = [
    "Equilibrium",
    "GeneralModel",
    "Model",
    "estimate",
    "forecast",
    "identify",
    "likelihood_ratio",
    "log_likelihood",
    "model_fit",
    "ordered_probit",
    "simulate",
    "solve",
    "surplus_ratios",
]

"""Dynamic games in industrial organization: solve, simulate, estimate."""

from importlib import import_module
from types import ModuleType

from pygames.core.bootstrap import bootstrap
from pygames.core.comparison import compare
from pygames.core.errors import ConvergenceError, ConvergenceWarning, DataError, ModelError
from pygames.core.estimate import Estimate
from pygames.core.markov import MarkovChain
from pygames.core.monte_carlo import monte_carlo
from pygames.data.chains import estimate_chain, to_classes
from pygames.data.description import describe_panel
from pygames.data.grouping import group_markets
from pygames.data.reading.read import read_panel
from pygames.data.records import reshape_firms

__version__ = "0.1.0"

__all__ = [
    "ConvergenceError",
    "ConvergenceWarning",
    "DataError",
    "Estimate",
    "MarkovChain",
    "ModelError",
    "bootstrap",
    "compare",
    "describe_panel",
    "estimate_chain",
    "group_markets",
    "monte_carlo",
    "read_panel",
    "reshape_firms",
    "to_classes",
]


def __getattr__(name: str) -> ModuleType:
    # Loaded on first use, which keeps `import pygames` quick and free of matplotlib.
    if name in ("choice", "datasets", "free_entry", "investment", "papers", "plots", "turnover"):
        return import_module(f"pygames.{name}")
    raise AttributeError(f"module 'pygames' has no attribute {name!r}")

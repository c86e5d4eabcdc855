"""Investment, entry and exit on a ladder (Ericson and Pakes 1995; Pakes and McGuire 1994, 2001).

A solve starts in ``equilibrium.py``, takes the primitives from ``model.py`` and ``stage.py``, and
runs ``synchronous.py`` or ``stochastic.py``. Both alternate expectations and best responses, at the
structures of ``states.py``. ``transition.py`` and ``bellman.py`` state those two steps, and the
algorithms' inner loops compute them in ``_fast/``.

An estimate starts in ``estimation.py``. It counts the panel (``sample.py``), and in ``estimators/``
reads policies (``first_stage.py``) and finds the costs at which they are best (``bbl.py``,
``iterated_bbl.py``). ``doubts.py`` then judges the result.
"""

from pygames.investment.equilibrium import Equilibrium, solve
from pygames.investment.estimation import estimate
from pygames.investment.fit import model_fit
from pygames.investment.model import Model, quality_ladder
from pygames.investment.simulation import forecast, simulate
from pygames.investment.stage import Bertrand, Cournot

__all__ = [
    "Bertrand",
    "Cournot",
    "Equilibrium",
    "Model",
    "estimate",
    "forecast",
    "model_fit",
    "quality_ladder",
    "simulate",
    "solve",
]

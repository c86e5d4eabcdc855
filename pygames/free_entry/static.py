"""The static free-entry model of Bresnahan and Reiss, an ordered probit."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers, Params
from pygames.core.errors import DataError, ModelError
from pygames.core.estimate import Estimate
from pygames.core.speed import one_blas_thread
from pygames.data.panel import numbers, refuse_rows, require_columns
from pygames.free_entry import fingerprints
from pygames.free_entry.ascent import maximise
from pygames.free_entry.coordinates import Coordinates
from pygames.free_entry.inference import STD_ERRORS
from pygames.free_entry.likelihood import Terms, log_terms
from pygames.free_entry.markets import Kinds, read_kinds
from pygames.free_entry.model import Model, checked_model, warn_of_namesakes
from pygames.free_entry.normal import TINY, density, mass
from pygames.free_entry.peaks import Objective
from pygames.free_entry.sample import read_firms
from pygames.free_entry.starts import held_values, require_variation, second_start, starting_vector
from pygames.free_entry.verdict import best_search, conclude

DYNAMIC = ("sunk_cost", "drift", "volatility")


@progress.shown("Estimating")
def ordered_probit(
    model: Model,
    panel: pd.DataFrame,
    *,
    censor: int | None = None,
    start: Params | None = None,
    fixed: Params | None = None,
    std_errors: str = "outer_product",
    tol: float = 1e-4,
    max_iterations: int = 200,
) -> Estimate:
    r"""Estimate the static model, in which every period starts with an empty market.

    Firms enter while their surplus exceeds a lognormal cost whose median is 1, so

    .. math:: \Pr(n \text{ or more firms}) = \Phi\big(\log \pi(n, S) / \sigma_W\big).

    The parameters are the model's, without ``sunk_cost``, ``drift`` and ``volatility``. Demand is
    used as it is, not moved to the grid, and a single cross section will do. It warns as
    :func:`estimate` does. Only :math:`\log \pi / \sigma_W` matters, so if your own surplus has
    a free power of demand, hold that or ``shock_scale``.

    Parameters
    ----------
    model
        Gives the form of the surplus, the covariates and the groups.
    panel
        The columns ``market``, ``firms``, ``demand``, and the model's covariates and group.
    censor
        Treat this many firms and more as one outcome. With the default surplus, the model's
        ``tied_above`` should be no higher.
    start, fixed, std_errors, tol, max_iterations
        As for :func:`estimate`. A market's rows are much alike, so with several periods only
        ``"clustered"`` standard errors can be trusted.

    Examples
    --------
    >>> import numpy as np
    >>> from pygames import free_entry
    >>> model = free_entry.Model(max_firms=2, demand_grid=np.geomspace(0.5, 5, 50), discount=0.95)
    >>> truth = dict(k_1=1.8, k_2=1.4, sunk_cost=10, shock_scale=1, drift=0, volatility=0.05)
    >>> panel = free_entry.simulate(free_entry.solve(model, truth), markets=500, periods=10, seed=0)
    >>> static = free_entry.ordered_probit(model, panel.query("period == 10"))
    >>> static.params.round(1).to_dict()  # biased, since the market is not static
    {'k_1': 2.2, 'k_2': 1.9, 'shock_scale': 0.3}
    """
    names = [name for name in checked_model(model).parameters if name not in DYNAMIC]
    checks.one_of("std_errors", std_errors, STD_ERRORS)
    tol = checks.positive_number("tol", tol)
    max_iterations = checks.whole_number("max_iterations", max_iterations, least=1)
    held = held_values(fixed, names)
    given = checks.known_parameters({} if start is None else start, names) | held
    require_columns(panel, ["market", "firms", "demand"])
    market, demand = pd.factorize(panel["market"])[0], numbers(panel, "demand")
    refuse_rows(panel, market < 0, [], "Column 'market' is missing", "Give each row its market.")
    refuse_rows(panel, demand <= 0, ["demand"], "Demand is not above 0", "Give it in levels.")
    top = model.max_firms
    if censor is not None:
        top = min(top, checks.whole_number("censor", censor, least=1))
    firms, kinds = np.minimum(read_firms(panel, model.max_firms), top), read_kinds(model, panel)
    if np.ptp(firms) == 0:
        raise DataError(f"Every row has {firms[0]} firms, so there is nothing to explain.")
    free = [name for name in names if name not in held]
    _require_uncensored(model, top, free)
    require_variation(model, kinds, kinds.of_row, firms, free)
    _require_small_markets(model, kinds, firms, free)

    tables = model.max_firms * (len(model._form.names) + 1 + 4 * (model.surplus is not None))
    floats = len(panel) * (7 * len(model.parameters) + 26 + max(tables - 20, 0))
    checks.fits_in_memory("The ordered probit of this panel", floats, "Use fewer rows.")
    notes, summary = warn_of_namesakes(model, panel), (firms.astype(float), demand, np.zeros(1))
    places = np.flatnonzero(np.isin(model.parameters, free))
    space = Coordinates(model, starting_vector(model, *summary, given), places, kinds.covariates)
    terms = partial(_terms, model, kinds, firms, demand, top)

    def outcomes(theta: Floats) -> Iterator[Terms]:
        for count in range(top + 1):
            yield _terms(model, kinds, np.full_like(firms, count), demand, top, theta)

    with one_blas_thread():
        (run,) = best_search(
            lambda space: [maximise(terms, space, tol, max_iterations)],
            Objective(terms, outcomes),
            space,
            partial(second_start, space, *summary, held),
        )
        cov, doubts = conclude(
            "The ordered probit", run, space, std_errors, lambda theta: terms(theta).scores, market
        )
    kept = np.isin(model.parameters, names)
    notes += doubts
    if std_errors != "clustered" and market.max() + 1 < len(market):
        notes.append("Standard errors assume that a market's periods are independent.")
    return Estimate(
        pd.Series(run.theta[kept], index=names),
        cov[np.ix_(kept, kept)],
        method="ordered probit",
        loglik=run.loglik,
        converged=not run.failure,
        iterations=run.iterations,
        observations=len(panel),
        fixed=list(held),
        notes=notes,
        details={"fingerprint": fingerprints.of_static(top, panel)},
    )


def _require_uncensored(model: Model, top: int, free: list[str]) -> None:
    if model.surplus is not None:
        return
    size = len(model._form.names)
    own = np.reshape(model.parameters[: model.parameters.index("sunk_cost")], (-1, size))
    if hidden := [name for name in own[:, top:].ravel().tolist() if name in free]:
        raise ModelError(
            f"censor={top} counts every larger market as having {top} firms, which hides "
            f"{checks.listed(hidden)}. Give the model tied_above={top}, or raise censor."
        )


def _require_small_markets(model: Model, kinds: Kinds, firms: Integers, free: list[str]) -> None:
    """If every market has n firms or more, the likelihood rises with k(n) for ever."""
    if model.surplus is not None:
        return
    size = len(model._form.names)
    for group, fewest in pd.Series(firms).groupby(kinds.group[kinds.of_row]).min().items():
        names = model.parameters[group * size :][: min(fewest, size - 1)]
        if unbounded := [name for name in names if name in free]:
            raise DataError(
                f"The data put no upper bound on {checks.listed(unbounded)}, since no market that "
                f"they apply to has fewer than {fewest} firms. Hold them with fixed= at large "
                "values, or add smaller markets."
            )


def _terms(
    model: Model, kinds: Kinds, firms: Integers, demand: Floats, top: int, theta: Floats
) -> Terms:
    parts, covariates = model._split(theta), kinds.covariates[kinds.of_row]
    model._surplus_tables(parts)  # raises if monotonicity fails
    scale, size = parts.shock_scale, parts.surplus.shape[1]
    # [lower or upper, row]: the thresholds of one firm more than is seen, and of the last seen.
    counts = np.array([firms + 1, firms])
    logs, slopes = np.zeros(counts.shape), np.zeros((*counts.shape, len(theta)))
    for group, own in enumerate(parts.surplus):
        rows = np.flatnonzero(kinds.group[kinds.of_row] == group)
        pick = np.clip(counts[:, rows], 1, top) - 1, np.arange(len(rows))
        surplus = np.maximum(model._form.table(own, model._firms, demand[rows])[pick], TINY)
        changes = model._form.slopes(own, model._firms, demand[rows])[pick]
        logs[:, rows] = np.log(surplus)
        slopes[:, rows, group * size : (group + 1) * size] = changes / surplus[..., None]
    z = (logs + covariates @ parts.coefficients) / scale
    slopes[..., model.parameters.index("shock_scale")] = -z
    slopes[..., len(theta) - covariates.shape[1] :] = covariates
    z = np.where(counts > top, -np.inf, np.where(counts == 0, np.inf, z))
    lower, upper = density(z)[..., None] * slopes / scale
    return log_terms(mass(z[0], z[1]), upper - lower, np.ones(len(firms)))

"""The static model of Bresnahan and Reiss, an ordered probit: Pr(n or more) = Φ(log π_n / σ_W)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers, Params
from pygames.core.errors import DataError, ModelError
from pygames.core.estimate import Estimate, StdErrorNote
from pygames.core.maximize import TINY, Terms
from pygames.core.parameters import Parameters
from pygames.core.speed import one_blas_thread
from pygames.data.panel import numbers, refuse_rows, require_columns
from pygames.free_entry import doubts
from pygames.free_entry.estimators.problem import Problem, log_terms, require_variation
from pygames.free_entry.estimators.search import Observed, best_of_two_starts, bhhh
from pygames.free_entry.inference import STD_ERRORS, fingerprint
from pygames.free_entry.model import Model, ModelPrimitives, primitives, warn_of_namesakes
from pygames.free_entry.sample import Kinds, read_firms, read_kinds
from pygames.free_entry.transition import normal_density, normal_mass

# The parameters that a static model lacks. They stay in θ, held at 1, and have no effect.
DYNAMIC = ("sunk_cost", "drift", "volatility")


@dataclass(frozen=True, eq=False)
class ProbitLikelihood:
    """The likelihood of the number of firms in each row."""

    game: ModelPrimitives
    kinds: Kinds
    market: Integers
    demand: Floats
    firms: Integers
    top: int  # this many firms and more are one outcome

    def terms(self, theta: Floats) -> Terms:
        """Pr(n firms) = Φ(z_n) − Φ(z_{n+1}), where z_n = (log π(n, S) + b'Y) / σ_W."""
        game, named, position = self.game, self.game.split(theta), self.game.position
        game.surplus_tables(theta)  # raises if monotonicity fails
        # [lower or upper threshold, row]: one firm more than is seen, and the last that is.
        firms = np.array([self.firms + 1, self.firms])
        logs, slopes = np.zeros(firms.shape), np.zeros((*firms.shape, len(theta)))
        for group, own in enumerate(named.surplus):
            rows = np.flatnonzero(self.kinds.group[self.kinds.of_row] == group)
            pick = np.clip(firms[:, rows], 1, self.top) - 1, np.arange(len(rows))
            surplus = np.maximum(game.surplus.table(own, game.firms, self.demand[rows])[pick], TINY)
            changes = game.surplus.slopes(own, game.firms, self.demand[rows])[pick]
            logs[:, rows] = np.log(surplus)
            slopes[:, rows[:, None], position.surplus[group]] = changes / surplus[..., None]
        covariates = self.kinds.covariates[self.kinds.of_row]
        z = (logs + covariates @ named.coefficients) / named.shock_scale
        slopes[..., position.shock_scale] = -z
        slopes[..., position.coefficients] = covariates
        z = np.where(firms > self.top, -np.inf, np.where(firms == 0, np.inf, z))
        lower, upper = normal_density(z)[..., None] * slopes / named.shock_scale
        return log_terms(normal_mass(z[0], z[1]), upper - lower, np.ones(len(self.firms)))

    def outcomes(self, theta: Floats) -> Iterator[Terms]:
        for count in range(self.top + 1):
            yield replace(self, firms=np.full_like(self.firms, count)).terms(theta)

    def scores(self, theta: Floats) -> Floats:
        return self.terms(theta).scores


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
    game = primitives(model)
    checks.one_of("std_errors", std_errors, STD_ERRORS)
    tol = checks.positive_number("tol", tol)
    max_iterations = checks.whole_number("max_iterations", max_iterations, least=1)
    static = Parameters.checked([name for name in game.names if name not in DYNAMIC], fixed, start)
    likelihood = _read_rows(game, panel, censor)
    kinds, firms, market = likelihood.kinds, likelihood.firms, likelihood.market
    if model.surplus is None:
        _require_uncensored(likelihood, static.free_names)
    require_variation(game, kinds, kinds.of_row, firms, static.free_names)
    if model.surplus is None:
        _require_small_markets(likelihood, static.free_names)
    tables = game.max_firms * (len(game.surplus.names) + 1 + 4 * (model.surplus is not None))
    floats = len(panel) * (7 * len(game.names) + 26 + max(tables - 20, 0))
    checks.fits_in_memory("The ordered probit of this panel", floats, "Use fewer rows.")
    notes = warn_of_namesakes(game, panel)

    parameters = Parameters(
        game.names, {**static.held, **dict.fromkeys(DYNAMIC, 1.0)}, static.start
    )
    problem = Problem(game, likelihood, parameters, kinds.covariates, tol, max_iterations)
    observed = Observed(firms.astype(float), likelihood.demand, growth=np.zeros(1))
    with one_blas_thread():
        (result,) = best_of_two_starts(lambda *given: [bhhh(*given)], problem, observed)
        cov, more = doubts.covariance_and_notes("The ordered probit", problem, result, std_errors)
    notes += more
    if std_errors != "clustered" and market.max() + 1 < len(market):
        notes.append(
            StdErrorNote("Standard errors assume that a market's periods are independent.")
        )
    # The probit uses neither grid nor discount, and max_firms only as its top outcome.
    settings = {"kind of model": "static", "censor or max_firms": likelihood.top}
    kept = np.isin(game.names, static.names)
    return Estimate(
        static.named(result.theta[kept]),
        cov[np.ix_(kept, kept)],
        method="ordered probit",
        loglik=result.loglik,
        converged=result.converged,
        iterations=result.iterations,
        observations=len(panel),
        fixed=list(static.held),
        notes=notes,
        details={"fingerprint": fingerprint(settings, panel)},
    )


def _read_rows(game: ModelPrimitives, panel: pd.DataFrame, censor: int | None) -> ProbitLikelihood:
    require_columns(panel, ["market", "firms", "demand"])
    market, demand = pd.factorize(panel["market"])[0], numbers(panel, "demand")
    refuse_rows(panel, market < 0, [], "Column 'market' is missing", "Give each row its market.")
    refuse_rows(panel, demand <= 0, ["demand"], "Demand is not above 0", "Give it in levels.")
    top = game.max_firms
    if censor is not None:
        top = min(top, checks.whole_number("censor", censor, least=1))
    firms, kinds = np.minimum(read_firms(panel, game.max_firms), top), read_kinds(game, panel)
    if np.ptp(firms) == 0:
        raise DataError(f"Every row has {firms[0]} firms, so there is nothing to explain.")
    return ProbitLikelihood(game, kinds, market, demand, firms, top)


def _require_uncensored(likelihood: ProbitLikelihood, free: list[str]) -> None:
    top, groups = likelihood.top, likelihood.game.surplus_names
    if hidden := [name for names in groups for name in names[top:] if name in free]:
        raise ModelError(
            f"censor={top} counts every larger market as having {top} firms, which hides "
            f"{checks.listed(hidden)}. Give the model tied_above={top}, or raise censor."
        )


def _require_small_markets(likelihood: ProbitLikelihood, free: list[str]) -> None:
    """If every market has n firms or more, the likelihood rises with k(n) for ever."""
    groups = likelihood.kinds.group[likelihood.kinds.of_row]
    for group, fewest in pd.Series(likelihood.firms).groupby(groups).min().items():
        names = likelihood.game.surplus_names[group][:-1][:fewest]
        if unbounded := [name for name in names if name in free]:
            raise DataError(
                f"The data put no upper bound on {checks.listed(unbounded)}, since no market that "
                f"they apply to has fewer than {fewest} firms. Hold them with fixed= at large "
                "values, or add smaller markets."
            )

"""First stages: estimates of the choice probabilities that do not use the profit function."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, xlogy

from pygames.choice.bellman import times
from pygames.choice.mixture import observed
from pygames.choice.model import Model, ModelPrimitives, join
from pygames.choice.sample import count_choices
from pygames.choice.shocks import FLAT_CURVATURE, SHOCKS, ChoiceFit, ChoiceLikelihood
from pygames.core import checks, progress
from pygames.core.arrays import Floats, read_only
from pygames.core.collinearity import split_directions
from pygames.core.errors import ModelError
from pygames.core.maximize import Status
from pygames.core.speed import blas_threads_for


@dataclass(frozen=True, eq=False)
class SamplingError:
    """How a first stage depends on its sample."""

    counts: Floats | None = None  # those it was fitted to; None if we know of no such sample
    # Takes the derivatives of some statistics with respect to ccp[player, state, action, column]
    # to their derivatives with respect to the counts, with the visits to each state held fixed.
    to_counts: Callable[[Floats], Floats] = np.zeros_like

    def is_independent_of(self, counts: Floats) -> bool:
        """Whether it was fitted to a sample other than this one."""
        return self.counts is not None and not np.array_equal(self.counts, counts)


@dataclass(frozen=True, eq=False, repr=False)
class FirstStage:
    """What :func:`first_stage` returns. Pass it to :func:`estimate` as ``first_stage=``.

    Attributes
    ----------
    method : str
    ccp : numpy.ndarray
        The estimated choice probabilities, ``[player, state, action]``.
    notes : tuple of str
        What was filled in or chosen along the way.
    coefficients : pandas.DataFrame or None
        Of the logit: a row for each variable, and a column for each action but 0 and named firm.

    Examples
    --------
    >>> from pygames import MarkovChain, choice
    >>> size = MarkovChain([1, 2], [[0.9, 0.1], [0.1, 0.9]])
    >>> game = choice.entry_game(players=2, market_size=size, discount=0.95, anonymous=True)
    >>> params = dict(fixed_cost=1.5, market_size=1, competition=1, entry_cost=2)
    >>> panel = choice.simulate(choice.solve(game, params), markets=1000, periods=5, seed=0)
    >>> logit = choice.first_stage(game, panel)
    >>> logit.coefficients[1].round(1).to_dict()
    {'constant': -3.2, 'market_size': 1.2, 'previous = 1': 2.1, 'rivals_in_1: first': -0.3}
    >>> choice.estimate(game, panel, "two_step", first_stage=logit).method
    'two-step (logit)'
    """

    method: str
    ccp: Floats
    notes: tuple[str, ...] = ()
    _error: SamplingError = field(default_factory=SamplingError)
    coefficients: pd.DataFrame | None = None
    # The states that ccp refers to, if it was made for a user to pass on.
    _states: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return " ".join([f"First stage: {self.method}.", *self.notes])


def sampling_error(first: FirstStage) -> SamplingError:
    return first._error


@progress.shown("Fitting the first stage")
def first_stage(
    model: Model,
    panel: pd.DataFrame,
    method: str = "logit",
    *,
    bandwidth: float | None = None,
    variables: ArrayLike | None = None,
) -> FirstStage:
    """Estimate each firm's choice probabilities in each state.

    Parameters
    ----------
    model, panel
        As for :func:`estimate`.
    method
        ``"frequency"``: the share of each action among the visits to a state. A state never
        visited takes the firm's shares over all states in which its own state is the same.

        ``"logit"``: a multinomial logit for each firm, on the exogenous variables and indicators
        of every firm's own state. For anonymous rivals it has, in each own state, the first, the
        second and the number of others; and it has an indicator of each kind of market. It is
        precise, but in general not consistent.

        ``"kernel"``: frequencies in which a visit to another state counts too, with a weight that
        is multiplied by the bandwidth for each step along an exogenous grid and for each firm
        whose own state differs. Kinds of market do not borrow from one another.
    bandwidth
        For the kernel: above 0 (nearly frequencies) and at most 1 (all states pooled). By default
        leave-one-out cross-validation picks three, for exogenous, own and rivals' states.
    variables
        For the logit: your own regressors, as a table with a row for each of ``model.states``. A
        constant is added. The result's ``coefficients`` then have your columns' names.

    Examples
    --------
    With 160 states, the logit comes closer to the true probabilities than frequencies do.

    >>> from pygames import choice
    >>> from pygames.papers import aguirregabiria_mira as paper
    >>> truth = choice.solve(paper.game(), paper.params(2))
    >>> panel = choice.simulate(truth, markets=2000, periods=5, seed=0)
    >>> for method in ["frequency", "logit"]:
    ...     ccp = choice.first_stage(paper.game(), panel, method).ccp
    ...     print(method, abs(ccp - truth.ccp).mean().round(3))
    frequency 0.09
    logit 0.014
    """
    game = observed(model, "A first stage")
    checks.one_of("method", method, FIRST_STAGES)
    fit = FIRST_STAGES[method]
    if bandwidth is not None:
        if method != "kernel" or not 0 < checks.finite_number("bandwidth", bandwidth) <= 1:
            raise ModelError("bandwidth goes with method='kernel', and lies above 0 and up to 1.")
        fit = partial(_kernel, bandwidths=np.full(3, float(bandwidth)))
    if variables is not None:
        if method != "logit":
            raise ModelError("variables goes with method='logit'.")
        fit = partial(_logit, variables=state_table(game, "variables", variables))
    elif method == "logit":
        fit = partial(_logit, variables=state_variables(game))
    with blas_threads_for(game.largest):
        return replace(fit(game, count_choices(game, panel).counts), _states=game.states)


def checked_first_stage(
    game: ModelPrimitives, counts: Floats, given: Any, rng: np.random.Generator
) -> FirstStage:
    """From one entry of `estimate`'s ``first_stage=``."""
    if given is None:
        return best_by_aic(game, counts)
    if isinstance(given, FirstStage):
        if not game.states.equals(given._states):
            raise ModelError(
                "This first stage is for a game with other states; fit it to this one."
            )
        game.checked_ccp("first_stage", given.ccp)
        return given
    if not isinstance(given, str):
        return FirstStage("given", game.checked_ccp("first_stage", given))
    if checks.one_of("first_stage", given, [*FIRST_STAGES, "random"]) == "random":
        ccp = rng.dirichlet(np.ones(game.actions), size=counts.shape[:2])
        return FirstStage("random", ccp)
    return FIRST_STAGES[given](game, counts)


def _frequency(game: ModelPrimitives, counts: Floats) -> FirstStage:
    own, visits = game.own, counts.sum(axis=-1, keepdims=True)
    in_own_state = np.eye(own.max() + 1)[own]
    same_own_state = in_own_state @ (in_own_state.mT @ counts)
    overall = counts.sum(axis=1, keepdims=True)
    stand_in = np.where(same_own_state.any(axis=-1, keepdims=True), same_own_state, overall)
    filled = np.where(visits > 0, counts, stand_in)
    thin = int((visits[0] < 5).sum())
    lopsided = int(((visits > 0) & (counts == 0)).any(axis=-1).sum())
    zeros = (
        f"In {lopsided:,} of the {(visits > 0).sum():,} pairs of a firm and a visited state, some "
        "action is never seen. Estimates from such frequencies can miss by many standard errors."
    )
    note = (
        f"{thin:,} of {own.shape[1]:,} states have fewer than 5 observations "
        f"({(visits[0] == 0).sum():,} have none), so frequencies are noisy and bias later steps."
    )
    ccp = read_only(filled / filled.sum(axis=-1, keepdims=True))
    per_visit = np.divide(1, visits, out=np.zeros_like(visits), where=visits > 0)[..., None]
    return FirstStage(
        "frequency",
        ccp,
        (note,) * (thin > 0) + (zeros,) * (lopsided > 0),
        SamplingError(counts, partial(np.multiply, per_visit)),
    )


def state_table(game: ModelPrimitives, name: str, given: Any) -> pd.DataFrame:
    """A user's table of numbers with a row for each state."""
    states, labelled = game.shape[1], isinstance(given, pd.DataFrame | pd.Series)
    if labelled and len(given) == states:
        if set(given.index) != set(range(states)):
            raise ModelError(f"{name} must keep the index of model.states, which matches rows.")
        given = given.sort_index()
    table = checks.finite_array(name, given)
    if table.ndim not in (1, 2) or len(table) != states:
        raise ModelError(
            f"{name} must have a row for each of the {states:,} states in model.states, and a "
            f"column for each variable; got shape {table.shape}."
        )
    columns = pd.DataFrame(given).columns if labelled else None
    return pd.DataFrame(table.reshape(states, -1), columns=columns)


def state_variables(game: ModelPrimitives) -> pd.DataFrame:
    """The logit's default regressors, but for the constant; a row for each state."""
    return pd.DataFrame(_default_variables(game), index=game.states.index, dtype=float)


def _default_variables(game: ModelPrimitives) -> dict[str, np.ndarray]:
    spaces = [kind.space for kind in game.kinds]
    states = {name: np.concatenate([s.columns[name] for s in spaces]) for name in spaces[0].columns}
    variables = {name: states[name] for name in spaces[0].exogenous}
    for name in spaces[0].firm_columns:
        if name.startswith("rivals_in_"):
            rivals = states[name]
            steps = {"first": rivals > 0, "second": rivals > 1, "more": np.maximum(rivals - 2, 0)}
            variables |= {f"{name}: {key}": step for key, step in steps.items() if step.any()}
        else:
            variables |= {f"{name} = {k}": states[name] == k for k in range(1, spaces[0].levels)}
    _check_memory(game, len(variables) + len(game.kinds))
    kind_of_state = np.arange(len(spaces)).repeat([space.size for space in spaces])
    for k, kind in enumerate(game.kinds[1:], start=1):
        variables |= {
            f"{name} = {label}": kind_of_state == k for name, label in kind.labels.items()
        }
    return variables


def _check_memory(game: ModelPrimitives, variables: int) -> None:
    coefficients = variables * (game.actions - 1)
    checks.fits_in_memory(
        f"A first-stage logit with {variables:,} variables",
        (5 * game.shape[1] * game.actions + 6 * coefficients) * coefficients,
        "Use first_stage='frequency' or 'kernel'.",
    )


def _logit(
    game: ModelPrimitives, counts: Floats, variables: pd.DataFrame | None = None
) -> FirstStage:
    """The coefficients are tabulated only if the `variables` are given, as for a user."""
    given = np.transpose([*_default_variables(game).values()]) if variables is None else variables
    _check_memory(game, 1 + np.size(given) // game.shape[1])
    centred = with_constant(np.asarray(given).reshape(game.shape[1], -1))
    # [state, action, coefficient]: each action but 0 has its own coefficient on each variable.
    columns = centred[:, None, :, None] * np.eye(game.actions)[:, None, 1:]
    design = columns.reshape(len(centred), game.actions, -1)
    logit = SHOCKS["logit"]
    fits = [ChoiceLikelihood(own, logit).maximize(design, np.zeros_like(own)) for own in counts]
    ccp = logit.probabilities(np.array([times(design, fit.coefficients) for fit in fits]))

    firms = [player + 1 for player, fit in enumerate(fits) if fit.status is not Status.CONVERGED]
    whose = f" of firms {firms}" * (not game.space.anonymous)
    note = f"The first-stage logit{whose} has a collinear or perfect predictor."
    error = SamplingError(counts, partial(_through_logit, design, counts, ccp))
    table = None if variables is None else _coefficients(game, variables, fits)
    return FirstStage("logit", read_only(ccp), (note,) * bool(firms), error, table)


def _coefficients(
    game: ModelPrimitives, variables: pd.DataFrame, fits: list[ChoiceFit]
) -> pd.DataFrame:
    values = np.hstack([fit.coefficients.reshape(-1, game.actions - 1) for fit in fits])
    values[0] -= variables.mean().to_numpy() @ values[1:]
    columns = pd.MultiIndex.from_product(
        [range(1, len(fits) + 1), range(1, game.actions)], names=["firm", "action"]
    )
    table = pd.DataFrame(values, index=["constant", *variables.columns], columns=columns)
    return table.droplevel("firm", axis=1) if game.space.anonymous else table


def with_constant(variables: ArrayLike) -> Floats:
    """Centred, so that a variable far from zero is not taken for the constant."""
    values = np.asarray(variables, dtype=float)
    return np.column_stack([np.ones(len(values)), values - values.mean(axis=0)])


def _through_logit(design: Floats, counts: Floats, ccp: Floats, on_ccp: Floats) -> Floats:
    columns = design.reshape(-1, design.shape[-1])
    on_counts = np.empty_like(on_ccp)
    for player, own in enumerate(ccp):
        scores = (design - own[:, None] @ design).reshape(own.size, -1)
        slopes = own.reshape(-1, 1) * scores
        visits = counts[player].sum(axis=-1).repeat(ccp.shape[-1])
        basis, _ = split_directions((columns.T * visits) @ columns)
        curvatures, directions = np.linalg.eigh(basis.T @ (slopes.T * visits) @ scores @ basis)
        # Where prediction is perfect the coefficients are infinite, and small errors in the
        # counts do not describe them. In the other directions, invert the information.
        finite = curvatures > FLAT_CURVATURE
        basis = basis @ directions[:, finite] / np.sqrt(curvatures[finite])
        on_coefficients = basis.T @ slopes.T @ on_ccp[player].reshape(own.size, -1)
        on_counts[player] = (scores @ basis @ on_coefficients).reshape(on_ccp.shape[1:])
    return on_counts


def _kernel(game: ModelPrimitives, counts: Floats, bandwidths: Floats | None = None) -> FirstStage:
    if bandwidths is None:
        bandwidths = _cross_validated(game, counts)
    smoothed = _smooth(game, bandwidths, counts)
    visits = smoothed.sum(axis=-1, keepdims=True)
    if not visits.all():
        raise ModelError(
            "The kernel gives some states no weight at all. Use a larger bandwidth, and leave out "
            "any kind of market that the panel lacks."
        )
    note = "Kernel bandwidths: exogenous {:.2g}, own state {:.2g}, rivals {:.2g}.".format(
        *bandwidths
    )
    error = SamplingError(counts, partial(_through_kernel, game, bandwidths, visits))
    return FirstStage("kernel", read_only(smoothed / visits), (note,), error)


def _through_kernel(
    game: ModelPrimitives, bandwidths: Floats, visits: Floats, on_ccp: Floats
) -> Floats:
    return _smooth(game, bandwidths, on_ccp / visits[..., None])


def _smooth(game: ModelPrimitives, bandwidths: Floats, array: Floats) -> Floats:
    """Multiply ``array[player, state, ...]`` by the symmetric kernel, one variable at a time."""
    by_kind = []
    for kind in game.kinds:
        own = smoothed = array[:, kind.states]
        done = 1
        for whose, distance in kind.space.distances():
            weights = bandwidths[whose, None, None, None] ** distance
            smoothed = weights @ smoothed.reshape(len(array), done, len(distance), -1)
            done *= len(distance)
        by_kind.append(smoothed.reshape(own.shape))
    return join(by_kind)


def _cross_validated(game: ModelPrimitives, counts: Floats) -> Floats:
    """The bandwidths under which each choice is best predicted by all the other choices."""
    from scipy.optimize import minimize

    seen = counts > 0

    def loss(logits: Floats) -> float:
        smoothed = _smooth(game, expit(logits), counts)
        others = np.broadcast_to(smoothed.sum(axis=-1, keepdims=True) - 1, counts.shape)
        # The small constant keeps a choice that is seen only once from costing infinitely much.
        left_out = (smoothed[seen] - 1 + 1e-9) / (others[seen] + 1e-9 * game.actions)
        return float(-counts[seen] @ np.log(left_out))

    return expit(minimize(loss, np.full(3, -2.0), method="L-BFGS-B", bounds=[(-12, 6)] * 3).x)


def best_by_aic(game: ModelPrimitives, counts: Floats) -> FirstStage:
    """The logit while states are thinly observed; frequencies once the data reject it."""
    frequency, logit = _frequency(game, counts), _logit(game, counts)
    gain = (xlogy(counts, frequency.ccp) - xlogy(counts, logit.ccp)).sum()
    variables = len(_default_variables(game)) + 1
    extra_parameters = len(counts) * (game.actions - 1) * (counts[0].any(axis=-1).sum() - variables)
    # With a coefficient for each state the two are one, and rounding must not pick between them.
    return frequency if gain > extra_parameters + 1e-12 * counts.sum() else logit


FIRST_STAGES: dict[str, Callable[[ModelPrimitives, Floats], FirstStage]] = {
    "frequency": _frequency,
    "logit": _logit,
    "kernel": _kernel,
}

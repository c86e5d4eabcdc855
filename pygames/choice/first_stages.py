"""First stages: estimates of the choice probabilities that do not use the profit function."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import xlogy

from pygames.choice.counts import count_choices
from pygames.choice.likelihood import FLAT_CURVATURE, Maximum, maximize
from pygames.choice.loops import times
from pygames.choice.mixture import observed
from pygames.choice.parts import Model, join, state_table
from pygames.choice.shocks import SHOCKS
from pygames.choice.smoothing import cross_validate, smooth
from pygames.core import checks, progress
from pygames.core.arrays import Floats, read_only
from pygames.core.collinearity import split_directions
from pygames.core.errors import ModelError
from pygames.core.speed import blas_threads_for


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
    # The counts it was fitted to; None if it has no sampling error that we know of.
    _counts: Floats | None = None
    # Takes the derivatives of some statistics with respect to ccp[player, state, action, column]
    # to their derivatives with respect to the counts, with the visits to each state held fixed.
    _to_counts: Callable[[Floats], Floats] = np.zeros_like
    coefficients: pd.DataFrame | None = None
    # The states that ccp refers to, if it was made for a user to pass on.
    _states: pd.DataFrame | None = None

    def _is_independent_of(self, counts: Floats) -> bool:
        """Whether it was fitted to a sample other than this one."""
        return self._counts is not None and not np.array_equal(self._counts, counts)

    def __repr__(self) -> str:
        return " ".join([f"First stage: {self.method}.", *self.notes])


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
    observed(model, "A first stage")
    checks.one_of("method", method, FIRST_STAGES)
    fit = FIRST_STAGES[method]
    if bandwidth is not None:
        if method != "kernel" or not 0 < checks.finite_number("bandwidth", bandwidth) <= 1:
            raise ModelError("bandwidth goes with method='kernel', and lies above 0 and up to 1.")
        fit = partial(_kernel, bandwidths=np.full(3, float(bandwidth)))
    if variables is not None:
        if method != "logit":
            raise ModelError("variables goes with method='logit'.")
        fit = partial(_logit, variables=state_table(model, "variables", variables))
    elif method == "logit":
        fit = partial(_logit, variables=state_variables(model))
    with blas_threads_for(model._order):
        return replace(fit(model, count_choices(model, panel).counts), _states=model.states)


def _frequency(game: Model, counts: Floats) -> FirstStage:
    own = join([part.game._space.own for part in game._parts])
    visits = counts.sum(axis=-1, keepdims=True)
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
        counts,
        partial(np.multiply, per_visit),
    )


def state_variables(game: Model) -> pd.DataFrame:
    """The logit's default regressors, but for the constant; a row for each state."""
    return pd.DataFrame(_default_variables(game), index=game._states.index, dtype=float)


def _default_variables(game: Model) -> dict[str, np.ndarray]:
    spaces = [part.game._space for part in game._parts]
    states = {name: np.concatenate([s.columns[name] for s in spaces]) for name in spaces[0].columns}
    variables = {name: states[name] for name in spaces[0].exogenous}
    for name in spaces[0].firm_columns:
        if name.startswith("rivals_in_"):
            rivals = states[name]
            steps = {"first": rivals > 0, "second": rivals > 1, "more": np.maximum(rivals - 2, 0)}
            variables |= {f"{name}: {key}": step for key, step in steps.items() if step.any()}
        else:
            variables |= {f"{name} = {k}": states[name] == k for k in range(1, spaces[0].levels)}
    _check_memory(game, len(variables) + len(game._parts))
    state = np.arange(game._shape[1])
    for part in game._parts[1:]:
        for name, label in part.labels.items():
            variables[f"{name} = {label}"] = (part.states.start <= state) & (
                state < part.states.stop
            )
    return variables


def _check_memory(game: Model, variables: int) -> None:
    coefficients = variables * (game.actions - 1)
    checks.fits_in_memory(
        f"A first-stage logit with {variables:,} variables",
        (5 * game._shape[1] * game.actions + 6 * coefficients) * coefficients,
        "Use first_stage='frequency' or 'kernel'.",
    )


def _logit(game: Model, counts: Floats, variables: pd.DataFrame | None = None) -> FirstStage:
    """The coefficients are tabulated only if the `variables` are given, as for a user."""
    given = np.transpose([*_default_variables(game).values()]) if variables is None else variables
    _check_memory(game, 1 + np.size(given) // game._shape[1])
    centred = with_constant(np.asarray(given).reshape(game._shape[1], -1))
    # [state, action, coefficient]: each action but 0 has its own coefficient on each variable.
    columns = centred[:, None, :, None] * np.eye(game.actions)[:, None, 1:]
    design = columns.reshape(len(centred), game.actions, -1)
    fits = [maximize(own, design, np.zeros_like(own), "logit") for own in counts]
    ccp = SHOCKS["logit"].probabilities(np.array([times(design, fit.theta) for fit in fits]))

    firms = [player + 1 for player, fit in enumerate(fits) if not fit.is_unique]
    whose = f" of firms {firms}" * (not game.anonymous)
    note = f"The first-stage logit{whose} has a collinear or perfect predictor."
    to_counts = partial(_through_logit, design, counts, ccp)
    table = None if variables is None else _coefficients(game, variables, fits)
    return FirstStage("logit", read_only(ccp), (note,) * bool(firms), counts, to_counts, table)


def _coefficients(game: Model, variables: pd.DataFrame, fits: list[Maximum]) -> pd.DataFrame:
    values = np.hstack([fit.theta.reshape(-1, game.actions - 1) for fit in fits])
    values[0] -= variables.mean().to_numpy() @ values[1:]
    columns = pd.MultiIndex.from_product(
        [range(1, len(fits) + 1), range(1, game.actions)], names=["firm", "action"]
    )
    table = pd.DataFrame(values, index=["constant", *variables.columns], columns=columns)
    return table.droplevel("firm", axis=1) if game.anonymous else table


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


def _kernel(game: Model, counts: Floats, bandwidths: Floats | None = None) -> FirstStage:
    if bandwidths is None:
        bandwidths = cross_validate(game, counts)
    smoothed = smooth(game, bandwidths, counts)
    visits = smoothed.sum(axis=-1, keepdims=True)
    if not visits.all():
        raise ModelError(
            "The kernel gives some states no weight at all. Use a larger bandwidth, and leave out "
            "any kind of market that the panel lacks."
        )
    note = "Kernel bandwidths: exogenous {:.2g}, own state {:.2g}, rivals {:.2g}.".format(
        *bandwidths
    )
    return FirstStage(
        "kernel",
        read_only(smoothed / visits),
        (note,),
        counts,
        partial(_through_kernel, game, bandwidths, visits),
    )


def _through_kernel(game: Model, bandwidths: Floats, visits: Floats, on_ccp: Floats) -> Floats:
    return smooth(game, bandwidths, on_ccp / visits[..., None])


def best_by_aic(game: Model, counts: Floats) -> FirstStage:
    """The logit while states are thinly observed; frequencies once the data reject it."""
    frequency, logit = _frequency(game, counts), _logit(game, counts)
    gain = (xlogy(counts, frequency.ccp) - xlogy(counts, logit.ccp)).sum()
    variables = len(_default_variables(game)) + 1
    extra_parameters = len(counts) * (game.actions - 1) * (counts[0].any(axis=-1).sum() - variables)
    return frequency if gain > extra_parameters else logit


FIRST_STAGES: dict[str, Callable[[Model, Floats], FirstStage]] = {
    "frequency": _frequency,
    "logit": _logit,
    "kernel": _kernel,
}

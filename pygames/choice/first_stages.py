"""First stages: estimates of the choice probabilities that do not use the profit function."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, softmax, xlogy

from pygames.choice.counts import count_choices
from pygames.choice.likelihood import FLAT_CURVATURE, maximize
from pygames.choice.model import Game, checked_game
from pygames.choice.states import StateSpace
from pygames.core import checks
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
    """

    method: str
    ccp: Floats
    notes: tuple[str, ...] = ()
    # The counts it was fitted to; None if it has no sampling error that we know of.
    _counts: Floats | None = None
    # Takes the derivatives of some statistics with respect to ccp[player, state, action, column]
    # to their derivatives with respect to the counts, with the visits to each state held fixed.
    _to_counts: Callable[[Floats], Floats] = np.zeros_like
    # The states that ccp refers to, if it was made for a user to pass on.
    _states: pd.DataFrame | None = None

    def _is_independent_of(self, counts: Floats) -> bool:
        """Whether it was fitted to a sample other than this one."""
        return self._counts is not None and not np.array_equal(self._counts, counts)

    def __repr__(self) -> str:
        return " ".join([f"First stage: {self.method}.", *self.notes])


def first_stage(
    model: Game, panel: pd.DataFrame, method: str = "logit", *, bandwidth: float | None = None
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
        of every firm's own state. It is precise, but in general not consistent.

        ``"kernel"``: frequencies in which a visit to another state counts too, with a weight that
        is multiplied by the bandwidth for each step along an exogenous grid and for each firm
        whose own state differs.
    bandwidth
        For the kernel: above 0 (nearly frequencies) and at most 1 (all states pooled). By default
        leave-one-out cross-validation picks three, for exogenous, own and rivals' states.
    """
    checks.one_of("method", method, FIRST_STAGES)
    fit = FIRST_STAGES[method]
    if bandwidth is not None:
        if method != "kernel" or not 0 < checks.finite_number("bandwidth", bandwidth) <= 1:
            raise ModelError("bandwidth goes with method='kernel', and lies above 0 and up to 1.")
        fit = partial(_kernel, bandwidths=np.full(3, float(bandwidth)))
    with blas_threads_for(checked_game(model)._space.size):
        return replace(fit(model, count_choices(model, panel).counts), _states=model.states)


def _frequency(game: Game, counts: Floats) -> FirstStage:
    space = game._space
    visits = counts.sum(axis=-1, keepdims=True)
    in_own_state = np.eye(space.levels)[space.own]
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
        f"{thin:,} of {space.size:,} states have fewer than 5 observations "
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


def state_variables(game: Game) -> Floats:
    """``[state, variable]``: a constant, the exogenous variables and indicators of own states."""
    space = game._space
    exogenous = [space.columns[name] - space.columns[name].mean() for name in space.exogenous]
    indicators = [own == level for own in space.own for level in range(1, space.levels)]
    return np.column_stack([np.ones(space.size), *exogenous, *indicators])


def _logit(game: Game, counts: Floats) -> FirstStage:
    space, variables = game._space, state_variables(game)
    # [state, action, coefficient]: each action but 0 has its own coefficient on each variable.
    columns: np.ndarray = np.kron(variables, np.eye(game.actions)[:, 1:])
    design = columns.reshape(space.size, game.actions, -1)
    fits = [maximize(own, design, np.zeros_like(own), "logit") for own in counts]
    ccp = read_only(softmax([design @ fit.theta for fit in fits], axis=-1))

    firms = [player + 1 for player, fit in enumerate(fits) if not fit.is_unique]
    note = f"The first-stage logit of firms {firms} has a collinear or perfect predictor."
    return FirstStage(
        "logit", ccp, (note,) * bool(firms), counts, partial(_through_logit, design, counts, ccp)
    )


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


def _kernel(game: Game, counts: Floats, bandwidths: Floats | None = None) -> FirstStage:
    if bandwidths is None:
        bandwidths = _cross_validate(game, counts)
    smoothed = _smooth(game._space, bandwidths, counts)
    visits = smoothed.sum(axis=-1, keepdims=True)
    if not visits.all():
        raise ModelError("The kernel gives some states no weight at all; use a larger bandwidth.")
    note = "Kernel bandwidths: exogenous {:.2g}, own state {:.2g}, rivals {:.2g}.".format(
        *bandwidths
    )
    return FirstStage(
        "kernel",
        read_only(smoothed / visits),
        (note,),
        counts,
        partial(_through_kernel, game._space, bandwidths, visits),
    )


def _through_kernel(
    space: StateSpace, bandwidths: Floats, visits: Floats, on_ccp: Floats
) -> Floats:
    return _smooth(space, bandwidths, on_ccp / visits[..., None])


def _smooth(space: StateSpace, bandwidths: Floats, array: Floats) -> Floats:
    """Multiply ``array[player, state, ...]`` by the symmetric kernel, one variable at a time."""
    exogenous, own, rivals = bandwidths
    ranks = [chain.values.argsort().argsort() for chain in space.exogenous.values()]
    weights = [exogenous ** np.abs(rank[:, None] - rank)[None] for rank in ranks]
    for firm in range(space.players):
        by_player = np.where(np.arange(space.players) == firm, own, rivals)
        weights.append(by_player[:, None, None] ** (1 - np.eye(space.levels)))
    smoothed, done = array, 1
    for matrix in weights:
        smoothed = matrix[:, None] @ smoothed.reshape(space.players, done, matrix.shape[-1], -1)
        done *= matrix.shape[-1]
    return smoothed.reshape(array.shape)


def _cross_validate(game: Game, counts: Floats) -> Floats:
    """The bandwidths under which each choice is best predicted by all the other choices."""
    from scipy.optimize import minimize

    seen = counts > 0

    def loss(logits: Floats) -> float:
        smoothed = _smooth(game._space, expit(logits), counts)
        others = np.broadcast_to(smoothed.sum(axis=-1, keepdims=True) - 1, counts.shape)
        # The small constant keeps a choice that is seen only once from costing infinitely much.
        left_out = (smoothed[seen] - 1 + 1e-9) / (others[seen] + 1e-9 * game.actions)
        return float(-counts[seen] @ np.log(left_out))

    return expit(minimize(loss, np.full(3, -2.0), method="L-BFGS-B", bounds=[(-12, 6)] * 3).x)


def best_by_aic(game: Game, counts: Floats) -> FirstStage:
    """The logit while states are thinly observed; frequencies once the data reject it."""
    frequency, logit = _frequency(game, counts), _logit(game, counts)
    gain = (xlogy(counts, frequency.ccp) - xlogy(counts, logit.ccp)).sum()
    variables = state_variables(game).shape[1]
    extra_parameters = (
        game.players * (game.actions - 1) * (counts[0].any(axis=-1).sum() - variables)
    )
    return frequency if gain > extra_parameters else logit


FIRST_STAGES: dict[str, Callable[[Game, Floats], FirstStage]] = {
    "frequency": _frequency,
    "logit": _logit,
    "kernel": _kernel,
}

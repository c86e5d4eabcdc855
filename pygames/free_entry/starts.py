"""Where an estimator starts, and what it checks first."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats, Integers, Params
from pygames.core.collinearity import names_along, split_directions
from pygames.core.errors import DataError, ModelError
from pygames.free_entry.coordinates import Coordinates
from pygames.free_entry.markets import Kinds
from pygames.free_entry.model import Model
from pygames.free_entry.surplus import OwnFunction, PerConsumer, check_surplus


def held_values(fixed: Params | None, names: Sequence[str]) -> dict[str, float]:
    held = checks.known_parameters({} if fixed is None else fixed, names)
    if len(held) == len(names):
        raise ModelError("Every parameter is held, so there is nothing to estimate. Free one.")
    return held


def starting_vector(
    model: Model, firms: Floats, demand: Floats, growth: Floats, given: Mapping[str, float]
) -> Floats:
    """A rough guess from the data, where the user has `given` nothing better."""
    own = np.tile(model._form.guess(firms.mean() / demand.mean()), len(model._labels) or 1)
    step = np.diff(np.log(model.demand_grid)).min()
    common = [10, 1, growth.mean(), max(growth.std(), step / 4)]
    guess = [*own, *common, *np.zeros(len(model.covariates))]
    values = dict(zip(model.parameters, guess, strict=True)) | dict(given)
    if isinstance(model._form, PerConsumer):
        for names in np.reshape(model.parameters[: len(own)], (-1, model._form.last)):
            _fill_in(values, list(names), given)
    return model._vector(values)


def second_start(
    space: Coordinates, firms: Floats, demand: Floats, growth: Floats, held: Mapping[str, float]
) -> Floats:
    """A start that owes as little as it can to ``space.start``, from which a search has failed.

    The user's own surplus may be in any units, so it is fitted to the default one's first guess.
    """
    model, first = space.model, space.start
    if not isinstance(model._form, OwnFunction):
        return starting_vector(model, firms, demand, growth, held)
    given = dict(zip(model.parameters[: model.parameters.index("sunk_cost")], first, strict=False))
    theta = starting_vector(model, firms, demand, growth, given | dict(held))
    is_free = np.isin(np.arange(len(theta)), space.free).astype(float)
    counts = model._firms[: int(np.ceil(firms.max())) + 1]
    levels = np.quantile(demand, [0.1, 0.5, 0.9])
    target = np.outer(firms.mean() / demand.mean() / counts, levels)
    for own, moving in zip(model._split(theta).surplus, model._split(is_free).surplus, strict=True):
        fit = partial(_fit_surplus, model, counts, levels, target)
        # One at a time first: together, two parameters in the wrong units would merely cancel.
        if singles := [fit(own, [place]) for place in np.flatnonzero(moving)]:
            own[:] = fit(min(singles, key=lambda found: found[0])[1], np.flatnonzero(moving))[1]
    return theta


def _fit_surplus(
    model: Model, firms: Integers, demand: Floats, target: Floats, start: Floats, moving: Any
) -> tuple[float, Floats]:
    """Least squares in logarithms over the places `moving`: the loss, and the parameters."""
    from scipy.optimize import least_squares

    own, form, grid = start.copy(), model._form, model.demand_grid

    def table(values: Floats) -> Floats:
        own[moving] = values
        return form.table(own, firms, demand) + 1e-30 * target

    def gaps(values: Floats) -> Floats:
        ratios = table(values) / target
        try:
            check_surplus(form.table(own, model._firms, grid), grid)
        except ModelError:
            return np.full(target.size, np.inf)
        return np.log(ratios).ravel()

    def slopes(values: Floats) -> Floats:
        changes = 1 / table(values)[..., None] * form.slopes(own, firms, demand)[..., moving]
        return np.nan_to_num(changes.reshape(target.size, -1), posinf=0, neginf=0)

    with np.errstate(all="ignore"):
        if not np.isfinite(gaps(start[moving])).all():
            return np.inf, start
        found = least_squares(gaps, start[moving], slopes, x_scale="jac", xtol=None, max_nfev=300)
    own[moving] = found.x
    return found.cost, own


def _fill_in(values: dict[str, float], names: list[str], given: Mapping[str, float]) -> None:
    """Set one group's other k between those given, so that they cannot break monotonicity."""
    if not (known := [place for place, name in enumerate(names) if name in given]):
        return
    logs = np.log(np.arange(1, len(names) + 1))
    anchors = np.log([checks.positive_number(names[k], given[names[k]]) for k in known])
    filled = np.exp(np.interp(logs, logs[known], anchors))
    values |= {name: k for name, k in zip(names, filled, strict=True) if name not in given}


def require_variation(
    model: Model, kinds: Kinds, kind: Integers, firms: Integers, free: Sequence[str]
) -> None:
    """Refuse data that leave a free parameter open. `kind` and `firms` describe observations."""
    group, size = kinds.group[kind], len(model._form.names)
    levels = {}
    for number in range(len(model._labels) or 1):
        names = model.parameters[number * size : (number + 1) * size]
        most = firms[group == number].max(initial=0)
        unseen = names[most:] if isinstance(model._form, PerConsumer) or not most else ()
        if unseen := tuple(name for name in unseen if name in free):
            raise DataError(
                f"The data say nothing about {checks.listed(unseen)}, since no market that they "
                f"apply to has more than {most} firms. Lower tied_above or max_firms, merge "
                "groups, or hold them with fixed=."
            )
        if isinstance(model._form, PerConsumer) and all(name in free for name in names):
            levels[names[0]] = kinds.group == number
    columns = levels | {
        name: column
        for name, column in zip(model.covariates, kinds.covariates.T, strict=True)
        if name in free
    }
    if columns:
        design = np.column_stack(list(columns.values())).astype(float)[np.unique(kind)]
        if (flat := split_directions(design.T @ design)[1]).size:
            raise DataError(
                f"The effects of {checks.listed(names_along(flat, list(columns)))} cannot be told "
                "apart. The k already act as a constant for each group, so drop a covariate."
            )

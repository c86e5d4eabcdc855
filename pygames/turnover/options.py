"""Check the options of `estimate`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats, Params
from pygames.core.errors import ModelError
from pygames.turnover.model import Model
from pygames.turnover.problem import Options
from pygames.turnover.profit import per_state

METHODS = "gmm", "moments", "likelihood", "distance"
WITHOUT_ENTRY = "impute", "skip", "zero"


def checked_options(
    model: Model,
    *,
    method: str | None = None,
    transitions: str | None = None,
    values: str | None = None,
    instruments: Any = None,
    bandwidth: float | None = None,
    steps: int | None = None,
    without_entry: str | None = None,
    fixed: Params | None = None,
    start: Params | None = None,
) -> Options:
    if method is None:
        variant = transitions, values, instruments, bandwidth, steps, without_entry
        method = "gmm" if all(option is None for option in variant) else "moments"
    gmm = checks.one_of("method", method, METHODS) == "gmm"
    if transitions is None:
        transitions = "structural" if gmm and model._profit.complete else "empirical"
    if steps is None:
        steps = 2 if gmm and transitions == "structural" and model._profit.complete else 1
    if values is None:
        values = "inversion" if model._linear and not gmm else "fixed_point"
    bandwidth = 0.0 if bandwidth is None else bandwidth
    without_entry = "impute" if without_entry is None else without_entry
    checks.one_of("values", values, ["inversion", "fixed_point"])
    if values == "inversion" and not model._linear:
        raise ModelError(
            "Values are linear only if scrap values or fixed costs are exponential. Use "
            "values='fixed_point'."
        )
    if instruments is not None and method not in ("gmm", "moments"):
        raise ModelError(
            f"instruments are for the methods 'gmm' and 'moments'; {method!r} has no use for them."
        )
    skip = checks.one_of("without_entry", without_entry, WITHOUT_ENTRY) == "skip"
    if skip and method == "likelihood":
        raise ModelError("without_entry='skip' is not for the method 'likelihood'.")
    if checks.finite_number("bandwidth", bandwidth) < 0:
        raise ModelError(f"bandwidth must be 0, for no smoothing, or more; got {bandwidth!r}.")
    held, first = (
        checks.known_parameters({} if given is None else given, model.parameters)
        for given in (fixed, start)
    )
    for name, value in (first | held).items():
        if name in model._positive:
            checks.positive_number(f"Parameter {name!r}", value)
    if len(held) == len(model.parameters):
        raise ModelError("No parameter is left to estimate. Name one in a cost, or hold fewer.")
    chosen = _instruments(model, instruments)
    return Options(
        method,
        checks.one_of("transitions", transitions, ["empirical", "structural"]),
        values,
        float(bandwidth),
        checks.whole_number("steps", steps, least=1),
        skip,
        np.hstack([chosen, state_instruments(model)]) if gmm else chosen,
        held,
        first,
        zero_without_entry=without_entry == "zero",
    )


def state_instruments(model: Model) -> Floats:
    """``[state, instrument]``: what a rate's gap is uncorrelated with, and its slopes are not.

    They are a constant, the state variables that move, and each term of profit. None is estimated,
    so none shares the first stage's noise. Permanent traits act through profit or through a cost.
    """
    space, base = model._space, _instruments(model, None)
    moving = [column for name, column in space.columns.items() if name not in space.permanent]
    varying = np.column_stack([*moving, *np.nan_to_num(model._profit.terms)])
    columns = [base, varying]
    # One moment in each group cannot tell two of its parameters apart.
    for by in sorted({cost._by for cost in model._costs if cost._by and cost._grouped > 1}):
        groups = space.columns[by][:, None]
        columns += [varying * (groups == level) for level in np.unique(groups)[1:]]
    return np.hstack(columns)


def _instruments(model: Model, given: Any) -> Floats:
    """``[state, instrument]``. Those that repeat others drop out of the moments later."""
    space = model._space
    indicators, columns = {cost._by for cost in model._costs if cost._by}, []
    if callable(given):
        with np.errstate(all="ignore"):
            columns = given(space.namespace())
        if isinstance(columns, Mapping):
            columns = list(columns.values())
        columns = list(columns) if isinstance(columns, list | tuple) else [columns]
    else:
        for name in checks.name_list("instruments", given):
            if checks.one_of("Each instrument", name, space.columns) in space.permanent:
                indicators.add(name)
            else:
                columns.append(space.columns[name])
    for name in sorted(indicators):
        columns += [space.columns[name] == level for level in np.unique(space.columns[name])[1:]]
    table = [per_state("Each instrument", column, space) for column in [1.0, *columns]]
    return checks.finite_array("instruments", table).T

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
from pygames.turnover.stages import OBJECTIVES


def checked_options(
    model: Model,
    *,
    method: str,
    transitions: str = "empirical",
    values: str | None = None,
    instruments: Any = None,
    bandwidth: float = 0.0,
    steps: int = 1,
    without_entry: str = "impute",
    fixed: Params | None = None,
    start: Params | None = None,
) -> Options:
    checks.one_of("method", method, OBJECTIVES)
    if values is None:
        values = "inversion" if model._linear else "fixed_point"
    checks.one_of("values", values, ["inversion", "fixed_point"])
    if values == "inversion" and not model._linear:
        raise ModelError(
            "Values are linear only if scrap values or fixed costs are exponential. Use "
            "values='fixed_point'."
        )
    if instruments is not None and method != "moments":
        raise ModelError(
            f"instruments are for method='moments', and {method!r} has no use for them."
        )
    skip = checks.one_of("without_entry", without_entry, ["impute", "skip"]) == "skip"
    if skip and method == "likelihood":
        raise ModelError("without_entry='skip' is for the methods 'moments' and 'distance'.")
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
    return Options(
        method,
        checks.one_of("transitions", transitions, ["empirical", "structural"]),
        values,
        float(bandwidth),
        checks.whole_number("steps", steps, least=1),
        skip,
        _instruments(model, instruments),
        held,
        first,
    )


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

"""Checks on what a user passes in. Each returns the clean value or names what is wrong."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import memory
from pygames.core.arrays import Floats, Params, Seed
from pygames.core.errors import ModelError

ROW_SUM_TOLERANCE = 1e-8
# Reading the limits on memory would take longer than filling this much.
NEGLIGIBLE_BYTES = 10**7


def listed(names: Iterable[object]) -> str:
    """Names in quotes with commas between, for a message."""
    return ", ".join(repr(name) for name in names)


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def finite_number(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise ModelError(f"{name} must be a finite number; got {value!r}.")
    return float(value)


def positive_number(name: str, value: Any) -> float:
    if finite_number(name, value) <= 0:
        raise ModelError(f"{name} must be above 0; got {value!r}.")
    return float(value)


def discount_factor(value: Any) -> float:
    if not 0 <= finite_number("discount", value) < 1:
        raise ModelError(
            f"discount must be at least 0 and below 1, or values are infinite; got {value!r}. "
            "For an interest rate r, pass 1 / (1 + r)."
        )
    return float(value)


def generator(seed: Seed) -> np.random.Generator:
    if not isinstance(seed, np.random.Generator | np.random.SeedSequence):
        whole_number("seed, if it is not a NumPy generator,", seed, least=0)
    return np.random.default_rng(seed)


def one_of(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ModelError(f"{name} must be one of {listed(options)}; got {value!r}.")
    return value


def instance(value: Any, kind: type, requirement: str) -> Any:
    if not isinstance(value, kind):
        raise ModelError(f"{requirement}; got {type(value).__name__}.")
    return value


def function(value: Any) -> Any:
    if not callable(value):
        raise ModelError(f"Give a function, such as a lambda; got {value!r}.")
    return value


def name_list(name: str, value: Any) -> list[str]:
    """None, one name, several, or the keys of a mapping."""
    if value is None or isinstance(value, str):
        return [value] if value else []
    if not isinstance(value, Iterable):
        raise ModelError(f"{name} must be a list of names; got {value!r}.")
    return list(value.index if isinstance(value, pd.Series) else value)


def finite_array(name: str, value: Any) -> Floats:
    """A new array of floats, none of them missing or infinite."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{name} must be a rectangular array of numbers ({error}).") from None
    if not np.isfinite(array).all():
        raise ModelError(f"{name} holds a missing or infinite value; every entry must be finite.")
    return array


def probability_rows(name: str, value: Any, shape: tuple[int, ...], axes: str) -> Floats:
    """A new array of the given shape whose last axis holds probability distributions."""
    array = finite_array(name, value)
    if array.shape != shape:
        raise ModelError(f"{name} must have shape {shape}, that is [{axes}]; got {array.shape}.")
    if (array < 0).any():
        where = np.argwhere(array < 0)[0].tolist()
        raise ModelError(f"{name}{where} is negative; probabilities must be 0 or more.")
    sums = array.sum(axis=-1)
    wrong = np.argwhere(np.abs(sums - 1) > ROW_SUM_TOLERANCE)
    if len(wrong):
        raise ModelError(
            f"Each row of {name} must sum to one, but row {wrong[0].tolist()} sums to "
            f"{sums[tuple(wrong[0])]:.10g}. If it holds counts or rounded shares, divide each "
            "row by its sum."
        )
    return array / sums[..., None]


def known_parameters(params: Params, names: Sequence[str]) -> dict[str, float]:
    """Values for some of the parameters `names`."""
    if not isinstance(params, Mapping | pd.Series):
        part = next((name for name in ("params", "estimate") if hasattr(params, name)), None)
        hint = f"Pass its .{part}." if part else f"The names are {listed(names)}."
        raise ModelError(
            f"Parameters must map names to values, as a dict does; got {type(params).__name__}. "
            + hint
        )
    given = list(params.keys())
    for name in given:
        if name not in names:
            close = get_close_matches(str(name), names, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise ModelError(
                f"Unknown parameter {name!r}.{hint} The model's parameters are {listed(names)}."
            )
    return {name: finite_number(f"Parameter {name!r}", params[name]) for name in given}


def parameter_vector(params: Params, names: Sequence[str]) -> Floats:
    """Values for all of the parameters `names`, in that order."""
    values = known_parameters(params, names)
    missing = [name for name in names if name not in values]
    if missing:
        raise ModelError(f"Missing parameter {listed(missing)}. Give a value for each.")
    return np.array([values[name] for name in names])


def panel_size(markets: Any, periods: Any, start: Any) -> tuple[int, int]:
    """The arguments of `simulate`. A table as `start` has one row, or one for each market."""
    rows = len(start) if isinstance(start, pd.DataFrame) else 0
    markets = whole_number("markets", rows if markets is None and rows else markets, least=1)
    if rows > 1 and rows != markets:
        raise ModelError(f"start has {rows} rows; give one, or one for each of {markets} markets.")
    return markets, whole_number("periods", periods, least=1)


def fits_in_memory(what: str, floats: int, advice: str) -> None:
    """Refuse work, before it starts, whose peak is more numbers than this process can still get."""
    needed = 8 * int(floats)
    if needed > NEGLIGIBLE_BYTES and needed > (limit := memory.tightest_limit()).spare_bytes:
        raise ModelError(
            f"{what} is too large for memory: it needs about {memory.size(needed)}, and "
            f"{limit.owner} can spare {memory.size(limit.spare_bytes)}. {advice}"
        )


def large_number(count: int) -> str:
    """A count as text, however large."""
    return f"{count:,}" if count < 10**15 else f"10^{math.log10(count):.0f}"

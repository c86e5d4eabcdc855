"""The surplus π(n, S) of each of n firms at demand S: S k(n) / n, or the user's own function.

Both forms have `names` for their parameters, a `table` of π, and its derivatives, the `slopes`.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.core.errors import ModelError
from pygames.core.maximize import TINY

# Surpluses that are equal on paper may differ by this share in floating point.
ROUNDING = 1e-9
LARGEST_INDEX = 200


@dataclass(frozen=True)
class DefaultSurplus:
    """Demand times k(n) / n, with one k for `last` firms and more."""

    last: int

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"k_{firms}" for firms in range(1, self.last + 1))

    def table(self, theta: Floats, firms: Integers, demand: Floats) -> Floats:
        """``[firms, demand]``."""
        return np.outer(theta[np.minimum(firms, self.last) - 1] / firms, demand)

    def slopes(self, theta: Floats, firms: Integers, demand: Floats) -> Floats:
        """``[firms, demand, parameter]``."""
        shares = np.eye(self.last)[np.minimum(firms, self.last) - 1] / firms[:, None]
        return shares[:, None] * demand[:, None]


class UserSurplus:
    """``function(firms, demand, ...)``, whose further arguments are the parameters."""

    def __init__(self, function: Callable[..., Any]) -> None:
        arguments = list(inspect.signature(checks.function(function)).parameters.values())
        if len(arguments) < 2 or any(
            each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) for each in arguments
        ):
            raise ModelError(
                "surplus must take the number of firms, demand, and then each parameter by name, "
                "as in lambda firms, demand, a: a * demand / (1 + firms) ** 2."
            )
        if arguments[0].name == "demand" or arguments[1].name == "firms":
            raise ModelError(
                "surplus is given the number of firms first and demand second, but its arguments "
                f"are ({arguments[0].name}, {arguments[1].name}). Swap them."
            )
        self.function, named = function, arguments[2:]
        self.names = tuple(each.name for each in named)
        self.defaults = [float(e.default) if isinstance(e.default, Real) else 1.0 for e in named]
        # The rough size of each parameter.
        self.units = np.array([abs(default) or 1 for default in self.defaults], dtype=float)

    def table(self, theta: Floats, firms: Integers, demand: Floats) -> Floats:
        columns = np.meshgrid(firms.astype(float), demand, indexing="ij")
        try:
            with np.errstate(all="ignore"):  # what is not finite is refused, or not stepped to
                result = self.function(*columns, **dict(zip(self.names, theta, strict=True)))
            return np.array(np.broadcast_to(result, columns[0].shape), dtype=float)
        except (TypeError, ValueError) as error:
            raise ModelError(
                f"surplus was given arrays of shape {columns[0].shape}, and must return numbers "
                f"of that shape ({error}). Use NumPy's functions, such as numpy.maximum."
            ) from error

    def slopes(self, theta: Floats, firms: Integers, demand: Floats) -> Floats:
        """By central differences."""
        slopes = np.empty((len(firms), len(demand), len(theta)))
        sizes = np.maximum(np.abs(theta), 0.01 * self.units)
        for column, move in enumerate(np.diag(1e-5 * sizes)):
            for _ in range(4):
                above, below = (self.table(theta + side * move, firms, demand) for side in (1, -1))
                with np.errstate(all="ignore"):
                    slopes[..., column] = (above - below) / (2 * move[column])
                    change = np.abs(above - below).max(initial=0) / np.abs(above).max(initial=TINY)
                # Near zero the step comes from the default, which may be in quite other units.
                if sizes[column] == abs(theta[column]) or change == 0 or 1e-10 < change < 1e-2:
                    break
                move = move * (1e3 if change <= 1e-10 else 1e-3)
        return slopes


def multipliers(index: Floats) -> Floats:
    """``[market, 1, 1]``: the factor exp(b'Y) by which covariates Y multiply the surplus."""
    if np.abs(index).max(initial=0) > LARGEST_INDEX:
        raise ModelError(
            f"The covariates multiply a market's surplus by exp({index[np.abs(index).argmax()]:.0f}"
            "). Check that their units are those of their coefficients."
        )
    return np.exp(index)[:, None, None]


def check_surplus(table: Floats, demand: Floats, where: str = "") -> Floats:
    """Refuse a surplus ``[firms - 1, demand]`` that is negative or rises with the firms."""
    if (bad := ~(np.isfinite(table) & (table >= 0))).any():
        row, column = np.argwhere(bad)[0]
        raise ModelError(
            f"Surplus must be finite and 0 or more, but{where} it is {table[row, column]:.6g} with "
            f"{row + 1} firms and demand {demand[column]:.6g}. It is profit before the fixed cost."
        )
    if (bad := table[1:] > table[:-1] * (1 + ROUNDING)).any():
        row, column = np.argwhere(bad)[0]
        raise ModelError(
            f"Monotonicity fails{where}: at demand {demand[column]:.6g}, a firm's surplus rises "
            f"from {table[row, column]:.6g} to {table[row + 1, column]:.6g} as the number of firms "
            f"goes from {row + 1} to {row + 2}. The equilibrium is known to be unique only if a "
            "rival never helps. With the default surplus, k_n / n must not rise with n."
        )
    return table

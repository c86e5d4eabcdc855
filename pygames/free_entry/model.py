"""The primitives of Abbring, Campbell, Tilly and Yang (2013), and the layout of θ.

Users make a `Model`. The rest of the family works with its `ModelPrimitives`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.arrays import Floats, Integers, Params, read_only
from pygames.core.errors import DataError, ModelError, warn
from pygames.data.panel import numbers, read_counts, refuse_rows, require_columns
from pygames.free_entry.profit import DefaultSurplus, UserSurplus, check_surplus

COLUMNS = ("market", "period", "firms", "demand")
# Solving holds this many arrays of the size of the demand chain, if demand can move far.
CHAIN_COPIES = 6


class Theta(NamedTuple):
    """The parameter vector θ by name, or anything else that has an entry for each parameter."""

    surplus: Any  # [group, parameter of the surplus]
    sunk_cost: Any
    shock_scale: Any
    drift: Any
    volatility: Any
    coefficients: Any  # [covariate]

    def vector(self) -> Floats:
        return np.concatenate([np.ravel(each) for each in self])


# The single parameters, which all markets share.
COMMON = Theta._fields[1:-1]


@dataclass(frozen=True, eq=False)
class ModelPrimitives:
    """A model, as the solvers and estimators see it. It alone knows the order of θ."""

    max_firms: int
    grid: Floats  # the levels of demand
    discount: float
    surplus: DefaultSurplus | UserSurplus
    group_column: Any
    groups: tuple[Any, ...]  # that column's labels; empty if all markets are in one group
    covariates: tuple[str, ...]

    @cached_property
    def firms(self) -> Integers:
        """1, 2, ..., `max_firms`."""
        return np.arange(1, self.max_firms + 1)

    @property
    def traits(self) -> list[str]:
        """The columns of a panel that describe a market."""
        return [*([self.group_column] if self.groups else []), *self.covariates]

    @cached_property
    def surplus_names(self) -> list[list[str]]:
        """``[group][parameter]``."""
        endings = [f"_{label}" for label in self.groups] or [""]
        return [[name + ending for name in self.surplus.names] for ending in endings]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of all the parameters."""
        return (*chain.from_iterable(self.surplus_names), *COMMON, *self.covariates)

    def split(self, theta: np.ndarray) -> Theta:
        """The inverse of `Theta.vector`. The arrays in the result share memory with `theta`."""
        groups, size = len(self.surplus_names), len(self.surplus.names)
        surplus, rest = theta[: groups * size].reshape(groups, size), theta[groups * size :]
        return Theta._make([surplus, *rest[: len(COMMON)], rest[len(COMMON) :]])

    @cached_property
    def position(self) -> Theta:
        """Where each parameter is in θ, as in ``scores[:, position.sunk_cost]``."""
        return self.split(np.arange(len(self.names)))

    def surplus_tables(self, theta: Floats) -> Floats:
        """π by ``[group, firms - 1, demand]``, where the covariates are zero. It is checked."""
        places = [f" in group {label!r}" for label in self.groups] or [""]
        tables = [
            check_surplus(self.surplus.table(own, self.firms, self.grid), self.grid, place)
            for own, place in zip(self.split(theta).surplus, places, strict=True)
        ]
        return np.array(tables)

    def checked_vector(self, params: Params) -> Floats:
        """θ, from values by name that must meet the model's assumptions."""
        theta = checks.parameter_vector(params, self.names)
        named = self.split(theta)
        checks.positive_number("shock_scale", float(named.shock_scale))
        checks.positive_number("volatility", float(named.volatility))
        if named.sunk_cost < 0:
            raise ModelError(f"sunk_cost must be 0 or more; got {named.sunk_cost:g}.")
        self.surplus_tables(theta)
        return theta


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Model:
    r"""Identical firms enter and leave a market whose demand and costs are common to all.

    Each period, the :math:`n` active firms earn a surplus that depends on demand :math:`S`. All
    then see a cost shock :math:`e^W`, which is lognormal with mean 1. Entrants pay
    :math:`\theta_E e^W`, one after another, and every firm that stays for the next period pays
    :math:`e^W`. So money is measured in mean fixed costs.

    The parameters are those of the surplus, by default ``k_1``, ``k_2``, ...; ``sunk_cost``,
    :math:`\theta_E`; ``shock_scale``, the standard deviation :math:`\sigma_W` of :math:`W`; the
    ``drift`` :math:`\mu_S` and ``volatility`` :math:`\sigma_S` of log demand, which is a random
    walk; and one for each covariate.

    Parameters
    ----------
    max_firms
        The most firms that a market can hold. It shields a full market from entry, so estimates
        can depend on it.
    demand_grid
        The values that demand can take: levels, ascending, and usually from ``numpy.geomspace``.
        Steps of much more than the volatility, in logarithms, make a poor random walk.
    discount
        The discount factor :math:`\beta`.
    tied_above
        The default surplus is :math:`S\,k(n)/n`. With ``tied_above=4``, :math:`k(n) = k(4)` for
        every larger :math:`n`.
    surplus
        Your own function ``surplus(firms, demand, ...)`` of two arrays. Its further arguments are
        its parameters, and their defaults, or else 1, are the estimator's start. It must be 0 or
        more, and must not rise with ``firms``. It is given no other column of a panel: for those,
        use ``covariates`` or ``groups``.
    covariates
        Columns :math:`Y` that describe a market and never change. They multiply its surplus by
        :math:`\exp(b'Y)`, and each coefficient has its column's name.
    groups
        One column and its labels, as in ``{"region": ["east", "west"]}``. Each group has its own
        surplus parameters: ``k_1_east``, and so on.

    Examples
    --------
    >>> import pandas as pd
    >>> from pygames.free_entry import Model
    >>> Model(max_firms=5, demand_grid=[1, 2, 4], discount=0.95, tied_above=2).parameters
    ('k_1', 'k_2', 'sunk_cost', 'shock_scale', 'drift', 'volatility')
    >>> panel = pd.DataFrame({"firms": [0, 1, 3], "demand": [1.25, 2.0, 3.2]})
    >>> Model.from_panel(panel, points=3, discount=0.95).demand_grid.round(2).tolist()
    [1.0, 2.0, 4.0]
    """

    max_firms: int
    demand_grid: Floats
    discount: float
    tied_above: int | None = None
    surplus: Callable[..., Any] | None = None
    covariates: Sequence[str] = ()
    groups: Mapping[str, Sequence[Any]] | None = None

    def __post_init__(self) -> None:
        clean = {
            "max_firms": checks.whole_number("max_firms", self.max_firms, least=1),
            "demand_grid": _checked_grid(self.demand_grid),
            "discount": checks.discount_factor(self.discount),
            "covariates": tuple(checks.name_list("covariates", self.covariates)),
            "groups": _checked_groups(self.groups),
        }
        for name, value in clean.items():
            object.__setattr__(self, name, value)
        points = len(self.demand_grid)
        floats = CHAIN_COPIES * points**2 + 2 * points * (self.max_firms + 1) ** 2
        checks.fits_in_memory("This model", floats, "Use fewer grid points or fewer firms.")
        if self.tied_above is not None:
            if self.surplus is not None:
                raise ModelError("tied_above applies to the default surplus; drop it or surplus.")
            if checks.whole_number("tied_above", self.tied_above, least=1) > self.max_firms:
                raise ModelError(f"tied_above must be at most max_firms, {self.max_firms}.")
        names = pd.Index([*COLUMNS, *(self.groups or {}), *self.parameters])
        if names.has_duplicates:
            arguments = self._primitives.surplus.names
            if columns := [name for name in self.covariates if name in arguments]:
                raise ModelError(
                    f"The name {checks.listed(columns)} would be used twice, for a covariate and "
                    "for a parameter of the surplus. Covariates multiply the surplus, and are not "
                    "passed to it, so drop or rename that argument."
                )
            repeated = checks.listed(names[names.duplicated()])
            raise ModelError(f"The name {repeated} would be used twice; rename one of them.")

    @classmethod
    def from_panel(
        cls, panel: pd.DataFrame, *, points: int = 200, margin: float = 1.25, **options: Any
    ) -> "Model":
        """A model that covers a panel, built as in the paper's application.

        The grid has ``points`` values, equally spaced in logarithms from the least demand divided
        by ``margin`` to the greatest times ``margin``. The other arguments are :class:`Model`'s, so
        ``discount`` is required. But ``max_firms`` defaults to the most observed, and ``groups``
        may be just a column's name.
        """
        require_columns(panel, ["firms", "demand"])
        demand = numbers(panel, "demand")
        refuse_rows(panel, demand <= 0, ["demand"], "Demand is not above 0", "Give it in levels.")
        if checks.finite_number("margin", margin) < 1:
            raise ModelError(f"margin must be 1 or more; got {margin!r}.")
        if "discount" not in options:
            raise ModelError(
                "from_panel needs the discount factor, which is not estimated: give discount=0.95, "
                "for example."
            )
        if "max_firms" not in options:
            options["max_firms"] = int(read_counts(panel, ["firms"]).max())
            if not options["max_firms"]:
                raise DataError("No market ever has a firm, so there is nothing to model.")
        if isinstance(column := options.get("groups"), str):
            require_columns(panel, [column])
            options["groups"] = {column: pd.factorize(panel[column], sort=True)[1].tolist()}
        points = checks.whole_number("points", points, least=2)
        checks.fits_in_memory("This model", CHAIN_COPIES * points**2, "Use fewer points.")
        grid = np.geomspace(demand.min() / margin, demand.max() * margin, points)
        return cls(demand_grid=grid, **options)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters."""
        return self._primitives.names

    def __repr__(self) -> str:
        grid = self.demand_grid
        return (
            f"Free-entry model: up to {self.max_firms} firms, {len(grid)} levels of demand from "
            f"{grid[0]:.4g} to {grid[-1]:.4g}, discount {self.discount:.4g}\n"
            f"Parameters: {', '.join(self.parameters)}"
        )

    @cached_property
    def _primitives(self) -> ModelPrimitives:
        default = DefaultSurplus(self.tied_above or self.max_firms)
        column, labels = next(iter(self.groups.items())) if self.groups else (None, ())
        return ModelPrimitives(
            max_firms=self.max_firms,
            grid=self.demand_grid,
            discount=self.discount,
            surplus=default if self.surplus is None else UserSurplus(self.surplus),
            group_column=column,
            groups=tuple(labels),
            covariates=tuple(self.covariates),
        )


def primitives(model: Any) -> ModelPrimitives:
    return checks.instance(model, Model, "The model must be a free_entry.Model")._primitives


def warn_of_namesakes(game: ModelPrimitives, table: pd.DataFrame) -> list[str]:
    """Warn if an argument of the user's surplus looks meant for a column; return it as a note."""
    names = [name for name in game.surplus.names if name in table.columns]
    if isinstance(game.surplus, DefaultSurplus) or not names:
        return []
    note = (
        f"surplus takes {checks.listed(names)} as a parameter, with one value for all markets, and "
        "is not given the column of that name. To use the column, drop the argument and give the "
        f"model covariates={names}, which multiplies the surplus by exp(coefficient * column), or "
        "name it in groups=. If a parameter is meant, rename it."
    )
    warn(note)
    return [note]


def _checked_grid(values: Any) -> Floats:
    grid = checks.finite_array("demand_grid", values)
    if grid.ndim != 1 or len(grid) < 2 or grid[0] <= 0 or (np.diff(grid) <= 0).any():
        raise ModelError(
            "demand_grid must be two or more levels, above 0 and ascending, as in "
            "numpy.geomspace(0.5, 5, 200). If you have logarithms, pass numpy.exp of them."
        )
    return read_only(grid)


def _checked_groups(groups: Any) -> dict[str, tuple[Any, ...]] | None:
    if groups is None:
        return None
    if isinstance(groups, Mapping) and len(groups) == 1:
        ((column, labels),) = groups.items()
        if np.ndim(labels) == 1 and len(labels):
            return {column: tuple(labels)}
    raise ModelError(
        f"groups must map one column to its labels, as in {{'region': ['east', 'west']}}; got "
        f"{groups!r}."
    )

"""Distributions of entry costs, scrap values and fixed costs, with named parameters."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from pygames.core import checks
from pygames.core.errors import ModelError
from pygames.turnover.laws import Exponential, Law, ShiftedGamma

Argument = str | float | Mapping[Any, str | float]


class Cost:
    """A distribution from which each firm draws privately, afresh in every period.

    Parameters
    ----------
    distribution
        A continuous distribution of ``scipy.stats``, not frozen.
    by
        A state variable on which the distribution depends.
    **arguments
        The distribution's own arguments. A number is known. A string names a parameter of the
        model. With ``by``, a dict gives a number or a name for each value of that variable.

    Examples
    --------
    >>> from scipy import stats
    >>> from pygames.turnover import Cost
    >>> Cost(stats.lognorm, s=0.5, scale="median_cost").parameters
    ('median_cost',)
    >>> Cost(stats.chi2, df={0: "alpha", 1: "alpha_subsidised"}, by="subsidised").parameters
    ('alpha', 'alpha_subsidised')
    """

    def __init__(self, distribution: Any, *, by: str | None = None, **arguments: Argument) -> None:
        self._make: Callable[..., Law]
        if distribution in (Exponential, ShiftedGamma):
            self._make, self._name, positive = distribution, distribution.__name__, set(arguments)
        else:
            positive = _positive_arguments(distribution, arguments)
            self._make, self._name = partial(Law, distribution), distribution.name
            if distribution.name == "expon" and set(arguments) == {"scale"}:
                self._make = Exponential
        # A user's own subclass may read variables that change later.
        self._is_users = not str(distribution.__module__).startswith(("scipy.", "pygames."))
        self._by = by
        self._arguments = {
            key: dict(value) if isinstance(value, Mapping) else value
            for key, value in arguments.items()
        }
        self._grouped = sum(isinstance(value, dict) for value in self._arguments.values())
        if (by is not None) != bool(self._grouped):
            raise ModelError(
                "by= and a dict go together, as in scale={0: 'low', 1: 'high'}, by='region'."
            )
        self._roles: dict[str, str] = {}  # the argument that each parameter fills
        for key, value in self._arguments.items():
            for entry in value.values() if isinstance(value, dict) else [value]:
                if isinstance(entry, str):
                    self._roles[entry] = key
                elif key in positive:
                    checks.positive_number(key, entry)
                else:
                    checks.finite_number(key, entry)
        self._positive = {name for name, key in self._roles.items() if key in positive}

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of its parameters."""
        return tuple(self._roles)

    def __repr__(self) -> str:
        shown = self._arguments | ({"by": self._by} if self._by else {})
        return f"Cost({self._name}, {', '.join(f'{k}={v!r}' for k, v in shown.items())})"

    def _check_states(self, columns: Mapping[str, np.ndarray]) -> None:
        if self._by is None:
            return
        needed = dict.fromkeys(columns[checks.one_of("by", self._by, columns)].tolist())
        for key, value in self._arguments.items():
            if isinstance(value, dict) and set(value) != set(needed):
                raise ModelError(
                    f"{key} must have one entry for each value of {self._by!r}, which are "
                    f"{checks.listed(needed)}; got {checks.listed(value)}."
                )

    def _at(self, params: Mapping[str, float], columns: Mapping[str, np.ndarray]) -> Law:
        """The distribution in each of the states that `columns` describes."""

        def number(entry: Any) -> Any:
            if isinstance(entry, dict):
                where = columns[str(self._by)][:, None]
                return sum(number(each) * (where == level) for level, each in entry.items())
            return params[entry] if isinstance(entry, str) else entry

        return self._make(**{key: number(value) for key, value in self._arguments.items()})

    def _of_size(self, size: float) -> dict[str, float]:
        """Parameters at which draws are of roughly this size: a start for a search."""
        return self._scaled(dict.fromkeys(self._roles, 1.0), size)

    def _scaled(self, params: Mapping[str, float], factor: float) -> dict[str, float]:
        """Its parameters, changed so that draws are roughly `factor` times as large."""
        roles = set(self._roles.values())
        if self._make is ShiftedGamma:
            return {name: params[name] / factor for name in self._roles}
        carriers = roles & {"loc", "scale"} or roles
        return {
            name: params[name] * (factor if key in carriers else 1.0)
            for name, key in self._roles.items()
        }


def exponential(mean: Argument, *, by: str | None = None) -> Cost:
    """An exponential :class:`Cost`. As a scrap value or fixed cost it makes values linear.

    Examples
    --------
    >>> from pygames.turnover import exponential
    >>> exponential("sigma").parameters
    ('sigma',)
    >>> exponential({"town": 0.5, "city": "sigma_city"}, by="area").parameters  # one is known
    ('sigma_city',)
    """
    return Cost(Exponential, by=by, scale=mean)


def shifted_gamma(a: Argument, *, by: str | None = None) -> Cost:
    r"""The entry :class:`Cost` of Pakes, Ostrovsky and Berry's eq. 17.

    Its density is :math:`a^2 (\kappa - 1/a)\, e^{-a(\kappa - 1/a)}` above :math:`1/a`. The mode is
    :math:`2/a` and the mean :math:`3/a`, so a larger :math:`a` makes entry cheaper.

    Examples
    --------
    >>> from dataclasses import replace
    >>> from pygames import turnover
    >>> model = replace(turnover.cournot_model(), entry_cost=turnover.shifted_gamma(0.3))
    >>> model.parameters  # the entry cost is now known
    ('sigma',)
    """
    return Cost(ShiftedGamma, by=by, a=a)


def _positive_arguments(distribution: Any, arguments: Mapping[str, Any]) -> set[str]:
    """Check a SciPy family and its arguments, and find those that cannot be negative."""
    from scipy.stats import rv_continuous

    if not isinstance(distribution, rv_continuous):
        raise ModelError(
            "A cost needs a continuous distribution of scipy.stats, with its arguments apart, as "
            f"in Cost(stats.lognorm, s=0.5, scale='median'); got {type(distribution).__name__}. "
            "With a discrete one, an equilibrium in cut-off rules need not exist."
        )
    shapes = (distribution.shapes or "").replace(",", " ").split()
    if not set(shapes) <= set(arguments) <= {*shapes, "loc", "scale"}:
        raise ModelError(
            f"{distribution.name} takes the arguments {checks.listed([*shapes, 'loc', 'scale'])}, "
            f"of which the last two may be left out; got {checks.listed(arguments) or 'none'}."
        )
    ones = dict.fromkeys(shapes, 1.0)
    with np.errstate(all="ignore"):
        refused = {key for key in shapes if np.isnan(distribution.support(**ones | {key: -0.5})[0])}
    return refused | {"scale"}

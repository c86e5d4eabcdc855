"""The distributions G(· ; θ) of entry costs, scrap values and fixed costs, and their integrals.

A user writes a `Cost`. The package works with its `CostFamily`, which gives a `Distribution` for
each value of the parameters.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats
from pygames.core.errors import ModelError
from pygames.turnover.states import Columns

Argument = str | float | Mapping[Any, str | float]

# Tanh-sinh nodes on (0, 1) crowd towards both ends, where quantile functions are singular.
_STEPS = np.arange(-18, 19) / 6
_SHARES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_SHARE_WEIGHTS = np.cosh(_STEPS) / np.cosh(np.pi / 2 * np.sinh(_STEPS)) ** 2
_SHARE_WEIGHTS /= _SHARE_WEIGHTS.sum()
LEGENDRE = np.polynomial.legendre.leggauss(20)  # points on (-1, 1), and their weights
# Beyond this many scales, the tail of eq. 17 holds less than 1e-14.
FAR_TAIL = 36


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
        self._family = _checked_family(distribution, by, arguments)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of its parameters."""
        return tuple(self._family.parameters)

    def __repr__(self) -> str:
        return repr(self._family)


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


def family(cost: Cost) -> "CostFamily":
    return cost._family


@dataclass(frozen=True, eq=False, repr=False)
class CostFamily:
    """A `Cost` as the package reads it: a distribution for each value of its parameters."""

    name: str
    make: Callable[..., "Distribution"]  # from the values of the arguments
    arguments: dict[str, Any]  # each is a number, a parameter's name, or a dict of those
    by: str | None  # the state variable whose values are the keys of such a dict
    parameters: dict[str, str]  # from each one's name to the argument that it fills
    positive: set[str]  # the parameters that must be
    user_defined: bool  # such a class may read variables that change later

    def __repr__(self) -> str:
        shown = self.arguments | ({"by": self.by} if self.by else {})
        return f"Cost({self.name}, {', '.join(f'{k}={v!r}' for k, v in shown.items())})"

    @property
    def grouped_arguments(self) -> dict[str, dict[Any, Any]]:
        """Those that differ across the values of `by`."""
        return {key: value for key, value in self.arguments.items() if isinstance(value, dict)}

    def check_groups(self, columns: Columns) -> None:
        if self.by is None:
            return
        needed = dict.fromkeys(columns[checks.one_of("by", self.by, columns)].tolist())
        for key, value in self.grouped_arguments.items():
            if set(value) != set(needed):
                raise ModelError(
                    f"{key} must have one entry for each value of {self.by!r}, which are "
                    f"{checks.listed(needed)}; got {checks.listed(value)}."
                )

    def at(self, params: Mapping[str, float], columns: Columns) -> "Distribution":
        """The distribution in each of the states that `columns` describes."""

        def number(entry: Any) -> Any:
            if isinstance(entry, dict):
                where = columns[str(self.by)][:, None]
                return sum(number(each) * (where == level) for level, each in entry.items())
            return params[entry] if isinstance(entry, str) else entry

        return self.make(**{key: number(value) for key, value in self.arguments.items()})

    def of_size(self, size: float) -> dict[str, float]:
        """Parameters at which draws are of roughly this size: a start for a search."""
        return self.scaled(dict.fromkeys(self.parameters, 1.0), size)

    def scaled(self, params: Mapping[str, float], factor: float) -> dict[str, float]:
        """Its parameters, changed so that draws are roughly `factor` times as large."""
        if self.make is ShiftedGamma:
            return {name: params[name] / factor for name in self.parameters}
        estimated = set(self.parameters.values())
        to_scale = estimated & {"loc", "scale"} or estimated  # else a shape, such as chi2's df
        return {
            name: params[name] * (factor if key in to_scale else 1.0)
            for name, key in self.parameters.items()
        }


class Distribution:
    """A continuous SciPy distribution G at given parameters, which may differ across states.

    Its arguments, and those of its methods, are numbers or arrays ``[state, anything]``.
    """

    def __init__(self, family: Any, **arguments: Any) -> None:
        self.family, self.arguments = family, arguments

    def cdf(self, x: Floats) -> Floats:
        return self.family.cdf(x, **self.arguments)

    def sf(self, x: Floats) -> Floats:
        return self.family.sf(x, **self.arguments)

    def quantile(self, share: Floats) -> Floats:
        return self.family.ppf(np.clip(share, 1e-300, 1 - 1e-16), **self.arguments)

    def support(self) -> tuple[Any, Any]:
        return self.family.support(**self.arguments)

    def mean(self) -> Any:
        return self._mean

    @cached_property
    def _mean(self) -> Any:
        return self.family.mean(**self.arguments)

    def nodes(self, lower: Any, upper: Any) -> tuple[Floats, Floats]:
        """Points and weights that integrate a smooth function against dG between two limits."""
        below = self.cdf(lower)
        mass = np.maximum(self.cdf(upper) - below, 0)
        return self.quantile(below + mass * _SHARES), mass * _SHARE_WEIGHTS

    def shortfall(self, value: Floats) -> Floats:
        """E max(value - X, 0), whose derivative is the distribution function."""
        mass = self.cdf(value)
        return mass * ((value - self.quantile(mass * _SHARES)) @ _SHARE_WEIGHTS)[:, None]


class Exponential(Distribution):
    """In closed form. `scale` is the mean."""

    def __init__(self, scale: Any) -> None:
        self.scale = scale

    def cdf(self, x: Floats) -> Floats:
        return -np.expm1(-np.maximum(x, 0) / self.scale)

    def sf(self, x: Floats) -> Floats:
        return np.exp(-np.maximum(x, 0) / self.scale)

    def quantile(self, share: Floats) -> Floats:
        return -self.scale * np.log1p(-np.minimum(share, 1 - 1e-16))

    def support(self) -> tuple[Any, Any]:
        return 0.0, np.inf

    def mean(self) -> Any:
        return self.scale

    def shortfall(self, value: Floats) -> Floats:
        above = np.maximum(value, 0)
        return above + self.scale * np.expm1(above / -self.scale)


class ShiftedGamma(Distribution):
    """Eq. 17 in closed form: (1 + X) / a, where X is gamma with shape 2."""

    def __init__(self, a: Any) -> None:
        self.a = a

    def _excess(self, x: Any) -> Floats:
        return np.minimum(np.maximum(self.a * x - 1, 0), 1e3)

    def cdf(self, x: Floats) -> Floats:
        excess = self._excess(x)
        return np.maximum(-np.expm1(-excess) - excess * np.exp(-excess), 0)

    def sf(self, x: Floats) -> Floats:
        excess = self._excess(x)
        return (1 + excess) * np.exp(-excess)

    def quantile(self, share: Floats) -> Floats:
        from scipy.special import gammaincinv

        return (1 + gammaincinv(2, np.minimum(share, 1 - 1e-16))) / self.a

    def support(self) -> tuple[Any, Any]:
        return 1 / self.a, np.inf

    def mean(self) -> Any:
        return 3 / self.a

    def shortfall(self, value: Floats) -> Floats:
        excess = np.maximum(self.a * value - 1, 0)
        return (excess + 2 * np.expm1(-excess) + excess * np.exp(-excess)) / self.a

    def nodes(self, lower: Any, upper: Any) -> tuple[Floats, Floats]:
        # The density is smooth and its tail thin, so the slow quantile function is not needed.
        first, last = (np.minimum(self._excess(limit), FAR_TAIL) for limit in (lower, upper))
        half = np.maximum(last - first, 0) / 2
        points, weights = LEGENDRE
        excess = first + half * (1 + points)
        return (1 + excess) / self.a, half * weights * excess * np.exp(-excess)


def _checked_family(distribution: Any, by: str | None, given: Mapping[str, Any]) -> CostFamily:
    make: Callable[..., Distribution]
    if distribution in (Exponential, ShiftedGamma):
        make, name, positive = distribution, distribution.__name__, set(given)
    else:
        positive = _positive_arguments(distribution, given)
        make, name = partial(Distribution, distribution), distribution.name
        if name == "expon" and set(given) == {"scale"}:
            make = Exponential
    arguments = {key: dict(v) if isinstance(v, Mapping) else v for key, v in given.items()}
    if (by is not None) != any(isinstance(value, dict) for value in arguments.values()):
        raise ModelError(
            "by= and a dict go together, as in scale={0: 'low', 1: 'high'}, by='region'."
        )
    parameters = {}
    for key, value in arguments.items():
        for entry in value.values() if isinstance(value, dict) else [value]:
            if isinstance(entry, str):
                parameters[entry] = key
            elif key in positive:
                checks.positive_number(key, entry)
            else:
                checks.finite_number(key, entry)
    positive = {parameter for parameter, key in parameters.items() if key in positive}
    user_defined = not str(distribution.__module__).startswith(("scipy.", "pygames."))
    return CostFamily(name, make, arguments, by, parameters, positive, user_defined)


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

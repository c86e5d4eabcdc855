"""A cost's distribution at given parameters. Arguments are ``[state, anything]`` arrays."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from pygames.core.arrays import Floats
from pygames.core.speed import kernel

# Tanh-sinh nodes on (0, 1) crowd towards both ends, where quantile functions are singular.
_STEPS = np.arange(-18, 19) / 6
_SHARES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_SHARE_WEIGHTS = np.cosh(_STEPS) / np.cosh(np.pi / 2 * np.sinh(_STEPS)) ** 2
_SHARE_WEIGHTS /= _SHARE_WEIGHTS.sum()
_LEGENDRE, _LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(20)
# Beyond this many scales, the tail of eq. 17 holds less than 1e-14.
_FAR_TAIL = 36


class Law:
    """Any continuous SciPy distribution."""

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
        """Points and weights that integrate a smooth function against dF between two limits."""
        below = self.cdf(lower)
        mass = np.maximum(self.cdf(upper) - below, 0)
        return self.quantile(below + mass * _SHARES), mass * _SHARE_WEIGHTS

    def shortfall(self, value: Floats) -> Floats:
        """E max(value - X, 0), whose derivative is the distribution function."""
        mass = self.cdf(value)
        return mass * ((value - self.quantile(mass * _SHARES)) @ _SHARE_WEIGHTS)[:, None]


class Exponential(Law):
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


class ShiftedGamma(Law):
    """Eq. 17 of Pakes, Ostrovsky and Berry: (1 + G) / a, where G is gamma with shape 2."""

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
        first, last = (np.minimum(self._excess(limit), _FAR_TAIL) for limit in (lower, upper))
        half = np.maximum(last - first, 0) / 2
        excess = first + half * (1 + _LEGENDRE)
        return (1 + excess) / self.a, half * _LEGENDRE_WEIGHTS * excess * np.exp(-excess)


def two_gammas(prize: Floats, common: float, extra: float) -> Floats:
    """Entry ``[location, state]`` if the first costs one shifted gamma, and the second two.

    These are the article's motels. It is what `EntryCosts` finds for any laws, in one loop.
    """
    nodes = 1 + _LEGENDRE, _LEGENDRE_WEIGHTS
    return _two_gammas(np.ascontiguousarray(prize), float(common), float(extra), *nodes)


@kernel
def _two_gammas(
    prize: Floats, common: float, extra: float, nodes: Floats, weights: Floats
) -> Floats:
    def cdf(excess: float) -> float:
        if excess > 0.5:  # no digits cancel, so one exponential will do
            return 1 - (1 + excess) * math.exp(-excess)
        return max(-math.expm1(-excess) - excess * math.exp(-excess), 0.0) if excess > 0 else 0.0

    chances = np.zeros(prize.shape)
    for state in range(prize.shape[1]):
        low, high = prize[0, state], prize[1, state]
        chances[0, state] = cdf(common * low - 1)
        upgrade = extra * (high - low) - 1
        if upgrade > 0:
            chances[0, state] *= (1 + upgrade) * math.exp(-upgrade)
            half = min(upgrade, extra * (high - 1 / common) - 1, _FAR_TAIL) / 2
            for node in range(len(nodes) if half > 0 else 0):
                excess = half * nodes[node]
                affordable = cdf(common * (high - (1 + excess) / extra) - 1)
                chances[1, state] += half * weights[node] * excess * math.exp(-excess) * affordable
    return chances

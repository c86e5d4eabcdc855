"""The survival game, in which firms that cannot all stay each toss a coin.

If its n - 1 rivals each stay with probability a, a firm that stays expects

    B(a) = Σ_j Binomial(j; n - 1, a) v_{j+1},

which falls from v_1 to v_n. They mix at the a where B(a) equals the fixed cost.
"""

import math

import numpy as np

from pygames.core.arrays import Floats, Integers
from pygames.core.speed import kernel

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


@kernel
def survival_probabilities(gains: Floats, firms: Integers) -> Floats:
    """The symmetric equilibrium of each game: `firms` play, and j survivors get ``gains[j - 1]``.

    A firm that is indifferent whatever its rivals do leaves.
    """
    result, work = np.zeros(len(firms)), np.empty(gains.shape[1])
    for game, n in enumerate(firms):
        if n == 0 or gains[game, 0] <= 0:
            continue
        low, high = 1.0 if gains[game, n - 1] >= 0 else 0.0, 1.0
        while high - low > 1e-15:
            a = (low + high) / 2
            for j in range(n):
                work[j] = gains[game, j]
            for rivals in range(n - 1, 0, -1):  # average out one rival at a time
                for j in range(rivals):
                    work[j] += a * (work[j + 1] - work[j])
            low, high = (a, high) if work[0] > 0 else (low, a)
        result[game] = (low + high) / 2
    return result


def mixing_integrals(
    values: Floats, before: Integers, after: Integers, shock_scale: float
) -> tuple[Floats, Floats, Floats]:
    """The probability that `before` firms mix and `after` survive, for each row of values.

    Also its derivatives in the values and in the shock scale. The integral runs over a, where the
    shock is log B(a), so no equation is solved.
    """
    values = np.ascontiguousarray(values)
    return _integrate(values, before, after, float(shock_scale), (_NODES + 1) / 2, _WEIGHTS / 2)


@kernel
def _integrate(
    values: Floats, before: Integers, after: Integers, scale: float, nodes: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    total, in_values, in_scale = (
        np.zeros(len(values)),
        np.zeros(values.shape),
        np.zeros(len(values)),
    )
    basis, ends = np.empty(values.shape[1]), np.empty(64)

    def expected(v: Floats, n: int, a: float) -> tuple[float, float]:
        """B(a) and -B'(a). Leaves in `basis` the distribution of survivors among n - 2 firms."""
        basis[0] = 1.0
        for size in range(1, n - 1):
            basis[size] = a * basis[size - 1]
            for j in range(size - 1, 0, -1):
                basis[j] += a * (basis[j - 1] - basis[j])
            basis[0] *= 1 - a
        level = fall = 0.0
        for j in range(n - 1):
            level += basis[j] * ((1 - a) * v[j] + a * v[j + 1])
            fall += basis[j] * (v[j] - v[j + 1])
        return level, (n - 1) * fall

    for row in range(len(values)):
        v, n, stayed = values[row], before[row], after[row]
        if n < 2 or stayed > n:
            continue
        ways = 1.0
        for j in range(stayed):
            ways *= (n - j) / (j + 1)
        low, ends[0], pending = 0.0, 1.0, 1
        while pending:
            high = ends[pending - 1]
            top, bottom = math.log(expected(v, n, low)[0]), math.log(expected(v, n, high)[0])
            negligible = top / scale + scale / 2 < -26 or bottom / scale + scale / 2 > 26
            # One set of nodes is exact to rounding only where the integrand is this gentle.
            rough = top - bottom > min(3.5, 6 * scale) or n * (high - low) > 12
            if rough and not negligible and high - low > 1e-12:
                ends[pending], pending = (low + high) / 2, pending + 1
                continue
            for node in range(0 if negligible else len(nodes)):
                a = low + (high - low) * nodes[node]
                level, fall = expected(v, n, a)
                z = math.log(level) / scale + scale / 2
                weight = (high - low) * weights[node] * ways * a**stayed * (1 - a) ** (n - stayed)
                weight *= math.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * scale * level)
                total[row] += weight * fall
                in_scale[row] += weight * fall * ((z * z - 1) / scale - z)
                in_level = -fall * (z / scale + 1) / level
                for j in range(n - 1):
                    in_values[row, j] += weight * basis[j] * (in_level * (1 - a) + (n - 1))
                    in_values[row, j + 1] += weight * basis[j] * (in_level * a - (n - 1))
            low, pending = high, pending - 1
    return total, in_values, in_scale

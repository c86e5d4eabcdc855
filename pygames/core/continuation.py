"""Follow the solutions of y = G(y, t) as t goes from 0 to 1, round any folds.

At a fold the curve turns back, so t cannot measure progress along it. Distance can. Each step
moves along the tangent, and then returns to the curve at right angles by Newton's method.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pygames.core import linear, progress
from pygames.core.arrays import Floats
from pygames.core.errors import ConvergenceError
from pygames.core.fixed_point import is_fixed, newton

# Takes y and t. Returns G, the map from small changes in y to the changes in G, and dG/dt.
Homotopy: TypeAlias = Callable[[Floats, float], tuple[Floats, linear.LinearMap, Floats]]

TOLERANCE = 1e-11
LARGEST_TURN = 0.3  # radians in one step; a sharper turn may be a jump to another curve
LARGEST_MOVE = 0.2  # of any unknown in one step, relative to one plus its size
FLAT = 1e-5  # a slope in t this small is a fold; t is then right to about its square
MAX_STEPS = 5000


@dataclass(frozen=True, eq=False)
class Point:
    y: Floats
    t: float
    is_fold: bool = False


class _OffCurve(Exception):
    """The step was too long to trust."""


@dataclass(frozen=True, eq=False)
class _Place:
    z: Floats  # y, and last t times the curve's scale
    tangent: Floats


def trace(homotopy: Homotopy, start: Floats, steps: int) -> Iterator[Point]:
    """Yield points after the solution `start` at t = 0, at most about 1 / steps apart in t.

    The last has t = 1; or t = 0, if the curve has turned back and returned there.
    """
    curve = _Curve(homotopy, start)
    try:
        here = curve.place(np.append(start, 0), np.append(np.zeros_like(start), 1))
    except _OffCurve:
        raise ConvergenceError(_lost(0)) from None
    length = np.inf
    for _ in range(MAX_STEPS):
        progress.report(f"{here.z[-1] / curve.scale:.0%} of the path")
        room = np.append(LARGEST_MOVE * (1 + np.abs(here.z[:-1])), curve.scale / steps)
        length = min(2 * length, 1 / np.abs(here.tangent / room).max())
        while True:
            try:
                points, ahead = curve.advance(here, length)
                break
            except _OffCurve:
                length /= 2
            if length < 1e-9:
                raise ConvergenceError(_lost(here.z[-1] / curve.scale))
        yield from points
        if ahead is None:
            return
        if np.abs(ahead.z).max() > 1e15:
            break
        here = ahead
    raise ConvergenceError(_lost(here.z[-1] / curve.scale))


def trace_forward(homotopy: Homotopy, start: Floats, steps: int) -> tuple[Point, bool]:
    """Go on while t can rise: to t = 1, or to a fold. Also say whether the curve merged on the way.

    A curve that turns back on meeting another is not at a true fold: the other one leads on.
    """
    for point in trace(homotopy, start, steps):
        if point.is_fold:
            break
    else:
        return point, False
    t = min(point.t + 1e-4, (point.t + 1) / 2)
    beyond = newton(lambda y: homotopy(y, t)[:2], point.y, TOLERANCE, max_iterations=10)
    if not (beyond.converged and is_fixed(point.y, beyond.point, tol=1e-2)):
        return point, False

    def remainder(y: Floats, share: float) -> tuple[Floats, linear.LinearMap, Floats]:
        image, in_y, in_t = homotopy(y, t + share * (1 - t))
        return image, in_y, (1 - t) * in_t

    end, _ = trace_forward(remainder, beyond.point, steps)
    return Point(end.y, t + end.t * (1 - t), end.is_fold), True


def _lost(t: float) -> str:
    return (
        f"The path could not be followed beyond {t:.1%} of the way, where it runs off or "
        "others cross it. Move a parameter slightly, so as to break any exact symmetry."
    )


class _Curve:
    def __init__(self, homotopy: Homotopy, start: Floats) -> None:
        self.homotopy = homotopy
        # Measuring t by its direct effect on y makes distance independent of the units of t.
        self.scale = max(float(np.linalg.norm(homotopy(start, 0.0)[2])), 1e-3)

    def advance(self, here: _Place, length: float) -> tuple[list[Point], _Place | None]:
        """The points met in one step, and the place to go on from unless the curve has ended."""
        ahead = self.step(here, length)
        stops = [(length, ahead, False)]
        if here.tangent[-1] * ahead.tangent[-1] < 0:
            turn = self._root(here, 0, length, lambda place: place.tangent[-1], FLAT)
            stops.insert(0, (*turn, True))
        points: list[Point] = []
        behind = 0.0
        for distance, place, is_fold in stops:
            t = float(place.z[-1] / self.scale)
            if not 0 < t < 1:
                return [*points, self._end(here, behind, distance, float(t >= 1))], None
            if is_fold or t < 1 - 1e-6:  # or the end would be listed twice
                points.append(Point(place.z[:-1], t, is_fold))
            behind = distance
        return points, ahead

    def step(self, here: _Place, length: float) -> _Place:
        guess = here.z + length * here.tangent
        ahead = self.place(guess, here.tangent)
        strayed = np.linalg.norm(ahead.z - guess) > LARGEST_TURN * length + 1e-7
        if strayed or ahead.tangent @ here.tangent < np.cos(LARGEST_TURN):
            raise _OffCurve
        return ahead

    def place(self, z: Floats, heading: Floats) -> _Place:
        """Reach the curve from z, moving only at right angles to `heading`."""
        largest_gap = np.inf
        for _ in range(8):
            image, in_y, in_t = self.homotopy(z[:-1], z[-1] / self.scale)
            gap = image - z[:-1]
            if not np.abs(gap).max() < largest_gap:
                break
            bordered = _bordered(in_y, in_t / self.scale, heading)
            try:
                if is_fixed(z[:-1], image, TOLERANCE):
                    tangent = linear.solve(bordered, np.append(np.zeros_like(gap), 1), tol=1e-8)
                    return _Place(z, tangent / np.linalg.norm(tangent))
                z = z + linear.solve(bordered, np.append(gap, 0), tol=1e-5)
            except np.linalg.LinAlgError:
                break
            largest_gap = np.abs(gap).max()
        raise _OffCurve

    def _end(self, here: _Place, near: float, far: float, t: float) -> Point:
        _, place = self._root(here, near, far, lambda place: place.z[-1] / self.scale - t, 1e-9)
        y = place.z[:-1]
        return Point(self.place(np.append(y, t * self.scale), np.append(0 * y, 1)).z[:-1], t)

    def _root(
        self, here: _Place, near: float, far: float, read: Callable[[_Place], float], tol: float
    ) -> tuple[float, _Place]:
        """The distance and place, between two distances from here, at which `read` is zero."""
        from scipy.optimize import brentq

        places = {0.0: here}

        def value(distance: float) -> float:
            if distance not in places:
                places[distance] = self.step(here, distance)
            return read(places[distance]) * (abs(read(places[distance])) > tol)

        if value(near) * value(far) > 0:
            raise _OffCurve
        distance = brentq(value, near, far)
        return distance, places[distance]


def _bordered(in_y: linear.LinearMap, in_t: Floats, heading: Floats) -> linear.LinearMap:
    """The Jacobian of y - G in (y, t), with `heading` as a last row. A fold leaves it regular."""
    return lambda z: np.vstack([z[:-1] - in_y(z[:-1]) - np.outer(in_t, z[-1]), heading @ z])

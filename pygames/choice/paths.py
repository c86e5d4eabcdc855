"""Follow a solution of P = Ψ(θ, P) continuously as θ moves along a line, and round folds."""

from dataclasses import dataclass

import pandas as pd

from pygames.choice.bellman import Conditions
from pygames.choice.equilibrium import Equilibrium, as_equilibrium, conditions_at
from pygames.choice.model import ModelPrimitives, primitives
from pygames.choice.search import overview
from pygames.core import checks, continuation, linear, progress
from pygames.core.arrays import Floats, Params
from pygames.core.errors import ModelError
from pygames.core.speed import blas_threads_for


@dataclass(frozen=True, eq=False, repr=False)
class Path:
    """What :func:`follow` returns.

    Attributes
    ----------
    equilibria : list of ~pygames.choice.Equilibrium
        In order along the path, from the one it began at.
    folds : list of ~pygames.choice.Equilibrium
        Those at which it turned back. There two equilibria meet, and beyond it neither exists. In
        a symmetric game they may be mirror images that merge into a third, which goes on.
    reached : bool
        Whether it ended at the parameters asked for. If not, it came back to the parameters it
        began at, in another equilibrium.

    Examples
    --------
    >>> from pygames import MarkovChain, choice
    >>> size = MarkovChain([1, 2], [[0.9, 0.1], [0.1, 0.9]])
    >>> game = choice.entry_game(players=2, market_size=size, discount=0.95, anonymous=True)
    >>> params = dict(fixed_cost=1.5, market_size=1, competition=1, entry_cost=2)
    >>> path = choice.follow(choice.solve(game, params), {"entry_cost": 4}, steps=5)
    >>> path.reached, path.folds
    (True, [])
    >>> path.to_frame()["mean_firms"].iloc[[0, -1]].round(2).tolist()
    [0.73, 0.58]
    """

    equilibria: list[Equilibrium]
    folds: list[Equilibrium]
    reached: bool
    _moving: list[str]

    def to_frame(self) -> pd.DataFrame:
        """A row for each equilibrium: the parameters that move, market structure and stability."""
        params = pd.DataFrame([equilibrium.params[self._moving] for equilibrium in self.equilibria])
        table = pd.concat([params, overview(self.equilibria)], axis=1).rename_axis("step")
        return table.assign(fold=[equilibrium in self.folds for equilibrium in self.equilibria])

    def __repr__(self) -> str:
        def where(equilibrium: Equilibrium) -> str:
            return ", ".join(f"{name} = {equilibrium.params[name]:.4g}" for name in self._moving)

        turns = "".join(f", turns at {where(fold)}" for fold in self.folds)
        end = "ends at" if self.reached else "comes back to"
        return (
            f"Path of {len(self.equilibria)} equilibria: it starts at {where(self.equilibria[0])}"
            f"{turns}, and {end} {where(self.equilibria[-1])}."
        )


@progress.shown("Following the equilibrium")
def follow(equilibrium: Equilibrium, to: Params, *, steps: int = 50) -> Path:
    """Follow an equilibrium continuously as parameters move in a straight line to new values.

    Where the path folds back, it is followed round the fold. Where another path crosses it, as when
    a symmetric equilibrium gives off asymmetric ones, it goes straight on. To draw the other path,
    follow an equilibrium on it that :func:`equilibria` has found.

    Parameters
    ----------
    equilibrium
        Where to begin.
    to
        The new value of each parameter that moves.
    steps
        The least number of steps in which to cover the distance. More are taken on bends. Two folds
        within one step can be missed.

    Examples
    --------
    As competition softens, the equilibrium that favours firm 1 meets another, and turns back.

    >>> from pygames import choice
    >>> from pygames.papers import pesendorfer_schmidt_dengler as duopoly
    >>> lopsided = choice.equilibria(duopoly.game(), duopoly.params(), starts=40)[0]
    >>> path = choice.follow(lopsided, {"duopoly": 0.0}, steps=10)
    >>> [round(float(fold.params["duopoly"]), 2) for fold in path.folds]
    [-0.94]
    """
    if not isinstance(equilibrium, Equilibrium):
        raise ModelError("follow takes an equilibrium: call solve(game, params) first.")
    game = primitives(equilibrium.model)
    new = checks.known_parameters(to, game.parameters)
    moving = [name for name in new if new[name] != equilibrium.params[name]]
    if not moving:
        raise ModelError("to= moves no parameter; give a new value, as in {'competition': 2}.")
    target = checks.parameter_vector(dict(equilibrium.params) | new, game.parameters)
    steps = checks.whole_number("steps", steps, least=1)
    advice = "Use fewer steps, or a smaller game."
    game.require_memory(f"A path of {steps:,} steps", floats_to_follow(game, steps), advice)

    origin, met, folds = conditions_at(equilibrium), [equilibrium], []
    with blas_threads_for(game.largest):
        for point in continuation.trace(homotopy(origin, game, target), origin.point, steps):
            theta = (1 - point.t) * origin.theta + point.t * target
            met.append(as_equilibrium(equilibrium.model, Conditions(game, theta, point.y)))
            folds += [met[-1]] * point.is_fold
    return Path(met, folds, point.t == 1, moving)


def floats_to_follow(game: ModelPrimitives, equilibria: int) -> int:
    """Along a path all the kinds of market move at once. So many `equilibria` are kept."""
    kept = 3 * equilibria * sum(kind.sizes.choices for kind in game.kinds)
    return game.floats_to_respond(len(game.parameters), copies=3) + kept


def homotopy(origin: Conditions, game: ModelPrimitives, theta: Floats) -> continuation.Homotopy:
    """Weight the best responses' values by 1 - t in the old setting and by t in the new.

    Values are linear in θ, so within one game this is the straight line between the parameters.
    """

    def within(point: Floats, t: float) -> tuple[Floats, linear.LinearMap, Floats]:
        at = Conditions(game, (1 - t) * origin.theta + t * theta, point)
        return at.image, at.jacobian_times, at.regressors @ (theta - origin.theta)

    def between(point: Floats, t: float) -> tuple[Floats, linear.LinearMap, Floats]:
        old, new = Conditions(origin.game, origin.theta, point), Conditions(game, theta, point)
        return (
            (1 - t) * old.image + t * new.image,
            lambda change: (1 - t) * old.jacobian_times(change) + t * new.jacobian_times(change),
            new.image - old.image,
        )

    return within if game is origin.game else between

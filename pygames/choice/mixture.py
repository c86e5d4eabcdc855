"""`Mixture`: types of market that firms can tell apart and the data cannot."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from pygames.choice.model import (
    MarketKind,
    Model,
    ModelPrimitives,
    end_to_end,
    market_kind,
    primitives,
)
from pygames.choice.situation import ProfitFunction, Situation
from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers
from pygames.core.errors import ModelError

TYPE, EFFECT = "latent_type", "type_effect"


@dataclass(frozen=True, eq=False)
class LatentTypes:
    """The distribution of a mixture's types. θ has the observed model's parameters, then theirs."""

    observed: ModelPrimitives  # the model without the types
    count: int
    is_normal: bool
    effects: Floats  # each type's ω is a row of this times θ
    share_slopes: Floats  # and so is its share, less a constant

    def shares(self, theta: Floats) -> Floats:
        if self.is_normal:
            return np.full(self.count, 1 / self.count)
        return np.eye(self.count)[0] + self.share_slopes @ theta

    def allows(self, theta: Floats) -> bool:
        return bool((self.shares(theta) > 0).all())

    def spread(self, shared: Floats, spread: float) -> Floats:
        """The θ of equally common types, spaced as a normal with this deviation is."""
        if self.is_normal:
            return np.append(shared, spread)
        effects = spread * np.diff(normal_support(self.count)).cumsum()
        return np.concatenate([shared, effects, np.full_like(effects, 1 / self.count)])

    def states(self) -> Integers:
        """``[type, observed state]``: the mixture's state. The types run within each kind."""
        starts, sizes = np.transpose([(k.first_state, k.space.size) for k in self.observed.kinds])
        first = np.arange(sizes.sum()) + (self.count - 1) * starts.repeat(sizes)
        return first + np.arange(self.count)[:, None] * sizes.repeat(sizes)


class Mixture(Model):
    r"""A model whose markets differ by a permanent effect :math:`\omega` that the data omit.

    Each market is of one of a few types, drawn independently of its observed kind and of the
    exogenous variables. Firms know the type, so each type plays its own equilibrium. Use it
    wherever a :class:`Game` goes, but see :func:`estimate` for its methods. Its states have a
    column ``latent_type``, from 1. A simulated panel has that column too, and estimators ignore it.

    Parameters
    ----------
    model
        A :class:`Game` or :class:`Markets`.
    types
        How many types there are.
    distribution
        ``"normal"``: the types are equally common, and :math:`\omega` is :math:`\sigma_\omega`, or
        ``type_sd``, times a standard normal's mean in each of that many equally likely intervals
        (Aguirregabiria and Mira 2007, eq. 52). Their standard deviation is less than ``type_sd``:
        0.80 of it with 2 types, and 0.95 with 5. A t-test of ``type_sd = 0`` is not valid, since
        that is a boundary. Nor is a likelihood-ratio test, since NPL does not maximise the
        likelihood.

        ``"free"``: type 1 has :math:`\omega = 0`. The others have the parameters
        ``type_effect_2``, ..., and shares of all markets ``type_share_2``, .... The
        numbering is arbitrary. Unless parameters are held, estimates usually put the worst first.
    effect
        A function of a :class:`~pygames.choice.situation.Situation` that gives the term that
        :math:`\omega` multiplies in the profit. By default it is 1 for every action but 0.

    Examples
    --------
    >>> from pygames import MarkovChain, choice
    >>> size = MarkovChain([1, 2], [[0.9, 0.1], [0.1, 0.9]])
    >>> game = choice.entry_game(players=9, market_size=size, discount=0.9, anonymous=True)
    >>> choice.Mixture(game, types=2, distribution="free").parameters[3:]
    ('entry_cost', 'type_effect_2', 'type_share_2')
    >>> model = choice.Mixture(game, types=3)
    >>> truth = choice.solve(model, dict(zip(model.parameters, [1, 1, 1, 2, 0.5])))
    >>> fit = choice.estimate(model, choice.simulate(truth, markets=500, periods=8, seed=0))
    >>> print(f"{fit.params['type_sd']:.2f}", fit.details["posterior"].shape)
    0.48 (500, 3)
    """

    @progress.shown("Making the mixture")
    def __init__(
        self,
        model: Model,
        *,
        types: int,
        distribution: str = "normal",
        effect: Callable[[Situation], Any] | None = None,
    ) -> None:
        game = primitives(model)
        if isinstance(model, Mixture):
            raise ModelError("This model is a Mixture already; give it more types instead.")
        types = checks.whole_number("types", types, least=2)
        is_normal = checks.one_of("distribution", distribution, ["normal", "free"]) == "normal"
        self._like(model)
        shared, added = len(game.parameters), 1 if is_normal else 2 * (types - 1)
        # Each type has its beliefs, and a matrix that gives its parameters.
        each = sum(k.sizes.beliefs + (k.sizes.terms + 3) * (shared + added) for k in game.kinds)
        checks.fits_in_memory(
            f"A mixture of {types:,} types",
            (types - 1) * each + game.floats_to_solve(),
            "Use fewer types, or fewer kinds of market.",
        )
        effects, share_slopes = np.zeros((2, types, shared + added))
        if is_normal:
            names = ["type_sd"]
            effects[:, -1] = normal_support(types)
        else:
            names = [
                f"type_{name}_{k + 1}" for name in ("effect", "share") for k in range(1, types)
            ]
            effects[1:, shared : 1 - types] = share_slopes[1:, 1 - types :] = np.eye(types - 1)
            share_slopes[0, 1 - types :] = -1
        if taken := {*game.parameters, *game.states} & {TYPE, EFFECT, *names}:
            raise ModelError(f"A Mixture needs the name {checks.listed(taken)}; rename yours.")
        self._types = LatentTypes(game, types, is_normal, effects, share_slopes)

        term, kinds = _is_active if effect is None else checks.function(effect), []
        for kind in game.kinds:
            typed, loading = _with_effect(kind, term), np.pad(kind.loading, [(0, 0), (0, added)])
            kinds += [
                replace(typed, loading=np.vstack([loading, row]), labels=kind.labels | {TYPE: k})
                for k, row in enumerate(effects, start=1)
            ]
        self._primitives = replace(
            game,
            parameters=(*game.parameters, *names),
            kinds=end_to_end(kinds),
            shares=self._shares,
        )

    @property
    def parameters(self) -> tuple[str, ...]:
        """Those of the model, then those of the types' distribution."""
        return self._primitives.parameters

    def _shares(self, theta: Floats, given: Sequence[str]) -> Floats:
        types = np.ones(self._types.count) if TYPE in given else self._types.shares(theta)
        if (types < 0).any():
            raise ModelError(
                "The type_share parameters must be 0 or more and sum to at most 1; type 1 has the "
                f"rest. Got {types[1:].tolist()}."
            )
        return np.outer(self._types.observed.shares(theta, given), types).ravel()

    def __repr__(self) -> str:
        kinds, states = len(self._types.observed.kinds), self._primitives.shape[1]
        return (
            f"Mixture of {self._types.count} unobserved types"
            + f" in each of {kinds:,} kinds of market" * (kinds > 1)
            + f", with {states:,} states in all\nparameters: {', '.join(self.parameters)}"
        )


def latent_types(model: Mixture) -> LatentTypes:
    return model._types


def normal_support(points: int) -> Floats:
    """Eq. 52, whose last step should multiply by the number of points where it divides."""
    density = np.exp(-(ndtri(np.arange(points + 1) / points) ** 2) / 2) / np.sqrt(2 * np.pi)
    return -np.diff(density) * points


def observed(model: Any, purpose: str) -> ModelPrimitives:
    """Refuse a mixture where each market's state must be known."""
    if isinstance(model, Mixture):
        raise ModelError(
            f"{purpose} needs each market's type, which a Mixture hides. Pass the model inside it."
        )
    return primitives(model)


def _is_active(s: Situation) -> Any:
    return s.action > 0


def _with_effect(kind: MarketKind, effect: Callable[[Situation], Any]) -> MarketKind:
    """The same game, with one more term of profit."""
    typed = market_kind(partial(_profit, kind.profit.function, effect), kind.space, kind.sizes)
    payoffs = typed.payoffs(np.zeros(len(typed.loading)))
    is_strategic = len(typed.loading) - 1 in payoffs.strategic_columns
    if not is_strategic and not np.ptp(payoffs.own[..., -1], axis=-1).any():
        raise ModelError(
            "effect is the same for every action, so no choice reveals it. Multiply it by a "
            "function of s.action."
        )
    return typed


def _profit(profit: ProfitFunction, effect: Callable[[Situation], Any], s: Situation) -> Any:
    return {**profit(s), EFFECT: effect(s)}

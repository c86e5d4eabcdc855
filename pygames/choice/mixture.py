"""Types of market that firms can tell apart and the data cannot."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from pygames.choice import memory
from pygames.choice.parts import Model, checked_model, end_to_end
from pygames.choice.situation import Profit, Situation
from pygames.core import checks, progress
from pygames.core.arrays import Floats
from pygames.core.errors import ModelError

TYPE, EFFECT = "latent_type", "type_effect"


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
        if isinstance(checked_model(model), Mixture):
            raise ModelError("This model is a Mixture already; give it more types instead.")
        self._model, self._types = model, checks.whole_number("types", types, least=2)
        self._is_normal = (
            checks.one_of("distribution", distribution, ["normal", "free"]) == "normal"
        )
        self._like(model)
        games, added = memory.parts(model), 1 if self._is_normal else 2 * (self._types - 1)
        # Each type has its beliefs, and a matrix that gives its parameters.
        each = sum(g.beliefs + (g.terms + 3) * (len(model.parameters) + added) for g in games)
        checks.fits_in_memory(
            f"A mixture of {self._types:,} types",
            (self._types - 1) * each + memory.to_solve(games),
            "Use fewer types, or fewer kinds of market.",
        )
        later = range(2, self._types + 1)
        free = [f"type_{name}_{k}" for name in ("effect", "share") for k in later]
        self._names = (*model.parameters, *(["type_sd"] if self._is_normal else free))
        taken = {*model.parameters, *model.states} & {TYPE, EFFECT, *self._added}
        if taken:
            raise ModelError(f"A Mixture needs the name {checks.listed(taken)}; rename yours.")

        term = _is_active if effect is None else checks.function(effect)
        # Each type's ω, and its share less a constant, are a row of these times the parameters.
        effects, self._share_slopes = np.zeros((2, self._types, len(self._names)))
        if self._is_normal:
            effects[:, -1] = normal_support(self._types)
        else:
            effects[1:, len(model.parameters) : -len(later)] = np.eye(len(later))
            self._share_slopes[:, -len(later) :] = np.vstack(
                [-np.ones(len(later)), np.eye(len(later))]
            )
        self._effects, parts = effects, []
        for part in model._parts:
            profit = partial(_with_effect, part.game.profit, term)
            game = replace(part.game, profit=profit, allow_collinear=True)
            own, strategic = game._terms.own[..., -1], game._terms.strategic_columns
            if len(game.parameters) - 1 not in strategic and not np.ptp(own, axis=-1).any():
                raise ModelError(
                    "effect is the same for every action, so no choice reveals it. Multiply it by "
                    "a function of s.action."
                )
            shared = np.pad(part.loading, [(0, 0), (0, len(self._added))])
            for k, row in enumerate(effects, start=1):
                parts.append((game, np.vstack([shared, row]), part.labels | {TYPE: k}))
        self._parts = end_to_end(parts)

    @property
    def parameters(self) -> tuple[str, ...]:
        """Those of the model, then those of the types' distribution."""
        return self._names

    @property
    def _added(self) -> tuple[str, ...]:
        return self._names[len(self._model.parameters) :]

    def _type_shares(self, theta: Floats) -> Floats:
        if self._is_normal:
            return np.full(self._types, 1 / self._types)
        return np.eye(self._types)[0] + self._share_slopes @ theta

    def _allows(self, theta: Floats) -> bool:
        return bool((self._type_shares(theta) > 0).all())

    def _spread(self, shared: Floats, spread: float) -> Floats:
        """The parameters of equally common types, spaced as a normal with this deviation is."""
        if self._is_normal:
            return np.append(shared, spread)
        effects = spread * np.diff(normal_support(self._types)).cumsum()
        return np.concatenate([shared, effects, np.full_like(effects, 1 / self._types)])

    def _shares(self, theta: Floats, given: Sequence[str] = ()) -> Floats:
        types = np.ones(self._types) if TYPE in given else self._type_shares(theta)
        if (types < 0).any():
            raise ModelError(
                "The type_share parameters must be 0 or more and sum to at most 1; type 1 has the "
                f"rest. Got {types[1:].tolist()}."
            )
        return np.outer(self._model._shares(theta, given), types).ravel()

    def __repr__(self) -> str:
        kinds = len(self._model._parts)
        return (
            f"Mixture of {self._types} unobserved types"
            + f" in each of {kinds:,} kinds of market" * (kinds > 1)
            + f", with {self._shape[1]:,} states in all\nparameters: {', '.join(self.parameters)}"
        )


def normal_support(points: int) -> Floats:
    """Eq. 52, whose last step should multiply by the number of points where it divides."""
    density = np.exp(-(ndtri(np.arange(points + 1) / points) ** 2) / 2) / np.sqrt(2 * np.pi)
    return -np.diff(density) * points


def observed(model: Any, purpose: str) -> Model:
    """Refuse a mixture where each market's state must be known."""
    if isinstance(checked_model(model), Mixture):
        raise ModelError(
            f"{purpose} needs each market's type, which a Mixture hides. Pass the model inside it."
        )
    return model


def _is_active(s: Situation) -> Any:
    return s.action > 0


def _with_effect(profit: Profit, effect: Callable[[Situation], Any], s: Situation) -> Any:
    return {**profit(s), EFFECT: effect(s)}

"""Which parameters of a game, and which combinations of them, choices can reveal."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pygames.choice.bellman import Beliefs
from pygames.choice.equilibrium import Equilibrium, played_in, solve
from pygames.choice.mixture import observed
from pygames.choice.model import Model
from pygames.choice.sample import count_choices
from pygames.core import checks, progress
from pygames.core.arrays import Floats, Params
from pygames.core.errors import ModelError
from pygames.core.speed import blas_threads_for


@dataclass(frozen=True, eq=False, repr=False)
class Identification:
    """What :func:`identification` returns. Print it for a report.

    Attributes
    ----------
    directions : pandas.DataFrame
        A row for each parameter, and a column for each change in them that leaves all choice
        probabilities as they are. Holding the parameters that head the columns identifies the rest.

    Examples
    --------
    >>> from pygames import choice
    >>> def profit(s):
    ...     return {"fixed": -s.action, "entry": -s.action * (1 - s.previous),
    ...             "scrap": (1 - s.action) * s.previous}
    >>> game = choice.Game(players=1, actions=2, profit=profit, discount=0.9)
    >>> report = choice.identification(game, {"fixed": 1, "entry": 2, "scrap": 0.5})
    >>> report.identified, report.unidentified
    (False, ['fixed', 'entry', 'scrap'])
    >>> report.directions["scrap"].round(2).to_dict()
    {'fixed': -0.1, 'entry': 1.0, 'scrap': 1.0}
    """

    directions: pd.DataFrame

    @property
    def identified(self) -> bool:
        """Whether every parameter is identified."""
        return self.directions.shape[1] == 0

    @property
    def unidentified(self) -> list[str]:
        """The parameters that are not identified one by one."""
        return list(self.directions.index[self.directions.any(axis=1)])

    @property
    def combinations(self) -> pd.DataFrame:
        """The weights of each identified combination of the parameters, a row for each."""
        names, held = self.directions.index, self.directions.columns
        weights = pd.DataFrame(np.eye(len(names)), index=names, columns=names)
        weights[held] -= self.directions
        return weights.drop(index=held)

    def __repr__(self) -> str:
        if self.identified:
            return f"All are identified: {', '.join(self.directions.index)}."
        alone = [name for name in self.directions.index if name not in self.unidentified]
        mixed = [_formula(row) for _, row in self.combinations.drop(index=alone).iterrows()]
        lines = [
            f"Not identified: {', '.join(self.unidentified)}.",
            f"Identified alone: {', '.join(alone) or 'none'}.",
            *(["Identified combinations:"] if mixed else []),
            *(f"    {formula}" for formula in mixed),
            f"Holding {', '.join(self.directions.columns)} would identify the rest.",
        ]
        return "\n".join(lines)


@progress.shown("Checking identification")
def identification(
    model: Model,
    at: Equilibrium | Params,
    *,
    panel: pd.DataFrame | None = None,
    fixed: Collection[str] | None = None,
    free_discount: bool = False,
) -> Identification:
    """Name the parameters, and the combinations, that choice probabilities do not determine.

    Given the probabilities, differences in values are linear in the parameters, so this is a
    question about the rank of a matrix. A parameter whose effects match a combination of the
    others' to eight digits counts as unidentified, so centre variables such as years. Any other
    counts as identified, however barely.

    Parameters
    ----------
    model
        The game.
    at
        Plausible parameter values, or an equilibrium. The answer can depend on them: with no entry
        cost, a rival's incumbency does not move its behaviour. Estimates are never exactly at such
        a point, so try the values that they cannot rule out too.
    panel
        Use only the states that this panel visits. By default, all.
    fixed
        The parameters to treat as known: their names, or the dict that you give :func:`estimate`.
    free_discount
        Treat the discount factor as one more parameter, named ``"discount"``. Values are not linear
        in it, so the answer then holds only for small changes.

    Examples
    --------
    >>> from pygames.choice import Game, identification
    >>> def profit(s):
    ...     return {"fixed": -s.action, "entry": -s.action * (1 - s.previous),
    ...             "scrap": (1 - s.action) * s.previous}
    >>> game = Game(players=1, actions=2, profit=profit, discount=0.9)
    >>> identification(game, {"fixed": 1, "entry": 2, "scrap": 0.5})
    Not identified: fixed, entry, scrap.
    Identified alone: none.
    Identified combinations:
        fixed + 0.1 * scrap
        entry - scrap
    Holding scrap would identify the rest.
    """
    game = observed(model, "This diagnostic")
    floats = game.floats_to_respond(columns=len(model.parameters) + 1)
    game.require_memory(f"Identifying {len(model.parameters):,} parameters", floats)
    equilibrium = played_in(model, at) if isinstance(at, Equilibrium) else solve(model, at)
    listed = checks.name_list("fixed", fixed)
    held = checks.known_parameters(dict.fromkeys(listed, 0.0), model.parameters)
    if free_discount and "discount" in model.parameters:
        raise ModelError(
            "A term of the profit is named 'discount'; rename it to use free_discount."
        )

    names = [name for name in model.parameters if name not in held]
    with blas_threads_for(game.largest):
        beliefs = Beliefs(game, equilibrium.ccp)
        effects, _ = beliefs.regressors(equilibrium.params.to_numpy())
        effects = effects[..., [name in names for name in model.parameters]]
        if free_discount:
            names.append("discount")
            effects = np.concatenate([effects, discount_effect(beliefs, equilibrium.values)], -1)
    if not names:
        raise ModelError("Every parameter is held, so there is nothing to identify. Free one.")
    if panel is not None:
        effects = effects[count_choices(game, panel).counts.any(axis=-1)]
    return Identification(_idle_directions(effects.reshape(-1, len(names)), names))


def discount_effect(beliefs: Beliefs, values: Floats) -> Floats:
    """``[player, state, action, 1]``: the derivative in β of values less that of action 0."""
    effect = beliefs.choice_values(beliefs.expect(values[..., None]))
    difference = effect - effect[:, :, :1]
    return np.where(np.abs(difference) < 1e-12 * np.abs(effect).max(), 0, difference)


def _idle_directions(effects: Floats, names: list[str]) -> pd.DataFrame:
    """A column for each parameter whose effect is a combination of earlier parameters' effects."""
    length = np.linalg.norm(effects, axis=0)
    needed: list[int] = []
    directions = {}
    for k, name in enumerate(progress.steps(names, "parameter")):
        earlier = effects[:, needed] / length[needed]
        weights = np.linalg.lstsq(earlier, effects[:, k])[0]
        if np.linalg.norm(effects[:, k] - earlier @ weights) > 1e-8 * length[k]:
            needed.append(k)
            continue
        weights[np.abs(weights) <= 1e-6 * length[k]] = 0
        directions[name] = np.eye(len(names))[k]
        directions[name][needed] -= weights / length[needed]
    return pd.DataFrame(directions, index=names, dtype=float)


def _formula(weights: pd.Series) -> str:
    terms = [
        f"{'-' if weight < 0 else '+'} {abs(weight):.4g} * {name}".replace(" 1 * ", " ", 1)
        for name, weight in weights[weights != 0].items()
    ]
    return " ".join(terms).removeprefix("+ ")

"""The estimators that `estimate` offers, and which options go with each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from pygames.choice.estimators import bbl, epl, gmm, least_squares, mpec, nfxp, npl, one_step
from pygames.choice.estimators.problem import Options, Problem, Run, check_memory
from pygames.choice.first_stages import FirstStage
from pygames.choice.mixture import Mixture
from pygames.choice.parts import Model, state_table
from pygames.core import checks
from pygames.core.arrays import Seed
from pygames.core.errors import ModelError


@dataclass(frozen=True)
class Method:
    name: str
    run: Callable[[Problem, FirstStage, Options], Run]
    # Whether the first stage is only a start, so that several can be tried and compared.
    forgets_start: bool
    takes: tuple[str, ...] = ()
    maximises: bool = False  # whether it ends at a local maximum of the likelihood
    check_memory: Callable[[Problem, Options], None] = check_memory


def _holding(copies: int) -> Callable[[Problem, Options], None]:
    return partial(check_memory, copies=copies)


METHODS = {
    "two_step": Method("two-step", npl.two_step, False),
    "gmm": Method("GMM", gmm.run, False, ("instruments",), check_memory=gmm.check_memory),
    "least_squares": Method(
        "least squares", least_squares.run, False, ("weights",), check_memory=_holding(2)
    ),
    "bbl": Method("BBL", bbl.run, False, ("simulations",), check_memory=bbl.check_memory),
    "npl": Method("NPL", npl.run, True, ("steps", "relaxation")),
    "one_step": Method(
        "one-step ML", one_step.run, True, ("relaxation",), check_memory=_holding(3)
    ),
    "epl": Method("EPL", epl.run, True, ("steps",), maximises=True),
    "nfxp": Method("NFXP", nfxp.run, True, maximises=True, check_memory=_holding(5)),
    "mpec": Method("MPEC", mpec.run, True, maximises=True, check_memory=mpec.check_memory),
}
_RELAXATIONS = {"spectral": "spectral", "anderson": "Anderson"}


def checked_options(
    game: Model, method: str, seed: Seed, tol: float, max_iterations: int, **particular: Any
) -> Options:
    takes = METHODS[checks.one_of("method", method, METHODS)].takes
    given = {name: value for name, value in particular.items() if value is not None}
    if isinstance(game, Mixture) and (method != "npl" or given):
        raise ModelError(
            "A Mixture is estimated by method='npl', run to its fixed point: leave out steps= and "
            "the like. For the other methods, sort the markets with pygames.group_markets and "
            "treat the types as observed: choice.Markets, with an intercept named for each type."
        )
    for name in given.keys() - takes:
        owners = " or ".join(repr(key) for key, other in METHODS.items() if name in other.takes)
        raise ModelError(f"{name}= goes with method={owners}, not with {method!r}.")
    if "steps" in given:
        given["steps"] = checks.whole_number("steps", given["steps"], least=1)
    if "relaxation" in given:
        given["relaxation"] = _checked_relaxation(given["relaxation"], "steps" in given)
    if "weights" in given:
        checks.one_of("weights", given["weights"], ["efficient", "identity"])
    if "instruments" in given:
        given["instruments"] = state_table(game, "instruments", given["instruments"])
    if "simulations" in given:
        given["simulations"] = checks.whole_number(
            "simulations", given["simulations"], least=bbl.BATCHES
        )
    return Options(
        checks.generator(seed),
        checks.positive_number("tol", tol),
        checks.whole_number("max_iterations", max_iterations, least=1),
        **given,
    )


def title(method: str, options: Options) -> str:
    name = METHODS[method].name
    if options.steps is not None:
        return (
            "two-step" if (method, options.steps) == ("npl", 1) else f"{options.steps}-step {name}"
        )
    if method == "least_squares":
        return f"{options.weights}-weighted {name}"
    if method == "npl" and options.relaxation not in (None, 1):
        return f"{_RELAXATIONS.get(str(options.relaxation), 'relaxed')} {name}"
    return name


def _checked_relaxation(relaxation: Any, with_steps: bool) -> float | str:
    if with_steps:
        raise ModelError("relaxation= is a way to reach a fixed point; leave out steps=.")
    if isinstance(relaxation, str):
        return checks.one_of("relaxation, if it is not a number,", relaxation, npl.ADAPTIVE)
    if not 0 < checks.finite_number("relaxation", relaxation) <= 1:
        raise ModelError(f"relaxation must be above 0 and at most 1; got {relaxation!r}.")
    return float(relaxation)

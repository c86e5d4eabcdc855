"""`solve`, which checks its options and runs one of the two algorithms."""

import hashlib
from contextlib import nullcontext
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import checks, progress
from pygames.core.arrays import Params, Seed, read_only
from pygames.core.checkpoints import File, claimed
from pygames.core.errors import ModelError
from pygames.core.speed import spare_threads
from pygames.investment import stochastic, synchronous
from pygames.investment.accuracy import TESTS
from pygames.investment.checkpoints import Checkpoint
from pygames.investment.choices import Play, best_play
from pygames.investment.equilibrium import Equilibrium, required_generator
from pygames.investment.learner import MARKETS, Learner
from pygames.investment.model import Model, checked_model

OPTIONS = {
    "jacobi": ("tol", "max_iterations", "damping", "start", "threads"),
    "gauss_seidel": ("tol", "max_iterations", "damping", "start"),
    "stochastic": ("tol", "max_iterations", "seed", "optimism", "forgetting", "test"),
}


@progress.shown("Solving")
def solve(
    model: Model,
    params: Params | None = None,
    *,
    method: str = "jacobi",
    tol: float | None = None,
    max_iterations: int | None = None,
    damping: float | None = None,
    start: Equilibrium | None = None,
    threads: int | None = None,
    seed: Seed | None = None,
    optimism: int | None = None,
    forgetting: float | None = None,
    test: str | None = None,
    checkpoint: File | None = None,
) -> Equilibrium:
    """Find a symmetric Markov perfect equilibrium. There may be others.

    Parameters
    ----------
    model, params
        Parameters that are left out take their values in the base case.
    method
        ``"jacobi"`` and ``"gauss_seidel"`` are the synchronous algorithm of Pakes and McGuire
        (1994). The first updates every structure from the last sweep's values, and the second uses
        new values at once. ``"stochastic"`` is their algorithm of 2001, which learns by playing.
    tol, max_iterations
        For sweeps, the largest ``residual`` (1e-8) and the most sweeps (5,000). For learning,
        0.01 and 2 billion. Learning goes in rounds, and stops after the first in which three
        numbers are all within ``tol``. Two are the gap and bias of :meth:`Equilibrium.test`. The
        third is how far the distribution of the number of firms has moved since the previous round:
        half the sum of the absolute changes in its shares. The first six rounds are short and could
        pass by luck, so they must be within a fifth of ``tol``. None of this bounds the error in
        rates of entry and exit: see :meth:`Equilibrium.describe`.
    damping
        The weight that a sweep leaves on the old values and policies. By default it is 0, and
        becomes 0.5 if the sweeps cycle.
    start
        An equilibrium of the same size from which to sweep. By default the first sweep takes
        every firm to leave, as in the last period of a finite game.
    threads
        The most that ``"jacobi"`` may use. By default it is every core, but at most
        ``OMP_NUM_THREADS``, and 1 inside a worker. The result does not depend on it.
    seed
        Decides every draw of the stochastic algorithm, which needs one.
    optimism
        At a new structure, a firm first believes that it will earn for ever, with no investment
        and no entry, the profit of standing this many levels higher. The default is 0. Raise it if
        low firms earn so little that nobody would try to climb. In a large game, such beliefs are
        capped by what firms at that higher level have learned at the common structures.
    forgetting
        A structure's draw after :math:`h` visits has the weight :math:`f / (f + h)`. With 1,
        :math:`w` is the mean of all draws. The default, 1.5 / (1 - discount), forgets early ones.
    test
        The test after each round of learning, ``"exact"`` by default or ``"simulated"``.
    checkpoint
        A file, such as ``"ladder.npz"``, that keeps the progress every ten seconds or so. The same
        call then resumes where it stopped, and gives exactly the result of an unbroken run. It may
        change ``threads`` and raise ``max_iterations``. A file from any other run is refused,
        and so is one that another job is using.

    Raises
    ------
    ~pygames.ConvergenceError
        If the sweeps cycle, or the iterations run out.
    ~pygames.ModelError
        At once, if the game is too large for the synchronous algorithm, or the checkpoint is in use
        or from another run.
    ~pygames.DataError
        If the checkpoint is damaged, is from a newer version, or is some other file.

    Examples
    --------
    >>> from pygames import investment
    >>> solved = investment.solve(investment.quality_ladder(max_firms=2))
    >>> print(solved.at([7, 4]).round(2).to_string(index=False))
     profit  value  investment  exit_probability
      23.81 187.37        2.63               0.0
       0.24   8.97        1.29               0.0
    >>> subsidised = investment.solve(solved.model, {"investment_cost": 0.8}, start=solved)
    >>> subsidised.at([7, 4])["investment"].round(2).tolist()
    [2.88, 1.58]
    """
    values = checked_model(model)._params(params)
    options: dict[str, Any] = {
        "tol": tol,
        "max_iterations": max_iterations,
        "damping": damping,
        "start": start,
        "threads": threads,
        "seed": seed,
        "optimism": optimism,
        "forgetting": forgetting,
        "test": test,
    }
    given = {name: value for name, value in options.items() if value is not None}
    allowed = OPTIONS[checks.one_of("method", method, OPTIONS)]
    if unused := [name for name in given if name not in allowed]:
        raise ModelError(
            f"method={method!r} has no use for {checks.listed(unused)}. Its options are "
            f"{checks.listed(allowed)}."
        )
    with nullcontext() if checkpoint is None else claimed(checkpoint):
        if method == "stochastic":
            return _by_learning(model, values, checkpoint, **given)
        return _by_sweeps(model, values, method, checkpoint, **given)


def _by_sweeps(
    model: Model,
    params: pd.Series,
    method: str,
    checkpoint: File | None,
    tol: float = 1e-8,
    max_iterations: int = 5000,
    damping: float | None = None,
    start: Equilibrium | None = None,
    threads: int | None = None,
) -> Equilibrium:
    cores = spare_threads() if threads is None else checks.whole_number("threads", threads, least=1)
    synchronous.refuse_if_too_large(model, method == "gauss_seidel", cores)
    tol = checks.positive_number("tol", tol)
    most = checks.whole_number("max_iterations", max_iterations, least=1)
    if damping is not None and not 0 <= checks.finite_number("damping", damping) < 1:
        raise ModelError(f"damping must be at least 0 and below 1; got {damping!r}.")
    if start is not None and not (
        isinstance(start, Equilibrium)
        and start.visits is None
        and (start.model.max_firms, start.model.levels) == (model.max_firms, model.levels)
    ):
        raise ModelError(
            "start must be an equilibrium from the synchronous algorithm, with the same max_firms "
            "and levels."
        )
    rules, first, kept = model._rules(params), None if start is None else start._play, None
    dampings = [0.0, 0.5] if damping is None else [float(damping)]
    if checkpoint is not None:
        options = {"tol": tol, "damping": damping, "start": first and _fingerprint(first)}
        kept = Checkpoint(checkpoint, model, params, method=method, **options)
        synchronous.refuse_if_too_large(model, method == "gauss_seidel", cores)  # beside the file's
    sweeper = synchronous.make_sweeper(model, rules, method == "gauss_seidel", cores, first)
    gaps = synchronous.iterate(sweeper, dampings, tol, most, kept)
    w = sweeper.memory()["w"]
    play = best_play(sweeper.states, sweeper.profit, w, rules)
    return Equilibrium(
        model,
        params,
        method,
        read_only(sweeper.states),
        read_only(sweeper.profit),
        visits=None,
        converged=True,
        iterations=len(gaps),
        gaps=read_only(np.array(gaps)),
        _w=w,
        _play=play,
    )


def _fingerprint(play: Play) -> dict[str, str]:
    return {"sha256": hashlib.sha256(np.array(play, dtype="<f8").tobytes()).hexdigest()}


def _by_learning(
    model: Model,
    params: pd.Series,
    checkpoint: File | None,
    tol: float = 0.01,
    max_iterations: int = 2_000_000_000,
    seed: Seed | None = None,
    optimism: int = 0,
    forgetting: float | None = None,
    test: str = "exact",
) -> Equilibrium:
    tol, test = checks.positive_number("tol", tol), checks.one_of("test", test, TESTS)
    most = checks.whole_number("max_iterations", max_iterations, least=MARKETS)
    optimism = min(checks.whole_number("optimism", optimism, least=0), model.levels)
    forgetting = 1.5 / (1 - model.discount) if forgetting is None else forgetting
    forgetting = checks.positive_number("forgetting", forgetting)
    rng, kept = required_generator(seed), None
    if checkpoint is not None:
        # The simulated test draws from a child of the generator, which its state does not decide.
        seeds = {"rng": rng, "test_rng": deepcopy(rng).spawn(1)[0]}
        options: dict[str, Any] = {
            "tol": tol,
            "optimism": optimism,
            "forgetting": forgetting,
            "test": test,
        }
        options["seed"] = {name: each.bit_generator.state for name, each in seeds.items()}
        kept = Checkpoint(checkpoint, model, params, method="stochastic", **options)
    learner = Learner(model, model._rules(params), optimism, forgetting, rng)
    visits, results = stochastic.learn(learner, test, tol, most, kept)
    used = slice(learner.size)
    return Equilibrium(
        model,
        params,
        "stochastic",
        read_only(learner.states[used]),
        read_only(learner.profit[used]),
        visits=read_only(visits),
        converged=True,
        iterations=learner.iterations,
        gaps=read_only(np.array([result.gap for result in results])),
        _w=learner.w[used],
        _play=Play(*(part[used] for part in learner.play)),
        _optimism=optimism,
    )

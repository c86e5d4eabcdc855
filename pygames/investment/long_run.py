"""Where an industry that starts empty ends up, and where its firms could take it."""

from typing import Any

import numpy as np

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers
from pygames.core.errors import ConvergenceError
from pygames.core.speed import one_blas_thread
from pygames.investment import index
from pygames.investment.accuracy import Beliefs
from pygames.investment.choices import Play, deciding
from pygames.investment.expectations import expected_values, transitions

EMPTY = 0  # the empty market's row, by either algorithm
RESTART = 150
_ADVICE = "Use forecast or simulate, with a start; or method='stochastic'."


@progress.shown("Listing moves")
def transition_matrix(beliefs: Beliefs) -> Any:
    """Sparse, by ``[structure, next structure]``."""
    from scipy.sparse import csr_array

    states, _, play, table, rules = beliefs
    return csr_array(transitions(states, play, rules, table), shape=(len(states), len(states)))


@progress.shown("Finding the recurrent class")
def recurrent_class(transition: Any) -> np.ndarray:
    """Which structures can be reached from the empty market, and are then never left for good."""
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    floats = 3 * transition.nnz + 8 * transition.shape[0]
    checks.fits_in_memory("The search for the recurrent class", floats, _ADVICE)
    graph = transition.copy()
    graph.sum_duplicates()  # SciPy's search for components assumes that there are none
    _, group = connected_components(graph, connection="strong")
    origin = np.repeat(group, np.diff(graph.indptr))
    leaking = np.unique(origin[origin != group[graph.indices]])
    reached = np.zeros(len(group), dtype=bool)
    reached[breadth_first_order(graph, EMPTY, return_predecessors=False)] = True
    return reached & ~np.isin(group, leaking)


@progress.shown("Finding the long run")
def steady_state(transition: Any, recurrent: np.ndarray) -> Floats:
    """The long-run average of the distributions that follow the empty market.

    GMRES only ever adds changes of the form d - dP to its start. Those leave the probability of
    ending in each closed class as it was, so this is right even if there are several.
    """
    from scipy.sparse.linalg import LinearOperator, gmres

    size, forward = len(recurrent), transition.T
    checks.fits_in_memory("The long-run distribution", (RESTART + 10) * size, _ADVICE)
    change = LinearOperator((size, size), lambda d: d - forward @ d, dtype=float)
    start = np.zeros(size)
    start[EMPTY] = 1
    with one_blas_thread():
        step, failed = gmres(
            change,
            -(change @ start),
            rtol=0,
            atol=1e-13,
            restart=RESTART,
            maxiter=50,
            callback=lambda error: progress.report(f"error {error:.0e}"),
            callback_type="pr_norm",
        )
    if failed:
        raise ConvergenceError(
            "The long-run distribution was not found, because the industry forgets its start too "
            "slowly. Use forecast or simulate, with a start."
        )
    weights = np.maximum(start + step, 0) * recurrent
    return weights / weights.sum()


@progress.shown("Finding the boundary")
def boundary(beliefs: Beliefs, recurrent: np.ndarray) -> np.ndarray:
    """The recurrent structures from which an action that nobody takes could leave the class."""
    states: Integers = beliefs.states[recurrent]
    play = Play(*(part[recurrent] for part in beliefs.play))
    inside = index.build(states, beliefs.rules.top)
    outside = expected_values(states, play, beliefs.rules, inside, play.value)[1] > 0
    untried = np.stack([play.active == 0, (play.active * play.success == 0) & (states > 0)], axis=2)
    found = np.zeros_like(recurrent)
    found[recurrent] = (outside & untried & deciding(states)[:, :, None]).any(axis=(1, 2))
    return found

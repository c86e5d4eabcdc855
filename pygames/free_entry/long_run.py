"""The long run of a market whose firms move after its exogenous state does."""

import numpy as np

from pygames.core import checks, progress
from pygames.core.arrays import Floats, read_only
from pygames.core.markov import steady_state


@progress.shown("Finding the steady state")
def joint_steady_state(chain: Floats, transition: Floats) -> Floats:
    """``[state, firms]``, with firms counted after the entry and exit that follow the state."""
    size = transition.shape[0] * transition.shape[1]
    checks.fits_in_memory("The steady state", 4 * size**2, "Use fewer states, or give start=.")
    joint = np.einsum("cd,dnm->cndm", chain, transition).reshape(size, size)
    joint[joint < 1e-100] = 0  # products near underflow are very slow
    return read_only(steady_state(joint).reshape(transition.shape[:2]))


def statistics(flows: Floats) -> dict[str, float]:
    """Moments of the joint distribution ``[firms, next firms]``."""
    firms, shares = np.arange(len(flows)), flows.sum(axis=0)
    change = firms - firms[:, None]
    mean = shares @ firms
    return {
        "mean_firms": mean,
        "std_firms": np.sqrt(shares @ (firms - mean) ** 2),
        "entrants": (flows * np.maximum(change, 0)).sum(),
        "exits": (flows * np.maximum(-change, 0)).sum(),
    }


def flows(chain: Floats, distribution: Floats, transition: Floats) -> Floats:
    """``[firms, next firms]``: one period's moves from a distribution ``[state, firms]``."""
    return np.einsum("dn,dnm->nm", chain.T @ distribution, transition)

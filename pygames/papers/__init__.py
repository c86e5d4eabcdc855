"""Recompute each paper's published figures, and set ours beside them.

A paper has four jobs: its published `tables`, its `design` (the model, and our assumptions), its
`experiments` (simulating, solving and estimating; for Dunne et al., `analysis`) and the
`comparison`, whose `scorecard` makes a row of each figure. A large paper has a file for each, and a
small one has them in one file. `sources` reads the tables, `tolerances` and `scorecard` judge the
rows, and `records` stores them.
"""

from pygames.core import checks
from pygames.core.progress import shown
from pygames.papers import (
    abbring,
    aguirregabiria_mira,
    chile,
    dearing_blevins,
    dearing_blevins_experiments,
    dunne,
    lin,
    pakes_mcguire,
    pakes_ostrovsky_berry,
    pesendorfer_schmidt_dengler,
    records,
)
from pygames.papers.scorecard import Scorecard

__all__ = [
    "NAMES",
    "abbring",
    "aguirregabiria_mira",
    "chile",
    "dearing_blevins",
    "dearing_blevins_experiments",
    "dunne",
    "lin",
    "pakes_mcguire",
    "pakes_ostrovsky_berry",
    "pesendorfer_schmidt_dengler",
    "replicate",
]

_PAPERS = {
    "aguirregabiria_mira": aguirregabiria_mira,
    "chile": chile,
    "dearing_blevins": dearing_blevins,
    "dearing_blevins_experiments": dearing_blevins_experiments,
    "lin": lin,
    "pakes_ostrovsky_berry": pakes_ostrovsky_berry,
    "dunne": dunne,
    "abbring": abbring,
    "pakes_mcguire": pakes_mcguire,
}
NAMES = tuple(_PAPERS)
"""The names that :func:`replicate` takes."""


def replicate(
    name: str, *, full: bool = False, workers: int = -1, progress: bool | None = None
) -> Scorecard:
    """Recompute a paper's published figures, and judge each one.

    A figure also differs if it is not finite, or is further from our recorded run than sampling
    error allows.

    Parameters
    ----------
    name
        One of ``papers.NAMES``: the name of a module below that has a scorecard.
        ``"dearing_blevins"`` needs the warehouse-club data, and ``"abbring"`` adds the theaters if
        their data are present.
    full
        Use the paper's own number of replications. Fewer widen the tolerances, by formula. For
        ``"pakes_mcguire"`` it adds the large games.
    workers, progress
        As for :func:`pygames.monte_carlo`.

    Examples
    --------
    >>> from pygames import papers
    >>> card = papers.replicate("dunne", workers=1)
    >>> card.passed
    True
    >>> card.tables()["Table 4: costs"].to_frame().columns.tolist()
    ['published', 'ours', 'tolerance', 'verdict', 'explanation']
    """
    name = checks.one_of("The paper", name.replace("-", "_"), NAMES)
    with shown(f"Replicating {name}", wanted=progress):
        scorecard = _PAPERS[name].scorecard(full=full, workers=workers, progress=progress)
    return records.held(scorecard, records.read(name, full=full).scorecard)

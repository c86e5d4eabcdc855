"""Public panels with published estimates: ``"warehouse_clubs"`` and ``"theaters"``.

Their files belong to their publishers and do not ship with the package. They are looked for in the
folder named by ``PYGAMES_DATA``, then in the user's cache (``PYGAMES_CACHE`` moves it), each with
one subfolder for a data set. Only :func:`download` uses the network.
"""

import os
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pooch

from pygames.core import checks, progress
from pygames.core.errors import DataError
from pygames.core.markov import MarkovChain
from pygames.data.reading.read import read_panel

__all__ = [
    "available",
    "download",
    "example_file",
    "locate",
    "theaters",
    "warehouse_club_sizes",
    "warehouse_clubs",
]

SECONDS_BEFORE_RETRIES = 0.5, 2.0, 5.0

_DIVISIONS = (
    "mid_atlantic",
    "east_north_central",
    "west_north_central",
    "south_atlantic",
    "east_south_central",
    "west_south_central",
    "mountain",
    "pacific",
)


@dataclass(frozen=True)
class Source:
    """Where a data set is published, the checksum of each of its files, and whose it is."""

    url: str
    sha256: dict[str, str]
    credit: str


SOURCES = {
    "warehouse_clubs": Source(
        "https://raw.githubusercontent.com/jrblevin/epl-replication/"
        "ab20cf057c991fbaf5759f46f0caeaba33b4d0a8/application/",
        {
            "clubstore_county.csv": (
                "ef76e6e9d614003a972356ffda8f54722ad3335280f4fa71f9ebb506babcaa29"
            ),
            "ptrans.txt": "6ece9f5408b045e9a234b07a44bda6ce17700e5c2132ee478a1890cb60dcc9ae",
        },
        "Copyright 2018-2024 Adam Dearing and Jason R. Blevins, BSD 3-Clause licence.",
    ),
    "theaters": Source(
        "https://raw.githubusercontent.com/jtilly/very-simple-theory-replication/"
        "d55e4995e0720eeeebd13686de1e422789db66f5/actyR/data/",
        {
            "firms.csv": "e228657428384febe3f9adc9fb513bc3160a428b0542d80dd7deb2f4c4be0fb0",
            "population.csv": "d180cb756ab47f6f915cd297f8799823cf5727a31627dac329211bc1a1333be8",
            "cov.csv": "0858deadcedece341a911c9ea17e2300b5b471f49de603ff0533fe8c5002ebba",
        },
        "US Census Bureau figures, assembled by Abbring, Campbell, Tilly and Yang, GPL-2 licence.",
    ),
}


def available(name: str) -> bool:
    """Whether a data set's files are on this machine.

    Examples
    --------
    >>> from pygames import datasets
    >>> names = ["warehouse_clubs", "theaters"]
    >>> ready = [name for name in names if datasets.available(name)]
    >>> all(datasets.locate(name).is_dir() for name in ready)
    True
    """
    return _find(name) is not None


def locate(name: str) -> Path:
    """The folder that holds a data set's files, once they have passed their checksums.

    Examples
    --------
    >>> from pygames import datasets
    >>> if datasets.available("theaters"):
    ...     folder = datasets.locate("theaters")
    ...     assert (folder / "firms.csv").is_file()
    """
    folder = _find(name)
    if folder is None:
        raise DataError(
            f"The {name} files are not in {' or '.join(map(str, _folders(name)))}. Download them "
            "with `make data` or `python -m pygames data`, or set PYGAMES_DATA to a folder that "
            f"has {name}/ inside it."
        )
    for file, sha256 in SOURCES[name].sha256.items():
        if pooch.file_hash(str(folder / file)) != sha256:
            raise DataError(
                f"{folder / file} differs from the published file: its SHA-256 checksum is wrong. "
                "Remove it and run `make data` or `python -m pygames data`."
            )
    return folder


@progress.shown("Downloading")
def download(name: str) -> Path:
    """Fetch a data set from its publisher into the cache, unless it is there; return its folder.

    A dropped connection, a busy server or a wrong checksum is tried again, three times.

    Examples
    --------
    ``download("theaters")`` needs the network, once. A wrong name is refused before any request.

    >>> from pygames import datasets
    >>> datasets.download("cinemas")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    pygames.core.errors.ModelError: The data set must be one of 'warehouse_clubs', 'theaters'...
    """
    folder = _folders(name)[-1]
    source = SOURCES[name]
    for file, sha256 in progress.steps(source.sha256.items(), "file"):
        try:
            _fetch(source.url + file, sha256, folder / file)
        except (OSError, ValueError) as error:
            raise DataError(
                f"Could not download {source.url + file}: {error}\nTry again, or fetch the file "
                f"another way and put it in {folder}."
            ) from None
    return folder


def example_file(name: str) -> Path:
    """The path of a simulated, untidy file that ships with the package, for practice in reading.

    ``"simulated_pharmacies.csv"`` has a row for each firm, town and year, and
    ``"simulated_towns.csv"`` has the towns' populations.

    Examples
    --------
    >>> import pygames as pg
    >>> file = pg.datasets.example_file("simulated_towns.csv")
    >>> towns = pg.read_panel(file, market="town code", wide={"population": "pop"}, decimal=",")
    >>> towns[["market", "period", "population"]].head(2)
      market  period  population
    0  01018    2011        7892
    1  01018    2012        7892
    """
    folder = Path(__file__).parent / "data" / "examples"
    return folder / checks.one_of("The example", name, sorted(f.name for f in folder.glob("*.csv")))


def warehouse_clubs() -> pd.DataFrame:
    """Sam's Club (1), Costco (2) and BJ's (3) in 1,610 US counties, 2010-2021.

    From the replication package of Dearing and Blevins (2025). The columns are those that
    :func:`pygames.choice.entry_game` reads; ``market_size`` is a population class, 1 to 5.

    Examples
    --------
    >>> from pygames import datasets
    >>> if datasets.available("warehouse_clubs"):
    ...     panel = datasets.warehouse_clubs()
    ...     has_costco = panel.groupby("market")["action_2"].max()
    ...     assert len(has_costco) == 1610
    """
    names = {"market": "market", "year": "period", "pop": "market_size"}
    names |= {f"active{firm}": f"action_{firm}" for firm in (1, 2, 3)}
    names |= {f"lactive{firm}": f"previous_{firm}" for firm in (1, 2, 3)}
    raw = pd.read_csv(locate("warehouse_clubs") / "clubstore_county.csv")
    return raw[list(names)].rename(columns=names)


def warehouse_club_sizes() -> MarkovChain:
    """The chain of population classes that Dearing and Blevins use with the warehouse clubs.

    Examples
    --------
    >>> from pygames import choice, datasets
    >>> if datasets.available("warehouse_clubs"):
    ...     sizes = datasets.warehouse_club_sizes()
    ...     game = choice.entry_game(players=3, market_size=sizes, discount=0.95)
    ...     assert len(game.states) == 5 * 2**3
    """
    table = np.loadtxt(locate("warehouse_clubs") / "ptrans.txt", skiprows=1)
    classes, moves = table[:, 0], table[:, 1:]
    return MarkovChain(classes, moves / moves.sum(axis=1, keepdims=True))


def theaters() -> pd.DataFrame:
    """Movie theaters in 573 US Micropolitan Statistical Areas, 2000-2009.

    US Census Bureau figures, assembled by Abbring, Campbell, Tilly and Yang. The columns are those
    that :mod:`pygames.free_entry` reads. ``demand`` is the population in tens of thousands;
    ``income`` is the logarithm of median income over its mean across markets; eight columns from
    ``mid_atlantic`` to ``pacific`` mark the Census divisions other than New England; and
    ``diversity`` is ``"high"`` where residents live further apart than in the median market, and
    otherwise ``"low"``.

    Examples
    --------
    >>> from pygames import datasets
    >>> if datasets.available("theaters"):
    ...     panel = datasets.theaters()
    ...     firms = panel.pivot(index="market", columns="period", values="firms")
    ...     assert firms.shape == (573, 10)
    """
    folder = locate("theaters")
    # The files spell the markets' names in different encodings, so only their numbers are used.
    firms = read_panel(folder / "firms.csv", market="id", wide="firms", columns=[])
    people = read_panel(folder / "population.csv", market="id", wide="pop", columns=[])
    traits = read_panel(folder / "cov.csv", market="id", period=None, decimal=".")
    panel = firms.merge(people, on=["market", "period"], validate="1:1")
    panel["demand"] = panel.pop("pop") / 10_000
    described = pd.DataFrame(
        {
            "market": traits["market"],
            "income": np.log(traits["inc"] / traits["inc"].mean()),
            **{name: traits[f"dummy{k}"] for k, name in enumerate(_DIVISIONS, start=1)},
            # The markets marked 1 give the estimates that the paper reports for low diversity.
            "diversity": np.where(traits["dummy9"] == 1, "low", "high"),
        }
    )
    return panel.merge(described, on="market", validate="m:1").astype({"market": np.int64})


def _fetch(url: str, sha256: str, target: Path) -> None:
    for pause in [*SECONDS_BEFORE_RETRIES, None]:
        try:
            pooch.retrieve(url, f"sha256:{sha256}", fname=target.name, path=target.parent)
            return
        except (OSError, ValueError) as error:
            # A missing or forbidden file will stay so. 408 and 429 are time-outs and rate limits.
            status = getattr(getattr(error, "response", None), "status_code", None) or 500
            if pause is None or (status < 500 and status not in (408, 429)):
                raise
            time.sleep(pause)


def _folders(name: str) -> list[Path]:
    """Where to look, in order. The cache is last."""
    checks.one_of("The data set", name, SOURCES)
    cache = os.environ.get("PYGAMES_CACHE") or pooch.os_cache("pygames")
    roots = [os.environ.get("PYGAMES_DATA"), cache]
    return [Path(root).expanduser() / name for root in roots if root]


def _find(name: str) -> Path | None:
    for folder in _folders(name):
        if all((folder / file).is_file() for file in SOURCES[name].sha256):
            return folder
    return None

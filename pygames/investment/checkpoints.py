"""The file in which `solve` keeps its progress, so that it can go on after a kill.

Version 1 is a NumPy ``.npz`` archive, which holds no pickles. Its ``header`` is JSON, as bytes:

- ``format`` and ``version``.
- ``design``: the model, parameters, method, options and seed, by name. A profit function of the
  user's own is recognised by what it gives at the stored structures. Learning stores only some, so
  its ``probe``, if there is one, has a sum of the profits at each of a fixed sample of all.
  ``max_iterations`` and ``threads`` are left out, since they do not change a result.
- ``progress``, which is empty for sweeps. For learning it has the states of the generators,
  ``rng`` and ``test_rng``; each finished round's test in ``results``; and the last one's ``shares``
  of each number of firms and their ``drift``.

Arrays run over the rows of ``states``. None depends on a hash table or on a sweep's layout.

- Both algorithms: ``states`` and ``profit`` by ``[structure, firm]``, and ``w`` by
  ``[structure, firm, outcome]``. The first empty column is the potential entrant.
- Sweeps: ``value``, ``active`` and ``success``, as in `model.Play`; each structure's last gap, in
  ``changes``; and every sweep's largest, in ``gaps``, from which the damping follows.
- Learning: all ``visits``; ``earlier``, the visits before this round; and each market's row, in
  ``markets``. The table of ``ceilings`` may be absent, and then there are none until its renewal.

The archive's checksums reveal damage. A change of layout needs a new version, a migration and a
new fixture in ``tests/investment``.
"""

import glob
import hashlib
import json
import time
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZipFile

import numpy as np

from pygames.core import checks, files, storage
from pygames.core.arrays import Floats
from pygames.core.checkpoints import File, checked_path
from pygames.core.errors import DataError, ModelError
from pygames.investment.model import ModelPrimitives, Play
from pygames.investment.states import falling

FORMAT = "pygames.investment.Checkpoint"
VERSION = 1
SECONDS_BETWEEN_SAVES = 10.0
# On a slow disk saves come less often, so that they take at most this share of the time.
MOST_TIME_SAVING = 0.05
PROBED = 1000
SWEPT = "states", "profit", "w", "value", "active", "success", "changes", "gaps"
LEARNED = "states", "profit", "w", "visits", "earlier", "markets"


class Saved(NamedTuple):
    arrays: dict[str, np.ndarray]
    progress: dict[str, Any]


class SolveCheckpoint:
    """One run's file. A refusal leaves it as it is."""

    def __init__(self, path: File, game: ModelPrimitives, method: str) -> None:
        self.path = checked_path(path).absolute()  # the working folder may change
        self._game, self._design = game, _describe(game) | {"method": method}
        self._next = time.monotonic()  # the first save comes at once, and shows that it can

    def open(self, **options: Any) -> Saved | None:
        """Add the algorithm's options to the design, and read what the same run has saved."""
        self._design = json.loads(_as_json(self._design | options))
        if self._design["method"] == "stochastic":
            self._design["probe"] = _probe(self._game)
        if not (self.path.exists() and self.path.stat().st_size):
            return None
        what, floats = f"The checkpoint {self.path}", self.path.stat().st_size // 8
        checks.fits_in_memory(what, floats, "Resume it in a job with more memory.")
        design, saved = _read(self.path)
        probe = design.pop("probe", None)
        if changes := (
            _differences(design, self._design)
            or _other_profit(self._game, saved)
            or _other_probe(probe, self._design)
        ):
            raise ModelError(
                f"The checkpoint {self.path} is from another run: {'; '.join(changes[:3])}. "
                "Restore those to resume it, or give this run a file of its own."
            )
        return saved

    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    def refuse_if_beyond(self, done: int, most: int) -> None:
        if done > most:
            raise ModelError(
                f"The checkpoint {self.path} already holds {done:,} iterations, more than "
                f"max_iterations={most:,}. Raise that, or give this run a file of its own."
            )

    def save(self, arrays: Mapping[str, Any], progress: Mapping[str, Any]) -> None:
        started = time.monotonic()
        header = {"format": FORMAT, "version": VERSION, "design": self._design}
        text = _as_json(header | {"progress": progress})
        target = self.path.resolve()
        for stale in target.parent.glob(glob.escape(f".{target.name}.") + "[0-9a-f]" * 32):
            stale.unlink(missing_ok=True)  # a draft left by a kill
        with files.replacing(self.path) as file:
            np.savez(file, header=np.frombuffer(text.encode(), dtype=np.uint8), **arrays)
        ended = time.monotonic()
        self._next = ended + max(SECONDS_BETWEEN_SAVES, (ended - started) / MOST_TIME_SAVING)


def fingerprint(start: Play | None) -> dict[str, str] | None:
    """What the design records of the equilibrium from which sweeps start."""
    return start and {"sha256": hashlib.sha256(np.array(start, dtype="<f8").tobytes()).hexdigest()}


def _as_json(content: Mapping[str, Any]) -> str:
    return json.dumps(content, default=lambda each: np.asarray(each).astype(object).tolist())


def _describe(game: ModelPrimitives) -> dict[str, Any]:
    """The model by the names of its arguments, and the parameters."""
    numbers = game.rules._asdict()
    design = {"max_firms": game.max_firms, "levels": numbers.pop("top"), "profit": "a function"}
    if (stage := game.stage_game) is not None:
        design["profit"] = type(stage).__name__
        design |= {name: np.asarray(each, dtype=float) for name, each in asdict(stage).items()}
    return design | numbers


def _differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    return [
        f"{name} has changed"
        if isinstance(old, list | dict) or isinstance(now[name], list | dict)
        else f"{name} was {old!r} and is now {now[name]!r}"
        for name, old in before.items()
        if name in now and not _same(old, now[name])
    ]


def _same(old: Any, new: Any) -> bool:
    """Lists of numbers are often computed, and another processor may change their last digits."""
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and np.allclose(old, new, rtol=1e-13, atol=0)
    return bool(old == new)


def _other_profit(game: ModelPrimitives, saved: Saved) -> list[str]:
    states, before = saved.arrays["states"], saved.arrays["profit"]
    others = states[~_alike(game.profit(states), before).all(axis=1)][:1]
    return [f"profit has changed at levels {row[row > 0].tolist()}" for row in others]


def _probe(game: ModelPrimitives) -> list[float]:
    """Zeros, if the function has no answer somewhere, since learning may never go there."""
    rng = np.random.RandomState(2001)  # whose draws are the same in every version of NumPy
    levels = rng.randint(1, game.rules.top + 1, (PROBED, game.max_firms), dtype=np.int64)
    firms = np.arange(game.max_firms)
    states = falling(levels * (firms <= np.arange(PROBED)[:, None] % game.max_firms))
    try:
        return (game.profit(states) @ np.sqrt(2 + firms)).tolist()
    except Exception:
        return [0.0] * PROBED


def _other_probe(before: list[float] | None, design: Mapping[str, Any]) -> list[str]:
    same = before is None or _alike(np.array(design["probe"]), np.array(before)).all()
    return [] if same else ["profit has changed at structures that learning has yet to visit"]


def _alike(profit: Floats, before: Floats) -> np.ndarray:
    """A profit function that searches for prices may repeat itself only to its own tolerance."""
    return np.isclose(profit, before, rtol=0, atol=1e-9 * np.abs(before).max())


def _read(path: Path) -> tuple[dict[str, Any], Saved]:
    with path.open("rb") as file:
        try:
            if ZipFile(file).testzip() is not None:
                raise ValueError("a checksum is wrong")
            file.seek(0)
            archive = np.load(file, allow_pickle=False)
            header = json.loads(archive["header"].tobytes())
            if header["format"] != FORMAT or header["version"] < 1:
                raise ValueError("it has another format")
            if header["version"] <= VERSION:
                names = LEARNED if header["design"]["method"] == "stochastic" else SWEPT
                optional = {"ceilings"} & set(archive)
                arrays = {name: archive[name] for name in (*names, *optional)}
                _check_sizes(arrays, header["design"]["max_firms"])
                return header["design"], Saved(arrays, header["progress"])
        except MemoryError:
            raise
        except Exception as error:  # a broken archive fails in too many ways to list
            raise DataError(
                f"{path} is damaged or is not a checkpoint of investment.solve "
                f"({type(error).__name__}: {error}). Name a file that does not exist yet."
            ) from None
    raise storage.too_new(path, header["version"], VERSION)


def _check_sizes(arrays: Mapping[str, np.ndarray], firms: int) -> None:
    """Kernels check no bounds."""
    rows = len(arrays["states"])
    shapes: dict[str, tuple[int, ...]] = {"w": (rows, firms, 2)}
    shapes |= dict.fromkeys(["states", "profit", "value", "active", "success"], (rows, firms))
    shapes |= dict.fromkeys(["visits", "changes"], (rows,))
    markets = arrays.get("markets", np.zeros(1))
    if any(arrays[name].shape != shapes[name] for name in shapes.keys() & arrays.keys()) or not (
        0 <= markets.min() <= markets.max() < rows
    ):
        raise ValueError("its arrays do not fit together")

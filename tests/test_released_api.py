"""Every call that a release accepted is still accepted.

`released_api.json` lists each name that a release documented or exported, with its arguments. At
a release, add the new ones with `python -m tests.test_released_api`.
"""

import dataclasses
import inspect
import json
import pkgutil
from pathlib import Path

import pytest

FILE = Path(__file__).with_name("released_api.json")
MARKS = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**", "KEYWORD_ONLY": "."}


def arguments(entry):
    """Such as ``["game", "params=", ".seed="]``: "." if by keyword only, and "=" if optional."""
    if not callable(entry) or (inspect.isclass(entry) and issubclass(entry, Exception)):
        return None
    return [
        MARKS.get(p.kind.name, "") + p.name + "=" * (p.default is not p.empty)
        for p in inspect.signature(entry).parameters.values()
    ]


def fields(entry):
    if dataclasses.is_dataclass(entry):
        return [field.name for field in dataclasses.fields(entry) if field.name[0] != "_"]
    return list(getattr(entry, "_fields", []))


def breaks(old, new):
    """The arguments that were lost, moved or made compulsory, and new ones that are compulsory."""
    before, after = ({each.strip(".="): each for each in side} for side in (old, new))
    positions = [each.strip("=") for each in new if each[0] != "."]
    lost = [name for name in before if name not in after]
    moved = [
        e for k, e in enumerate(old) if e[0] not in ".*" and positions[k : k + 1] != [e.strip("=")]
    ]
    compulsory = [name for name, each in after.items() if each[0] != "*" and each[-1] != "="]
    return lost + moved + [name for name in compulsory if before.get(name, "=")[-1] == "="]


RELEASED = json.loads(FILE.read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_name_keeps_its_arguments_and_fields(name):
    entry, released = pkgutil.resolve_name(name), RELEASED[name]
    if "arguments" in released:
        assert breaks(released["arguments"], arguments(entry)) == []
    assert [f for f in released.get("fields", []) if f not in [*fields(entry), *dir(entry)]] == []


@pytest.mark.parametrize(
    ("new", "is_broken"),
    [
        (["game", "params=", "start=", ".seed=", ".tol="], False),
        (["game", "params=", "seed="], False),
        (["game", "start=", "params=", ".seed="], True),
        (["model", "params=", ".seed="], True),
        (["game", "params", ".seed="], True),
        (["game", ".params=", ".seed="], True),
        (["game", "params="], True),
        (["game", "params=", ".seed=", ".tol"], True),
    ],
)
def test_a_break_is_told_from_an_extension(new, is_broken):
    assert bool(breaks(["game", "params=", ".seed="], new)) == is_broken


def add_release():
    from tests.test_api import ENTRIES, MEMBERS, PAGE

    papers = [f"pygames.papers.{name}" for name in pkgutil.resolve_name("pygames.papers.NAMES")]
    exports = [
        f"{paper}.{name}" for paper in papers for name in pkgutil.resolve_name(paper).__all__
    ]

    lines = []
    for name in sorted({*ENTRIES, *MEMBERS, *exports, *RELEASED}):
        entry = pkgutil.resolve_name(name)
        # The reference hides the constructor of a result, which only the package calls.
        is_result = f"autoclass:: {name}()" in PAGE
        found = {
            "arguments": None if is_result else arguments(entry),
            "fields": fields(entry) or None,
        }
        kept = {key: value for key, value in found.items() if value is not None}
        lines.append(f"{json.dumps(name)}: {json.dumps(kept)}")
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    add_release()

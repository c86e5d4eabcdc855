"""Store each paper's runs, which the book shows, and hold later runs to them."""

import json
from dataclasses import astuple, dataclass, replace
from pathlib import Path

import numpy as np

from pygames.papers.scorecard import KINDS, Check, Evidence, Recorded, Scorecard, Section
from pygames.papers.tolerances import STANDARD_ERRORS, allowance

FOLDER = Path(__file__).with_name("recorded")


@dataclass(frozen=True)
class Record:
    scorecard: Scorecard
    seconds: float
    machine: str


def held(scorecard: Scorecard, record: Scorecard) -> Scorecard:
    """Hold each figure to its recorded value. One that has gone from its table is shown missing.

    The tolerances are the record's, so a run cannot excuse itself by being noisy.
    """
    recorded = {part.title: _by_name(part) for part in record.sections}
    sections = []
    for part in scorecard.sections:
        then, now = recorded.get(part.title, {}), _by_name(part)
        now |= {name: replace(old, ours=np.nan) for name, old in then.items() if name not in now}
        checks = [
            replace(check, recorded=_limit(then[name], part.digits)) if name in then else check
            for name, check in now.items()
        ]
        sections.append(replace(part, checks=checks))
    return Scorecard(scorecard.title, sections)


def _limit(check: Check, digits: int) -> Recorded:
    """Two runs with other random numbers differ with √2 times the standard error of one."""
    implied = np.nan_to_num(check.tolerance) / STANDARD_ERRORS
    error = implied if check.std_error is None else check.std_error
    return Recorded(check.ours, allowance(np.sqrt(2) * error, digits))


def _by_name(section: Section) -> dict[tuple[str, str], Check]:
    checks = {(str(check.group), str(check.item)): check for check in section.checks}
    if len(checks) < len(section.checks):
        raise ValueError(f"Two rows of {section.title!r} have one name. Give each its own.")
    return checks


def write(name: str, record: Record, *, full: bool = True) -> None:
    sections = [
        {
            "title": part.title,
            "evidence": part.evidence,
            "method": part.method,
            "digits": part.digits,
            # The kind of row, then all its fields but `recorded`.
            "checks": [[type(check).__name__, *astuple(check)[:-1]] for check in part.checks],
        }
        for part in record.scorecard.sections
        if not part.summarises_data
    ]
    stored = {"seconds": round(record.seconds), "machine": record.machine}
    stored |= {"title": record.scorecard.title, "sections": sections}
    text = json.dumps(stored, default=np.generic.item)
    # A line for each figure, so that a change of results reads well in a diff.
    text = text.replace('[["', '[\n["').replace('], ["', '],\n["')
    _file(name, full).write_text(text + "\n", encoding="utf-8")


def read(name: str, *, full: bool = True) -> Record:
    """The figures are stored, and the verdicts are worked out again."""
    stored = json.loads(_file(name, full).read_text(encoding="utf-8"))
    for part in stored["sections"]:
        part["checks"] = [KINDS[kind](*fields) for kind, *fields in part["checks"]]
        part["evidence"] = Evidence(part["evidence"])
    scorecard = Scorecard(stored["title"], [Section(**part) for part in stored["sections"]])
    return Record(held(scorecard, scorecard), stored["seconds"], stored["machine"])


def _file(name: str, full: bool) -> Path:
    return FOLDER / f"{name}{'' if full else '.quick'}.json"

"""Read a paper's published tables, and label its panel as real or simulated."""

import shlex
from dataclasses import dataclass
from io import StringIO
from typing import Any

import pandas as pd


def read_table(text: str) -> pd.DataFrame:
    """A published table, typed as a heading and then a line of labels and figures for each row.

    The heading names the labels, if they have names, and after a bar the columns. In ``markets |
    mean std | a b`` there are four: the means of a and b, and then their standard deviations. A
    name with a space goes in double quotes, and ``nan`` stands for a figure that is not printed.
    """
    heading, rows = text.split("\n", 1)
    names, *levels = map(shlex.split, heading.split("|"))
    if len({len(shlex.split(row)) for row in rows.splitlines()}) > 1:
        raise ValueError(f"The rows under {heading!r} differ in length. Type nan for a gap.")
    columns = pd.MultiIndex.from_product(levels) if len(levels) > 1 else levels[0]
    table = pd.read_csv(StringIO(rows), sep=r"\s+", header=None)
    table = table.set_index(list(table.columns[: -len(columns)]))
    index = table.index.set_names(names if names else [None] * table.index.nlevels)
    return pd.DataFrame(table.to_numpy(), index, columns)


@dataclass(frozen=True, eq=False, repr=False)
class Application:
    """A paper's ``model`` and its ``panel``, which is ``simulated`` or real.

    In a notebook it shows as a banner, in which ``origin`` says where the panel comes from.
    """

    model: Any
    panel: pd.DataFrame
    simulated: bool
    title: str
    origin: str

    @property
    def game(self) -> Any:
        """The ``model``, under the name that :mod:`pygames.choice` gives it."""
        return self.model

    def __repr__(self) -> str:
        return f"{self.title}: {'SIMULATED' if self.simulated else 'real'} data"

    def _repr_html_(self) -> str:
        text = (
            f"<strong>Simulated data.</strong> {self.origin} Results not marked as published are "
            "simulated. For the real panel, run <code>make data</code> and then run this page "
            "again."
            if self.simulated
            else f"<strong>Real data.</strong> {self.origin}"
        )
        colour = "#D55E00" if self.simulated else "#009E73"
        return f'<div role="note" style="border:2px solid {colour};padding:0.7em">{text}</div>'

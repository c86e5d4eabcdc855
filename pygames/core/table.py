"""A finished table that shows as text, HTML or LaTeX."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from textwrap import fill

import pandas as pd

from pygames.core.latex import latex

# Below this a number is rounding error, unless its standard error is as small.
ROUNDING = 1e-12
MOST_DECIMALS = 7


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    r"""A finished table. Print it for text, or leave it last in a notebook cell.

    Examples
    --------
    >>> import pygames as pg
    >>> table = pg.compare({"true": {"entry_cost": 4.0}, "ours": {"entry_cost": 4.126}}, digits=2)
    >>> print(table.to_frame().loc["entry_cost", ("ours", "estimate")])
    4.126
    >>> print(table.to_latex())
    \begin{tabular}{lrr}
    \toprule
     & true & ours \\
    \midrule
    entry\_cost & 4.00 & 4.13 \\
    \bottomrule
    \end{tabular}
    """

    _title: str
    _numbers: pd.DataFrame
    _cells: pd.DataFrame
    _notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """The numbers behind the table, unrounded."""
        return self._numbers.copy()

    def to_latex(self) -> str:
        """A ``tabular`` for the ``booktabs`` package, with the title and notes at its foot."""
        rows = self._rows()
        header, *body = (" & ".join(map(latex, row)) + r" \\" for row in rows)
        layout = "l" * self._cells.index.nlevels + "r" * self._cells.shape[1]
        # A little under the columns' own width, so that a note does not stretch the last one.
        ems = max(20, sum(0.45 * width + 1.2 for width in _widths(rows)) - 2)
        span = rf"\multicolumn{{{len(layout)}}}{{p{{{ems:.0f}em}}}}"
        texts = [latex(" ".join(text.split())) for text in (self._title, *self._notes) if text]
        foot = [rf"{span}{{\footnotesize\raggedright {text}}} \\" for text in texts]
        opening = [rf"\begin{{tabular}}{{{layout}}}", r"\toprule", header, r"\midrule"]
        return "\n".join([*opening, *body, r"\bottomrule", *foot, r"\end{tabular}"])

    def __repr__(self) -> str:
        rows, labels = self._rows(), self._cells.index.nlevels
        widths = _widths(rows)
        header, *body = (
            "  ".join(
                cell.ljust(width) if place < labels else cell.rjust(width)
                for place, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in rows
        )
        rule = "-" * (sum(widths) + 2 * len(widths) - 2)
        notes = [fill(note, max(len(rule), 80)) for note in self._notes]
        return "\n".join([self._title, header, rule, *body, rule, *notes]).strip("\n")

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_html(self) -> str:
        """An HTML fragment, with title and notes."""
        header, *body = self._rows()
        labels = self._cells.index.nlevels

        def line(row: list[str], tag: str) -> str:
            left = (f'<th style="text-align:left">{escape(cell)}</th>' for cell in row[:labels])
            right = (f"<{tag}>{escape(cell)}</{tag}>" for cell in row[labels:])
            return f"<tr>{''.join([*left, *right])}</tr>"

        title = f"<strong>{escape(self._title)}</strong>" if self._title else ""
        notes = "<br>".join(escape(note) for note in self._notes)
        return (
            f'<div class="pygames-table tex2jax_ignore mathjax_ignore">{title}'
            '<table class="dataframe">'
            f"<thead>{line(header, 'th')}</thead>"
            f"<tbody>{''.join(line(row, 'td') for row in body)}</tbody></table>"
            f'<p style="font-size:0.85em">{notes}</p></div>'
        )

    def _rows(self) -> list[list[str]]:
        """The header and each row as text, labels first; a repeated outer label is left blank."""
        rows = [[""] * self._cells.index.nlevels + [str(name) for name in self._cells.columns]]
        above: list[str] = []
        for key, cells in zip(self._cells.index, self._cells.to_numpy(), strict=True):
            labels = [str(part) for part in (key if isinstance(key, tuple) else (key,))]
            outer = [""] * len(labels[:-1]) if labels[:-1] == above[:-1] else labels[:-1]
            rows.append([*outer, labels[-1], *map(str, cells)])
            above = labels
        return [[re.sub(r"\s*[\n\r\t]\s*", " ", cell) for cell in row] for row in rows]


class ShownAsSummary:
    """A result that prints, and shows in a notebook, as the table of its `summary` method."""

    summary: Callable[..., Table]

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().to_html()


def _widths(rows: list[list[str]]) -> list[int]:
    return [max(map(len, column)) for column in zip(*rows, strict=True)]


def number(value: float, digits: int, error: float = math.nan) -> str:
    """With `digits` decimals, or with more where those would mislead.

    A small number gets two significant digits. Given its standard `error`, a number gets the
    decimals that show two of the error's, so an estimate and the ends of its interval differ.
    """
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else str(value)
    decimals = digits
    if has_error := ROUNDING * abs(value) < error < math.inf:
        decimals = _decimals(error, digits)
    is_exact = round(value, decimals) == value  # as a published figure is
    if abs(value) > (ROUNDING * min(error, 1) if has_error else ROUNDING) and not is_exact:
        decimals = _decimals(value, decimals)
    if decimals <= (most := max(digits, MOST_DECIMALS)) or round(value, decimals) == 0:
        return f"{value:z.{min(decimals, most)}f}"
    mantissa = max(1, decimals + _exponent(value))
    return re.sub(r"(\.\d\d*?)0+e", r"\1e", f"{value:.{mantissa}e}")


def _decimals(value: float, least: int) -> int:
    """Enough for two significant digits. Whoever asks for two decimals or fewer may have one."""
    first = -_exponent(value)
    return least if first <= least <= 2 else max(least, first + 1)


def _exponent(value: float) -> int:
    return int(f"{value:.1e}".partition("e")[2])


def cells_of(numbers: pd.DataFrame, digits: int, errors: pd.Series) -> pd.DataFrame:
    """Each row as text, with the decimals that its standard error calls for."""
    rows = zip(numbers.to_numpy(dtype=float).tolist(), errors, strict=True)
    text = [[number(value, digits, error) for value in row] for row, error in rows]
    return pd.DataFrame(text, index=numbers.index, columns=numbers.columns, dtype=object)

"""Tell when two labels of markets or firms are one identifier, spelt in two ways."""

import re
from decimal import Decimal

import pandas as pd

from pygames.core.checks import listed

_SCIENTIFIC = r"-?[0-9](?:\.[0-9]+)?[eE]\+[0-9]{2}"


def spellings(labels: pd.Index) -> pd.Index | None:
    """Each distinct label as plain text, if that makes two alike, as it does 7, "7" and "7.0"."""
    if labels.dtype.kind != "O":
        return None
    plain = without_decimals(as_text(labels))
    return plain if len(plain.unique()) < len(plain) else None


def as_text(labels: pd.Index) -> pd.Index:
    if labels.inferred_type == "string":
        return labels.astype(str)
    whole = [int(x) if isinstance(x, float) and x.is_integer() else x for x in labels.tolist()]
    return pd.Index(list(map(str, whole)), dtype=str)


def without_decimals(labels: pd.Index) -> pd.Index:
    """With 7 for 7.0 and 7.000e+00, unless the point is part of the codes, as in 47.1 and 47.10."""
    found = labels[labels.str.fullmatch(rf"-?[0-9]+[.,][0-9]+|{_SCIENTIFIC}")].tolist()
    whole = {text: _whole(text) for text in found}
    # Beside 999, the label 1.000 may be a thousand.
    is_grouped = any(re.fullmatch(r"[1-9]\d{0,2}[.,]000", text) for text in found)
    if not found or None in whole.values() or (is_grouped and labels.str.isdigit().any()):
        return labels
    return pd.Index([whole.get(text, text) for text in labels.tolist()], dtype=str)


def _whole(text: str) -> str | None:
    if not re.fullmatch(_SCIENTIFIC, text):
        digits, decimals = re.split("[.,]", text)
        return None if decimals.strip("0") else digits
    number = Decimal(text)
    # R writes 1200000 as 1.2e+06, but 1.23457E+11 has lost digits.
    is_rounded = 2 < len(number.as_tuple().digits) <= number.adjusted()
    return None if is_rounded or number != int(number) else str(int(number))


def doubts(labels: pd.Index, name: str) -> list[str]:
    """Warnings of labels that a spreadsheet or a typist may have split in two, or run together."""
    if labels.str.isdigit().all() and (
        labels.str.len().nunique() == 1 or not (labels.str.startswith("0") & (labels != "0")).any()
    ):
        return []
    plain = labels.str.lower()
    if plain.str.contains(r"(?:^|[-/ ])0|[.,]0").any():
        plain = plain.str.replace(r"[.,]0+($|-)", r"\1", regex=True)
        plain = plain.str.replace(r"(^|[-/ ])0+", r"\1", regex=True)
    plain = plain.str.replace(" ", "").str.replace("\u00a0", "")
    notes = []
    if len(plain.unique()) < len(plain):
        twins = plain.duplicated(keep=False)
        notes.append(
            f"{twins.sum():,} labels of {name!r} differ only in case, spaces or leading or "
            f"trailing zeros, such as {listed(labels[plain == plain[twins][0]])}. They are kept "
            "apart; if they are the same, correct them."
        )
    if len(rounded := labels[labels.str.fullmatch(_SCIENTIFIC)]):
        notes.append(
            f"Labels of {name!r} such as {rounded[0]!r} are rounded numbers, so several may have "
            "become one. Export that column again, as text."
        )
    return notes

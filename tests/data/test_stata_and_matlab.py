"""Stata's labels, dates and code pages, and the ways that Matlab holds a table."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from pygames import DataError, read_panel

pytestmark = pytest.mark.filterwarnings("error")
TABLE = pd.DataFrame({"market": [5, 5, 8, 8], "period": [1, 2, 1, 2], "shops": [2, 0, 4, 1]})
PANEL = [["5", 1, 2], ["5", 2, 0], ["8", 1, 4], ["8", 2, 1]]


@pytest.fixture(params=[114, 117, 118])
def stata(request, tmp_path):
    def save(table=TABLE, **options):
        table.to_stata(tmp_path / "a.dta", write_index=False, version=request.param, **options)
        return tmp_path / "a.dta"

    return save


def rows(source, **options):
    return read_panel(source, **options).to_numpy().tolist()


@pytest.mark.parametrize(
    "labels",
    [
        {"shops": {4: "4 or more"}},
        {"shops": {0: "None", 1: "1", 2: "2", 4: "4+"}},
        {"period": {1: "Wave 1", 2: "Wave 2"}},
    ],
)
def test_labels_that_are_no_numbers_are_refused_and_the_advice_reads_the_codes(stata, labels):
    path = stata(value_labels=labels)
    with pytest.raises(DataError, match="value labels.*" + re.escape(f"codes={list(labels)}")):
        read_panel(path)
    assert rows(path, codes=list(labels)) == PANEL


def test_markets_that_share_a_label_are_kept_apart(stata):
    panel = read_panel(stata(value_labels={"market": {5: "Springfield", 8: "Springfield"}}))
    assert panel.to_numpy().tolist() == PANEL and "codes are read" in panel.attrs["notes"][0]


def test_single_precision_beside_a_label(stata):
    table = TABLE.assign(shops=np.float32([1.1, -9, 2, 2]))
    path = stata(table, value_labels={"shops": {-9: "NA"}})
    assert read_panel(path, missing="keep")["shops"].dropna().tolist() == [1.1, 2, 2]


def test_labels_name_markets_and_periods_and_serve_where(stata):
    path = stata(
        value_labels={"market": {5: "Ely", 8: "Rye"}, "period": {1: "1999/00", 2: "2000/01"}}
    )
    assert rows(path, where=lambda t: t["market"] == "Rye") == [["Rye", 1999, 4], ["Rye", 2000, 1]]
    assert rows(path, codes=["market", "period"]) == PANEL


def test_a_labelled_action_says_how_to_get_its_codes(stata):
    path = stata(TABLE.assign(shops=[0, 1, 1, 0]), value_labels={"shops": {0: "shut", 1: "open"}})
    panel = read_panel(path)
    assert panel["shops"][0] == "shut" and "codes=['shops']" in panel.attrs["notes"][0]
    assert read_panel(path, codes="shops")["shops"].tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize(("code", "label"), [(99, "Refused"), (-9, "-9 unknown"), (0, "No answer")])
def test_a_code_for_an_unknown_value_is_not_taken_for_a_count(stata, code, label):
    path = stata(TABLE.assign(shops=[2, code, 4, 1]), value_labels={"shops": {code: label}})
    with pytest.raises(DataError, match="missing_values=.*value labels.*codes="):
        read_panel(path)
    for options in ({"missing_values": [label]}, {"missing_values": [code], "codes": "shops"}):
        shops = read_panel(path, missing="keep", **options)["shops"]
        assert shops.fillna(-1).tolist() == [2, -1, 4, 1]


def test_labels_of_wide_columns_and_of_columns_not_read(stata):
    table = pd.DataFrame({"market": [5, 8], "n1": [2, 4], "n2": [4, 4], "kind": [1, 2]})
    labels = {"n1": {4: "4+"}, "n2": {4: "4+"}, "kind": {1: "town", 2: "town"}}
    path = stata(table, value_labels=labels)
    with pytest.raises(DataError, match=re.escape("codes=['n1', 'n2']")):
        read_panel(path, wide="n", columns=[])
    options = {"wide": "n", "codes": ["n1", "n2"]}
    assert read_panel(path, **options, columns=[])["n"].tolist() == [2, 4, 4, 4]
    assert set(read_panel(path, **options, labels="kind")["kind"]) == {"town"}


@pytest.mark.parametrize(
    ("unit", "before", "first"),
    [
        *[("tq", "2011-10-01", 4 * 2012), ("tm", "2011-12-01", 12 * 2012)],
        *[("th", "2011-07-01", 2 * 2012), ("tw", "2011-12-24", 52 * 2012)],
        *[(unit, "2011-01-01", 2012) for unit in ("ty", "td", "tc")],
    ],
)
def test_a_date_s_format_gives_the_frequency(stata, unit, before, first):
    table = TABLE.assign(period=pd.to_datetime([before, "2012-01-01"] * 2))
    path = stata(table, convert_dates={"period": unit})
    assert read_panel(path)["period"].tolist() == [first - 1, first] * 2
    assert read_panel(path, frequency="year")["period"].tolist() == [2011, 2012] * 2


@pytest.mark.parametrize("encoding", ["cp1250", "cp1251", "utf-8"])
def test_strings_labels_and_headers_are_decoded(stata, encoding):
    name = "Омск" if encoding == "cp1251" else "Płock"
    saved = name.encode(encoding)
    mark = "q" * len(saved)  # pandas writes no code page, so the bytes are put in afterwards
    table = TABLE.assign(market=[mark, mark, "Rye", "Rye"], **{mark: 1})
    path = stata(table, value_labels={mark: {1: mark}})
    path.write_bytes(path.read_bytes().replace(mark.encode(), saved))
    if encoding != "utf-8":
        with pytest.raises(DataError, match=f"'{name}' with encoding='{encoding}'"):
            read_panel(path)
    panel = read_panel(path, encoding=None if encoding == "utf-8" else encoding)
    assert set(panel["market"]) == {name, "Rye"} and set(panel[name.lower()]) == {name}


MATRIX, NAMES = TABLE.to_numpy(dtype=float), list(TABLE)
VECTORS = {name: TABLE[[name]].to_numpy() for name in TABLE}


@pytest.mark.parametrize(
    "variables",
    [
        VECTORS | {"beta": 0.95, "title": "shops"},
        {"study": VECTORS},
        {"records": TABLE.to_records(index=False)},
        {"data": MATRIX, "colheaders": np.array(NAMES, dtype=object)},
        {"data": MATRIX, "names": np.array(NAMES)},
        {"A": {"data": MATRIX, "textdata": np.array(NAMES, dtype=object)}},
    ],
)
def test_matlab_tables_that_name_their_columns(tmp_path, variables):
    savemat(path := tmp_path / "a.mat", variables, do_compression=True)
    assert rows(path) == PANEL


def test_text_that_matlab_split_from_its_numbers_is_put_back(tmp_path):
    text = [["town", *NAMES], *([town, "", "", ""] for town in ["Ely", "Ely", "Rye", "Rye"])]
    savemat(path := tmp_path / "a.mat", {"data": MATRIX, "textdata": np.array(text, dtype=object)})
    assert rows(path, columns=["shops", "town"]) == [
        [*r, t[0]] for r, t in zip(PANEL, text[1:], strict=True)
    ]
    assert rows(path, names=NAMES) == PANEL


def test_numbers_are_not_put_under_headers_that_could_be_off_by_one(tmp_path):
    text = np.array([[*NAMES, "remarks"], *[[""] * 4] * 4], dtype=object)
    savemat(path := tmp_path / "a.mat", {"data": MATRIX, "textdata": text})
    with pytest.raises(DataError, match="names="):
        read_panel(path, market="period", period="shops")
    assert rows(path, names=NAMES) == PANEL


@pytest.mark.parametrize("version", ["4", "5"])
def test_a_bare_matrix_needs_names(tmp_path, version):
    savemat(path := tmp_path / "a.mat", {"x": MATRIX, "P": np.eye(2)}, format=version)
    with pytest.raises(DataError, match=r"names=.*Matlab file.*'x' \(4 × 3\)"):
        read_panel(path)
    assert rows(path, names=NAMES) == PANEL
    savemat(path, {"x": MATRIX + 1, "y": MATRIX}, format=version)
    with pytest.raises(DataError, match="'x', 'y'.*sheet="):
        read_panel(path, names=NAMES)
    assert rows(path, names=NAMES, sheet="y") == PANEL


def test_matlab_files_that_cannot_be_read_say_why(tmp_path):
    path = tmp_path / "a.mat"
    path.write_bytes((b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM").ljust(512, b"\0") + b"\x89HDF")
    with pytest.raises(DataError, match="version 7.3.*'-v7'"):
        read_panel(path)
    savemat(path, {"x": MATRIX})
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(DataError, match="Matlab file cannot be read.*damaged"):
        read_panel(path, names=NAMES)

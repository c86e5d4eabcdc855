"""Headers, merged cells, identifiers and numbers, read alike from every format that has them."""

import re
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy.io import savemat

from pygames import DataError, ModelError, read_panel
from pygames.core import progress
from pygames.data.reading.delimited import TextBody

pytestmark = pytest.mark.filterwarnings("error")
KEYS = {"market": "town", "period": "year"}
HEADER = ["town", "year", "shops"]
BODY = [[31, 2011, 4], [31, 2012, 0], [45, 2011, 2], [45, 2012, 7]]
PANEL = [["31", 2011, 4], ["31", 2012, 0], ["45", 2011, 2], ["45", 2012, 7]]


def save(rows, path, kind, merged=()):
    """Rows of cells, the first being the header where a format must have one."""
    if kind == "text":
        pd.DataFrame(rows, dtype=object).to_csv(path, index=False, header=False)
    elif kind == "excel":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        for cells in merged:
            book.active.merge_cells(cells)
        book.save(path)
    elif kind == "matlab":
        savemat(path, {"raw": np.array(rows, dtype=object)}, appendmat=False)
    elif kind == "frame":
        return pd.DataFrame(rows[1:], columns=rows[0], dtype=object)
    else:
        frame = pd.DataFrame(rows[1:], columns=rows[0], dtype=object).astype(str)
        frame.to_parquet(path) if kind == "parquet" else frame.to_stata(
            path, write_index=False, version=118
        )
    return path


def reader(kind, folder):
    def read(rows, **options):
        return read_panel(save(rows, folder / "panel", kind), **KEYS | options)

    return read


@pytest.fixture(params=["text", "excel", "matlab", "frame", "parquet", "stata"])
def read(request, tmp_path):
    return reader(request.param, tmp_path)


@pytest.fixture(params=["text", "excel", "matlab"])
def read_grid(request, tmp_path):
    return reader(request.param, tmp_path)


@pytest.fixture
def read_text(tmp_path):
    def from_content(content, **options):
        (path := tmp_path / "a.txt").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return read_panel(path, **KEYS | options)

    return from_content


def rows(panel):
    return panel.to_numpy().tolist()


def column(cells):
    return [HEADER, *([31, 2011 + k, cell] for k, cell in enumerate(cells))]


def advised(error, argument):
    """An argument's value, exactly as an error spells it."""
    return eval(re.search(rf"{argument}=(lambda.*?|\[.*?\])(\.\s|\.$|, or )", str(error.value))[1])


def test_an_identifier_with_and_without_decimals_is_one(read):
    spelt = [["100000", "7"], ["1e+05", "7.0"], ["100000.00", "7,0"], ["1.00000e+05", "7.00"]]
    table = [["town", "shop", "year"], *([*ids, 2011 + k] for k, ids in enumerate(spelt))]
    assert rows(read(table, firm="shop")) == [["100000", 2011 + k, "7"] for k in range(4)]


@pytest.mark.parametrize("labels", [["47", "47.0", "47.1", "47.10"], ["1", "1.000", "999"]])
def test_a_point_that_may_belong_to_the_code_is_kept_and_reported(read_text, labels):
    with pytest.warns(UserWarning, match="trailing zeros"):
        panel = read_text("town,year\n" + "".join(f"{label},1\n" for label in labels))
    assert set(panel["market"]) == set(labels)


def test_an_identifier_that_a_spreadsheet_rounded_is_reported(read_text):
    with pytest.warns(UserWarning, match="'1.23457E.11' are rounded"):
        read_text("town,year\n1.23457E+11,1\n1.23457E+11,2\n")


@pytest.mark.parametrize("later", [["4", "13"], ["04", "13"], ["4.0", "013"]])
def test_zeros_lost_from_any_part_of_a_code_are_reported(read, later):
    table = [["state", "town", "year"], ["04", "013", 2011], [*later, 2012]]
    with pytest.warns(UserWarning, match="2 labels of 'market' differ only.*'04-013'"):
        read(table, market=["state", "town"])


@pytest.mark.parametrize("marks", [["(S)", "(D)"], ["D", "D"], ["NA", "NA"], [".", ""]])
def test_a_column_that_is_all_suppressed_is_missing_and_not_text(read, marks):
    for options in ({}, {"columns": ["shops"]}):
        with pytest.raises(DataError, match="'shops' is missing or suppressed in 2 of 2"):
            read(column(marks), **options)
    kept = read(column(marks), missing="keep")["shops"]
    assert kept.dtype == float and kept.isna().all()
    assert read(column(marks), labels="shops", missing="keep")["shops"][0] == marks[0]


@pytest.mark.parametrize("cells", [["N", "S"], ["D", ""]])
def test_compass_points_and_a_column_of_flags_stay_text(read_text, cells):
    content = "town,year,x\n" + "".join(f"1,{k},{cell}\n" for k, cell in enumerate(cells))
    assert read_text(content, columns="x", missing="keep")["x"][0] == cells[0]


def test_percentages_and_negative_money_in_every_format(read):
    assert read(column(["4.1%", "-12 %", "0"]))["shops"].tolist() == [0.041, -0.12, 0]
    assert read(column(["$1,250.50", "($80.25)"]))["shops"].tolist() == [1250.5, -80.25]


@pytest.mark.parametrize(
    "cells",
    [
        *[["$1,250.50", c] for c in ["-$80.25", "$-80.25", "$(80.25)", "$80.25-", "− $80.25"]],
        *[["1250.5", c] for c in ["80.25-", "(80.25)", "–80.25"]],
        *[["1.250,50 €", c] for c in ["-80,25 €", "80,25- €", "(80,25 €)", "-€80,25"]],
        *[["R$ 1.250,50", "-R$ 80,25"], ["USD 1250.5", "USD -80.25"], ["1 250,5 zł", "-80,25 zł"]],
    ],
)
def test_every_way_to_write_a_loss(cells, tmp_path):
    assert reader("text", tmp_path)(column(cells))["shops"].tolist() == [1250.5, -80.25]


@pytest.mark.parametrize("cell", ["$ -", "-($3)", "3$4", "$", "--$3"])
def test_money_in_doubt_is_refused(cell, tmp_path):
    with pytest.raises(DataError, match="in 1 of 2 rows"):
        reader("frame", tmp_path)(column(["$5", cell]))


def test_a_wide_file_in_percent_or_with_a_suppressed_year(read_text):
    assert rows(read_text("town,x2011,x2012\n31,5%,7%\n", wide="x"))[1] == ["31", 2012, 0.07]
    with pytest.raises(DataError, match="'x' is missing or suppressed in 1 of 2"):
        read_text("town,x2011,x2012\n31,5,(D)\n", wide="x")


@pytest.mark.parametrize(
    ("cells", "options", "periods"),
    [
        (["1999/00", "2000/01"], {}, [1999, 2000]),
        (["1998-99", "1999-2000"], {}, [1998, 1999]),
        (["FY 2010–11", "FY2011-12"], {}, [2010, 2011]),
        (["99/00", "00/01"], {"date_format": "%y"}, [1999, 2000]),
        (["2001-02", "2001-03"], {"frequency": "month"}, [24013, 24014]),
        (["2011.000000", "2.012000e+03"], {}, [2011, 2012]),
        (["2.000", "3.000"], {}, [2, 3]),
        (["2.000", "2.001"], {}, [2000, 2001]),
        (["2011m12", "2012m1"], {}, [12 * 2011 + 11, 12 * 2012]),
        (["2011h2", "2012h1"], {}, [4023, 4024]),
        (["2011w52", "2012w1"], {}, [52 * 2011 + 51, 52 * 2012]),
        (["2011-07-01", "2012-01-01"], {"frequency": "half-year"}, [4023, 4024]),
        (pd.period_range("2011Q4", periods=2, freq="Q"), {}, [8047, 8048]),
    ],
)
def test_periods_as_they_are_written(cells, options, periods):
    frame = pd.DataFrame({"market": "a", "period": cells})
    assert read_panel(frame, **options)["period"].tolist() == periods


def test_months_are_not_taken_for_fiscal_years():
    with pytest.raises(DataError, match="frequency="):
        read_panel(pd.DataFrame({"market": "a", "period": ["2001-02", "2001-03"]}))


@pytest.mark.parametrize(
    "second",
    [
        ["Name of town", "Survey year", "Number of shops"],
        ["", "", "number"],
        ["----", "----", "-----"],
        [1, 2, 3],
        ["(1)", "(2)", "(3)"],
        ["A", 1, 2],
    ],
)
@pytest.mark.parametrize("kind", ["text", "excel", "frame", "parquet"])
def test_a_second_header_over_a_long_table(second, kind, tmp_path):
    panel = reader(kind, tmp_path)([HEADER, second, *BODY])
    assert (
        rows(panel) == PANEL and list(panel)[2] == "shops" and "header" in panel.attrs["notes"][0]
    )


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ([HEADER, ["-", "-", "%"], *BODY[:2]], {}),
        ([HEADER, ["Name", "Year (2011 on)", "Count"], *BODY[:2]], {}),
        ([["town", "n2011", "n2012"], ["Name", "Shops", "Shops, 2012"], [31, 4, 0]], {"wide": "n"}),
    ],
)
def test_a_second_header_in_doubt_is_refused_and_the_advice_reads_it(read, table, options):
    with pytest.raises(DataError, match="is a second header") as error:
        read(table, **options)
    assert rows(read(table, **options, where=advised(error, "where"))) == PANEL[:2]


def test_a_first_row_whose_period_is_unknown_is_no_second_header(read_text):
    with pytest.raises(DataError, match="(?s)not a whole number.*unknown"):
        read_text("town,year,shop\nEly,unknown,Acme\nEly,2011,Acme\n", firm="shop")


def test_column_numbers_over_periods_from_one_are_no_market(read_text):
    assert rows(read_text("town,year,shops\n1,2,3\nEly,1,4\n")) == [["Ely", 1, 4]]


@pytest.mark.parametrize(("first", "second"), [("COL", "DEU"), ("N", "S"), ("A", "B")])
def test_a_market_with_one_two_and_three_firms_is_kept(read_text, first, second):
    assert len(read_text(f"town,n1,n2,n3\n{first},1,2,3\n{second},4,4,4\n", wide="n")) == 6


def test_a_comment_with_the_keys_is_no_header(read_text):
    assert rows(read_text("# town, year\n# simulated\ntown,year,shops\n31,2011,4\n")) == PANEL[:1]


def test_periods_under_different_names_are_reported(read_grid):
    table = [["town", "shops", "", "pop"], ["", 2011, 2012, 2013], [31, 4, 0, 900]]
    with pytest.warns(UserWarning, match="under 'pop', 'shops' are all read as 'n'"):
        read_grid(table, wide="n")
    assert rows(read_grid(table, wide="shops", columns=[])) == PANEL[:2]


def test_where_may_still_leave_out_a_second_header(read_text):
    content = "town,year,shops\nName,Year,Count\n31,2011,4\n"
    assert rows(read_text(content, where=lambda t: t["town"] != "Name")) == PANEL[:1]


@pytest.mark.parametrize(
    ("second", "town"),
    [
        *[
            ([1, 2, 3, 4], "Ely"),
            (["A", 1, 2, 3], "Ely"),
            (["1.0", "2.0", "3.0", "4.0"], "Ely"),
            ([0, 1, 2, 3], "04013"),
        ],
        *[(["(1)", "(2)", "(3)", "(4)"], "2"), (["", 1, 2, 3], "2"), ([1, 2, 3, 4], "1")],
        (["A", "B", 1, 2], "04013"),
    ],
)
@pytest.mark.parametrize("kind", ["text", "excel", "frame"])
def test_a_second_header_over_a_wide_table_is_no_market(second, town, kind, tmp_path):
    table = [["town", 2011, 2012, 2013], second, [town, 5, 0, 6]]
    panel = reader(kind, tmp_path)(table, wide="shops")
    assert rows(panel) == [[town, 2011, 5], [town, 2012, 0], [town, 2013, 6]]


def test_a_first_market_that_looks_like_column_numbers_is_kept(read_text):
    content = "town,2011,2012,2013\n1,2,3,4\n{},5,0,6\n"
    assert len(read_text(content.format(2), wide="shops")) == 6
    with pytest.warns(UserWarning, match="only numbers the columns.*!= '1'"):
        assert len(read_text(content.format(17), wide="shops")) == 6


@pytest.mark.parametrize(
    "header",
    [
        [["town", "shops", "", "pop", ""], ["", 2011, 2012, 2011, 2012]],
        [["", "shops", "", "pop", ""], ["town", 2011, 2012, 2011, 2012]],
        [["town", "shops", "shops", "pop", "pop"], ["town", 2011, 2012, 2011, 2012]],
        [["", "shops", "", "pop", ""], ["year", 2011, 2012, 2011, 2012], ["town", "", "", "", ""]],
    ],
)
def test_variables_above_their_years(read_grid, header):
    table = [["Table 2", "", "", "", ""], *header, [31, 4, 0, 900, 950]]
    expected = [["31", 2011, 4, 900], ["31", 2012, 0, 950]]
    assert rows(read_grid(table, wide=["shops", "pop"])) == expected


def test_other_headers_of_two_rows(read_grid):
    table = [["town", 2011, "", 2012, ""], ["", "shops", "pop", "shops", "pop"], [31, 4, 9, 0, 8]]
    assert rows(read_grid(table, wide="shops", columns=[])) == PANEL[:2]
    table = [["town", "2010-04-01", "Estimates", ""], ["", "Count", 2011, 2012], [31, 9, 4, 0]]
    assert rows(read_grid(table, wide="shops", columns=[])) == PANEL[:2]
    table = [["town", 2011, ""], ["", "Q1", "Q2"], [31, 4, 0]]
    assert rows(read_grid(table, wide="shops")) == [["31", 8044, 4], ["31", 8045, 0]]
    table = [["town", "year", "shops", ""], ["", "", "small", "large"], [31, 2011, 4, 1]]
    assert list(read_grid(table))[2:] == ["shops_small", "shops_large"]
    table = [["", "", "shops", "", "pop"], ["town", 2011, 2012, 2011, 2012], [31, 4, 0, 9, 8]]
    with pytest.raises(DataError, match="two rows, and nothing stands above '2011'"):
        read_grid(table, wide="shops")


def test_a_pivot_of_two_variables_comes_back(tmp_path):
    long = pd.DataFrame(BODY, columns=HEADER).assign(pop=[9, 8, 7, 6])
    pivot = long.pivot(index="town", columns="year")
    pivot.to_csv(tmp_path / "a.csv")
    pivot.to_excel(tmp_path / "a.xlsx")
    for source in (pivot, tmp_path / "a.csv", tmp_path / "a.xlsx"):
        panel = read_panel(source, market="town", wide=["shops", "pop"])
        assert_frame_equal(panel, read_panel(long, **KEYS))


def test_bounds_and_changes_are_not_periods(read_text):
    content = "town,n2011,n2011_lo,n2011 MOE,n2012,n2011_2012\n31,4,3,1,0,-4\n"
    assert rows(read_text(content, wide="n", columns=[])) == PANEL[:2]
    assert rows(read_text('"town","X2011","X2012"\n31,4,0\n', wide="n")) == PANEL[:2]
    with pytest.raises(DataError, match="frequency="):
        read_text("town,n2011,n2011Q1,n2011Q2\n31,4,1,3\n", wide="n")


def test_merged_cells_in_any_key(tmp_path):
    table = [["town", "year", "shop", "size"], [31, 2011, "a", 5], ["", "", "b", ""]]
    table += [["", 2012, "a", 6], [45, "", "", 7], ["", "", "", ""], ["Source: made up"]]
    merged = ["A2:A4", "B2:B3", "B4:B5", "C4:C5", "D2:D3", "A7:D8"]
    panel = read_panel(save(table, tmp_path / "a", "excel", merged), **KEYS, firm="shop")
    assert rows(panel) == [
        *[["31", 2011, "a", 5], ["31", 2011, "b", 5], ["31", 2012, "a", 6], ["45", 2012, "a", 7]]
    ]


def test_merged_cells_in_the_header_of_a_table_away_from_the_corner(tmp_path):
    table = [[""], ["", "town", "shops", ""], ["", "", 2011, 2012], ["", 31, 4, 0]]
    path = save(table, tmp_path / "a", "excel", ["B2:B3", "C2:D2"])
    assert rows(read_panel(path, market="town", wide="shops")) == PANEL[:2]


def test_the_advice_on_blank_keys_loses_no_row(read):
    table = [HEADER, BODY[0], ["", 2012, 0], BODY[2], ["", 2012, 7]]
    with pytest.raises(DataError, match="merged cells.*loses their data") as error:
        read(table)
    assert rows(read(table, fill_down=advised(error, "fill_down"))) == PANEL
    with pytest.warns(UserWarning, match="Dropped 2 of 4.*fill_down="):
        read(table, missing="drop")


@pytest.mark.parametrize("trades", [("books", "shoes"), (4511, 4482), ("47.10", "47.72")])
def test_the_advice_on_stacked_industries_loses_no_row(read, trades):
    table = [[*HEADER, "Trade_Code"], *([*row, trades[0]] for row in BODY)]
    table += [[town, year, "(D)" if shops else 9, trades[1]] for town, year, shops in BODY]
    with pytest.raises(DataError, match="'Trade_Code' tells them apart") as error:
        read(table, columns=["shops"])
    assert rows(read(table, columns=["shops"], where=advised(error, "where"))) == PANEL
    assert len(read(table, market=advised(error, "market"), missing="keep")) == 8


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("31,2011-01-05,4", "copies of each other"),
        ("31,2011-01-05,5", "differ in 'shops', so removing any loses data"),
        ("31,2011-01-20,4", "Different dates fall in one period"),
    ],
)
def test_other_repeats_are_told_by_their_cause(read_text, extra, message):
    lines = [f"{town},{year}-01-05,{shops}" for town, year, shops in BODY]
    with pytest.raises(DataError, match=message):
        read_text("\n".join([",".join(HEADER), *lines, extra]))


def test_wide_dates_in_one_period_are_not_called_copies(read_text):
    with pytest.raises(DataError, match="Different dates fall in one period"):
        read_text("town,2011-01-01,2011-01-15\nEly,1,2\n", wide="shops")


def test_the_advice_on_totals_works(read_text):
    content = "State,town,year,shops\n4,31,2011,4\n4,All towns,2011,4\n4,Total,2011,4\n"
    with pytest.raises(DataError, match="A total") as error:
        read_text(content, market=["state", "town"])
    assert len(read_text(content, market=["state", "town"], where=advised(error, "where"))) == 1


def test_a_table_without_a_header(read_grid):
    with pytest.raises(DataError, match="names="):
        read_grid(BODY)
    assert rows(read_grid(BODY, names=HEADER)) == PANEL
    assert rows(read_grid([["v1", "v2", "v3"], *BODY], names=HEADER)) == PANEL
    with pytest.raises(DataError, match="names= has 2 names"):
        read_grid(BODY, names=HEADER[:2])
    wide = {"names": ["town", "n2011", "n2012"], "wide": "n"}
    assert rows(read_grid([["", 2011, 2012], [31, 4, 0]], **wide)) == PANEL[:2]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ([["Ely", "2011m1", "Acme"], ["Ely", "2011m2", 7]], {"firm": "shops"}),
        (
            [["Ely", "Jan-11", "Acme"], ["Ely", "Feb-11", 7]],
            {"firm": "shops", "date_format": "%b-%y", "frequency": "month"},
        ),
        ([["Ely", "north", "big"], ["Rye", "NA", "big"]], {"period": None}),
    ],
)
def test_names_lose_no_first_row_of_words(read_grid, table, options):
    assert len(read_grid(table, names=HEADER, **options)) == 2


@pytest.mark.parametrize("first", [31, "Ely"])
def test_names_lose_no_first_market_whose_values_are_blank(read_grid, first):
    options = {"names": ["town", "n1", "n2"], "wide": "n", "missing": "keep"}
    assert set(read_grid([[first, "", ""], [45, 2, 7]], **options)["market"]) == {str(first), "45"}


def test_names_replace_a_header_of_numbers_or_letters_and_must_cover_the_table(read_grid):
    for own in ([0, 1, 2], ["id", "t", "n"]):
        assert rows(read_grid([own, *BODY], names=HEADER)) == PANEL
    with pytest.raises(DataError, match="names="):
        read_grid([[31, 2011, 4, ""], [31, 2012, 0, 9]], names=HEADER)


def test_names_rename_a_frame():
    assert rows(read_panel(pd.DataFrame(BODY), **KEYS, names=HEADER)) == PANEL
    with pytest.raises(ModelError, match="names"):
        read_panel(pd.DataFrame(BODY), **KEYS, names=[0, 1, 2])


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("fmt", ["%.18e", "%f", "%8.3f", "%d"])
def test_numpy_savetxt(tmp_path, delimiter, fmt):
    path, options = tmp_path / "a.txt", {"fmt": fmt, "delimiter": delimiter}
    given = KEYS | ({"decimal": "."} if fmt == "%8.3f" else {})
    np.savetxt(path, BODY, header=delimiter.join(HEADER), **options)
    assert rows(read_panel(path, **given)) == rows(read_panel(path, **given, names=HEADER)) == PANEL
    np.savetxt(path, BODY, **options)
    assert rows(read_panel(path, **given, names=HEADER)) == PANEL


@pytest.mark.parametrize(
    "content",
    [
        '"town" "year" "shops"\n"1" 31 2011 4\n"2" 31 2012 0\n',
        "town\tyear\tshops\n1\t31\t2011\t4\n2\t31\t2012\t0\n",
        '"town","year","shops"\n"8",31,2011,4\n"3",31,2012,0\n',
        '"","town","year","shops"\n"1",31,2011,4\n"2",31,2012,0\n',
        '"";"town";"year";"shops"\n"1";31;2011;4\n"2";31;2012;0\n',
        ",town,year,shops\n0,31,2011,4\n1,31,2012,0\n",
    ],
)
def test_row_names_of_r_and_pandas(read_text, content):
    panel = read_text(content)
    assert rows(panel[["market", "period", "shops"]]) == PANEL[:2]
    assert panel.shape[1] == 3 + content.startswith(('""', ","))  # a column with a blank header


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("town,2011,2012\n1,4,0,3\n2,2,7,1\n", {"wide": "shops"}),
        ('"town","2011","2012"\n"Ely",4,0,3\n"Rye",2,7,1\n', {"wide": "shops"}),
        ("town,year,size\n1,2011,3,5\n2,2012,4,5\n", {}),
    ],
)
def test_markets_are_not_taken_for_row_names(read_text, content, options):
    with pytest.raises(DataError, match="more cells than the header.*names="):
        read_text(content, **options)


def test_row_names_that_are_words_need_names(read_text):
    content = '"town" "year" "n"\n"a" 31 2011 4\n"b" 31 2012 0\n'
    with pytest.raises(DataError, match="R's row names.*names="):
        read_text(content)
    assert rows(read_text(content, names=["row", *HEADER], columns="shops")) == PANEL[:2]


def test_a_title_is_not_taken_for_a_header_split_by_spaces(read_text):
    with pytest.raises(DataError, match="fullest row has 3 cells: 'place'"):
        read_text("Shops by town and year\nplace,date,shops\n31,2011,4\n")


@pytest.mark.parametrize("name", ["Cañada", "São João", "Düsseldorf", "Orléans", "Jyväskylä"])
def test_western_accents_need_no_encoding(read_text, name):
    panel = read_text(f"town;year;Größe\n{name};2011;5,50 €\n".encode("cp1252"))
    assert rows(panel) == [[name, 2011, 5.5]] and "cp1252" in panel.attrs["notes"][0]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *[("Plzeň", "cp1250"), ("Poznań", "cp1250"), ("Győr", "cp1250"), ("Wrocław", "cp1250")],
        *[("Омск", "cp1251"), ("Muğla", "cp1254"), ("Αθήνα", "cp1253"), ("Šiauliai", "cp1257")],
        *[("Málaga", "mac_roman"), ("García", "mac_roman"), ("Logroño", "cp850")],
        *[("Málaga", "cp850"), ("Genève", "cp1252"), ("Tromsø", "cp1252")],
    ],
)
def test_another_code_page_is_never_misread_in_silence(read_text, name, encoding):
    content = f"town,year\n{name},2011\n".encode(encoding)
    with pytest.raises((DataError, UserWarning), match="encoding="):
        read_text(content)
    assert read_text(content, encoding=encoding)["market"].item() == name


def test_reading_reports_its_progress(read_text, monkeypatch):
    seen = []
    monkeypatch.setattr(progress, "report", lambda _: seen.append(progress._OUTERMOST.get().what))
    read_text("town,year\n1,2\n")
    assert set(seen) == {"Reading"}


def outcome(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            panel = read_panel(path, **KEYS, **options)
        except DataError as error:
            return str(error).partition("\n")[0]
    return panel.to_csv(), list(panel.dtypes), panel.attrs, [str(w.message) for w in caught]


ODD = ["07", "+7", "-0", "-07", "7.0", "1.250", " 7", '"7"', '"07"', "", "NA", "(D)", "TRUE", "1e3"]
ODD += [
    "inf",
    "1e999",
    '"1,5"',
    "1,5",
    '5"',
    '"a"b',
    "9" * 20,
    "0.30000000000000004",
    "x",
    "-9",
    "0.125",
]


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.integers(0, 5), st.integers(0, 4), st.sampled_from(ODD)), max_size=3),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["{}.5", "{}.125", "1{}.125", "{}.0625", "{}.000"]),
    st.sampled_from([{}, {"missing": "keep"}, {"missing": "drop", "missing_values": [-9]}]),
)
def test_parsing_by_pandas_changes_nothing(
    tmp_path_factory, odd, separator, newline, form, options
):
    table = [[str(7 + k // 2), str(2011 + k % 2), str(k), form.format(k), "ab"] for k in range(6)]
    for row, place, cell in odd:
        table[row][place] = cell
    path = tmp_path_factory.mktemp("panel") / "a.csv"
    lines = map(separator.join, [[*HEADER, "size", "kind"], *table])
    path.write_bytes(newline.join(lines).encode())
    fast = outcome(path, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TextBody, "scan", lambda *_: None)
        assert outcome(path, **options) == fast


def test_a_large_clean_file_is_parsed_once_and_its_last_row_is_still_checked(
    read_text, monkeypatch
):
    sizes = np.random.default_rng(0).normal(size=150_000)
    content = "town,year,shops,size\n"
    content += "".join(f"{k // 3},{k % 3},{k % 7},{size}\n" for k, size in enumerate(sizes))
    with monkeypatch.context() as patch:
        patch.setattr(TextBody, "row_lengths", None)
        calls, parse = [], TextBody.read
        patch.setattr(TextBody, "read", lambda *a, **k: calls.append(parse(*a, **k)) or calls[-1])
        assert np.array_equal(read_text(content)["size"], sizes)
    assert ["".join(kind.kind for kind in cells.dtypes) for cells in calls] == ["iiif"]
    with pytest.warns(UserWarning, match="'7', '07'"):
        read_text(content + "07,3,1,0.5\n")
    for last, message in [("7,3,(D),0.5", "suppressed"), ("7,3,1", "suppressed")]:
        with pytest.raises(DataError, match=f"(?s){message} in 1 of.*150002"):
            read_text(content + last)


def test_a_huge_whole_number_proves_no_decimal_point(read_text):
    with pytest.raises(DataError, match="decimal="):
        read_text(f"town,year,size\n31,2011,10.125\n31,2012,{'9' * 20}\n")


def test_a_column_of_lists_that_is_not_kept_does_no_harm(tmp_path):
    pd.DataFrame(BODY, columns=HEADER).assign(chains=[[1, 2]] * 4).to_parquet(tmp_path / "a")
    assert rows(read_panel(tmp_path / "a", **KEYS, columns="shops")) == PANEL


def test_a_missing_market_among_numbers_is_reported(read_text):
    with pytest.warns(UserWarning, match="numbers, but for 'NA'"):
        read_text("town,year\n31,2011\nNA,2012\n")


def test_full_width_digits_name_the_same_market(read_text):
    assert rows(read_text("town,year,shops\n３１,2011,4\n31,2012,0\n")) == PANEL[:2]


def test_a_column_all_in_brackets_may_not_be_losses(read_text):
    with pytest.warns(UserWarning, match="in brackets, and was read as negative"):
        read_text("town,year,se\n31,2011,(0.25)\n")


def test_a_first_market_whose_values_are_all_withheld_is_no_second_header(read_text):
    content, marks = "town,n1,n2\nEly,secret,lost\nRye,1,2\n", ["secret", "lost"]
    with pytest.raises(DataError, match="missing_values="):
        read_text(content, wide="n")
    assert len(read_text(content, wide="n", missing_values=marks, missing="keep")) == 4


def test_a_wide_code_keeps_its_zero_beside_a_column_that_pandas_parsed(read_text):
    assert read_text("town,n1,n2\nEly,07,12\n", wide="n")["n"].tolist() == ["07", "12"]

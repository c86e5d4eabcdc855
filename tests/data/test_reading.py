"""Files as people save them give the clean file's panel, or an error that names the cause."""

import gzip
import sys
import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from pygames import DataError, ModelError, datasets, read_panel
from pygames.data.reading import formats, sheet

CLEAN = """county,year,firms,population,income,open
01001,2001,2,43671,1.5,1
01001,2002,3,1204500,-0.25,0
NA,2001,0,980,1.125,0
NA,2002,1,1000,2,1
"""
EXPECTED = pd.DataFrame(
    {
        "market": ["01001", "01001", "NA", "NA"],
        "period": [2001, 2002, 2001, 2002],
        "firms": [2, 3, 0, 1],
        "population": [43671, 1204500, 980, 1000],
        "income": [1.5, -0.25, 1.125, 2],
        "open": [1, 0, 0, 1],
    }
)
TABLE = EXPECTED.rename(columns={"market": "county", "period": "year"})
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
KEYS = {"market": "county", "period": "year"}


@pytest.fixture
def read(tmp_path):
    def from_content(content, **options):
        path = tmp_path / "panel.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_panel(path, **KEYS | options)

    return from_content


def with_cells(separator=",", **columns):
    return TABLE.assign(**columns).to_csv(index=False, sep=separator)


def years(form):
    return with_cells(year=[form.format(year) for year in TABLE["year"]])


def same(panel, expected=EXPECTED):
    assert_frame_equal(panel, expected, check_exact=True)


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]},
    "utf-32": CLEAN.encode("utf-32"),
    "legacy footnote": (CLEAN + "Fuente: Censo Económico\n").encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted": TABLE.to_csv(index=False, quoting=1),
    "padded": CLEAN.replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "thousands": with_cells(population=["43,671", "1,204,500", "980", "1,000"]),
    "thousands in points": with_cells(
        ";", population=["43.671", "1.204.500", "980", "1.000"], income=["1,5", "-0,25", "1,125", 2]
    ),
    "other groupings": with_cells(population=["43\u00a0671", "12,04,500", "9.8E+02", "1'000"]),
    "currency and minus": with_cells(income=["$1.50", "−0.25", "$1.125", "$2"]),
    "full-width digits": CLEAN.replace("1.5", "１．５"),
    "titles": 'Stores by county, year\n"Table" 3\n\n,,,,,\n' + CLEAN,
    "title with the names": "county,year\n" + CLEAN,
    "blank rows": HEADER + "\n,,,,,\n  \n".join(ROWS) + "\n\n",
    "footnotes": CLEAN
    + "\nSource: Census, 2020\n* revised,,,,,\nAll as of March, a, b, c, e, g, h\n",
    "joined files": HEADER + "".join(ROWS[:2]) + "\ufeff" + HEADER + "".join(ROWS[2:]),
    "headers": " COUNTY ,Year\u00a0,Firms,Population\u200b, Income,OPEN\n" + "".join(ROWS),
    "unsorted": HEADER + "".join(ROWS[::-1]),
    "yes and no": with_cells(open=["Yes", "no", "NO", " yes"]),
    "true and false": with_cells(open=["TRUE", "FALSE", "False", "1"]),
    "y and n": with_cells(open=list("YNNY")),
    **{
        form: years(form)
        for form in [
            *["{}.0", "FY{}", "{:,}", "{}-03-12", "{}-12-31T00:00:00+01:00", "31/12/{}"],
            *["12/31/{}", "01/02/{}", "1.7.{}", "Mar {}", "March 12, {}", "01jan{}"],
        ]
    },
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_as_people_save_it(read, form):
    same(read(FORMS[form]))


def to_zip(table, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("panel.txt", table.to_csv(index=False))


def to_excel(table, path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"Read me": ["Nothing here"]}).to_excel(book, sheet_name="About")
        table.to_excel(book, sheet_name="Data", index=False, startrow=3, startcol=1)
        book.sheets["Data"]["A1"] = "Table 1: stores"
        book.sheets["Data"][f"B{len(table) + 6}"] = "Source: made up"


WRITERS = {
    "stata": lambda table, path: table.to_stata(path, write_index=False, version=118),
    "old stata": lambda table, path: table.to_stata(path, write_index=False, version=114),
    "parquet": lambda table, path: table.set_index("county").to_parquet(path),
    "excel": to_excel,
    "zip": to_zip,
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("dated", [False, True])
def test_other_formats_are_known_by_their_content(kind, dated, tmp_path):
    table = TABLE.assign(year=pd.to_datetime(TABLE["year"].astype(str))) if dated else TABLE
    WRITERS[kind](table.assign(open=table["open"] == 1), path := tmp_path / "panel.xlsx")
    same(read_panel(path.rename(tmp_path / "panel.dat"), **KEYS))


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_cut_short_is_refused(kind, tmp_path):
    WRITERS[kind](TABLE, path := tmp_path / "panel.xlsx")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(DataError, match="damaged"):
        read_panel(path, **KEYS)


@pytest.mark.parametrize(
    ("kind", "module"), [("excel", "python_calamine"), ("parquet", "pyarrow.parquet")]
)
def test_a_missing_extra_is_named(kind, module, tmp_path, monkeypatch):
    WRITERS[kind](TABLE, path := tmp_path / "panel.xlsx")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match="pip install .* extra `files`"):
        read_panel(path, **KEYS)


def test_stata_labels_and_single_precision(tmp_path):
    table = TABLE.assign(year=[1, 2, 1, 2], open=[1, 2, 2, 1], income=np.float32(1.1))
    labels = {"year": {1: "2001", 2: "2002"}, "open": {1: "yes", 2: "no"}}
    table.to_stata(path := tmp_path / "panel.dta", write_index=False, value_labels=labels)
    same(read_panel(path, **KEYS), EXPECTED.assign(income=1.1))
    table.to_stata(path, write_index=False, value_labels={"open": {1: "x", 2: "x"}})
    with pytest.raises(DataError, match="share a label"):
        read_panel(path, **KEYS)


def test_two_sheets_with_the_table_need_a_choice(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "panel.xlsx") as book:
        TABLE.assign(firms=9).to_excel(book, sheet_name="old", index=False)
        TABLE.to_excel(book, sheet_name="new", index=False)
    for options, message in [({}, "'old', 'new'.*sheet="), ({"sheet": "x"}, "sheet must be one")]:
        with pytest.raises(DataError, match=message):
            read_panel(path, **KEYS, **options)
    same(read_panel(path, **KEYS, sheet="new"))


@pytest.mark.parametrize(
    "frame", [TABLE, TABLE.convert_dtypes(), *map(TABLE.astype, ["category", object])]
)
def test_a_frame_is_read_and_neither_changed_nor_shared(frame):
    frame = frame.iloc[::-1].set_axis([7, 7, 7, 7]).copy()
    before = frame.copy()
    same(panel := read_panel(frame, **KEYS))
    panel.loc[:, "income"] = 0.0
    assert_frame_equal(frame, before)
    assert not frame.attrs


def test_markets_stored_as_numbers_match_those_stored_as_text():
    frame = pd.DataFrame({"market": [10.0, 9, "8"], "period": 1})
    assert read_panel(frame)["market"].tolist() == ["8", "9", "10"]


SHORT = "county;year;x\n{}\n{}\n"
AMBIGUOUS = [
    (("a;1;1.234", "a;2;980"), {"decimal": "."}, "x", [1.234, 980]),
    (("a;1;1.234", "a;2;980"), {"decimal": ","}, "x", [1234, 980]),
    (("a;1;1,234", "a;2;12,500"), {"decimal": "."}, "x", [1234, 12500]),
    (("a;2024-01-01;1", "a;2024-04-01;1"), {"frequency": "quarter"}, "period", [8096, 8097]),
    (("a;2023-12-01;1", "a;2024-01-01;1"), {"frequency": "month"}, "period", [24287, 24288]),
    (("a;2023-03-01;1", "a;2024-04-01;1"), {"frequency": "year"}, "period", [2023, 2024]),
    (("a;31/12/99;1", "a;31/12/00;1"), {"date_format": "%d/%m/%y"}, "period", [1999, 2000]),
    (("a;36891;1", "a;37256;1"), {"date_format": "excel"}, "period", [2000, 2001]),
    (("a;20234;1", "a;20241;1"), {"frequency": "quarter"}, "period", [8095, 8096]),
    (("a;200012;1", "a;200112;1"), {"date_format": "%Y%m"}, "period", [2000, 2001]),
    (("a;99;1", "a;00;1"), {"date_format": "%y"}, "period", [1999, 2000]),
    (("a;1;1", "a;2;withheld"), {"labels": "x"}, "x", ["1", "withheld"]),
]


@pytest.mark.parametrize(("rows", "option", "column", "expected"), AMBIGUOUS)
def test_what_is_ambiguous_names_the_argument_that_settles_it(read, rows, option, column, expected):
    with pytest.raises(DataError, match=f"{next(iter(option))}="):
        read(SHORT.format(*rows))
    assert read(SHORT.format(*rows), **option)[column].tolist() == expected


def test_other_columns_settle_the_decimal_mark_unless_they_could_be_codes(read):
    content = "county;year;people;other\na;1;12.345;47{}73\n"
    assert read(content.format(","))["people"].item() == 12345
    with pytest.raises(DataError, match="'people' could have either"):
        read(content.format("."))
    panel = read(content.format(".").replace(";", ","))
    assert panel["people"].item() == 12.345 and "other columns" in panel.attrs["notes"][0]


@pytest.mark.parametrize(
    "content", ["county;year;nace;x\na;1;47.73;1,125\n", 'county,year,notes,x\na,1,"1,2",1.125\n']
)
def test_a_code_that_disagrees_with_the_separator_settles_nothing(read, content):
    with pytest.raises(DataError, match="'x' could have either"):
        read(content)


@pytest.mark.parametrize("mark", ["-", "—", "None"])
def test_a_mark_that_may_mean_zero_is_not_dropped_unasked(read, mark):
    content = with_cells(firms=[2, 3, mark, 1])
    with pytest.raises(DataError, match="either zero.*missing_values="):
        read(content, missing="drop")
    assert read(content, missing="keep", missing_values=[mark])["firms"].isna().sum() == 1


def test_a_flag_among_yes_and_no_is_not_a_no(read):
    panel = read(with_cells(open=["yes", "no", "N", "yes"]), missing="keep")
    assert panel["open"].fillna(-1).tolist() == [1, 0, -1, 1]


@pytest.mark.parametrize("name", ["Alabama Total", "Total (1)", "All counties", "Insgesamt"])
def test_a_total_by_another_name_is_refused(read, name):
    with pytest.raises(DataError, match="A total.* in 2 of 4 rows"):
        read(f"county,2001,2002\nTotalán,1,2\n{name},1,2\n", wide="firms")


@pytest.mark.parametrize("name", ["NA", ".", "Total"])
def test_a_firm_that_may_be_none_is_reported(read, name):
    with pytest.warns(UserWarning, match=f"'firm' has '{name}', which will be counted"):
        read(f"county,year,shop\na,1,X\na,2,{name}\n", firm="shop")


@pytest.mark.parametrize("name", ["Source Drugs", "#1 Nails"])
def test_a_last_firm_named_like_a_footnote_is_kept(read, name):
    content = f"shop,county,year,staff\nx,a,1,3\n{name},b,1,\n"
    assert read(content, firm="shop", missing="keep")["firm"].tolist() == ["x", name]


def test_where_is_not_misled_by_spaces_or_by_numbers_stored_as_text(read):
    codes = [512131, "512131", "512131 ", "44----"]
    options = {"where": lambda t: t["naics"] == "512131", "columns": list(EXPECTED)[2:]}
    assert len(read(with_cells(naics=codes), **options)) == 3
    assert len(read_panel(TABLE.assign(naics=codes), **KEYS, **options)) == 3
    with pytest.warns(UserWarning, match="left out 0 of 4 rows.*text"):
        read(CLEAN, where=lambda t: t["year"] != 2001)


def test_wide_columns_of_different_precision_agree():
    frame = pd.DataFrame({"market": ["a"], "x2001": np.float32([1.1]), "x2002": [1.1]})
    assert read_panel(frame, wide="x")["x"].tolist() == [1.1, 1.1]


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_loaded(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "panel.xlsx", engine="openpyxl") as book:
        TABLE.to_excel(book, sheet_name="data")
        book.sheets["data"]["XFD20000"] = "x"
    with pytest.raises(DataError, match="20,000 rows of 16,384 columns"):
        read_panel(path, **KEYS)


def test_day_and_month_are_not_guessed_where_it_matters(read):
    content = SHORT.format("a;01/02/2024;1", "a;01/03/2024;1")
    with pytest.raises(DataError, match=r"(?s)day or its month first.*date_format=.*01/02/2024"):
        read(content, frequency="month")
    panel = read(content, frequency="month", date_format="%d/%m/%Y")
    assert panel["period"].tolist() == [12 * 2024 + 1, 12 * 2024 + 2]
    shown = read(content.replace("01/03", "31/03"), frequency="month")
    assert shown["period"].tolist() == panel["period"].tolist()


def test_quarters_by_name_and_dates_as_digits(read):
    assert read(SHORT.format("a;2023Q4;1", "a;Q1 2024;1"))["period"].tolist() == [8095, 8096]
    content = SHORT.format("a;20010312;1", "a;20020312;1")
    with pytest.warns(UserWarning, match="No two periods are consecutive.*date_format="):
        read(content)
    assert read(content, date_format="%Y%m%d")["period"].tolist() == [2001, 2002]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Doña Ana", "mac_roman"), ("Città", "cp850"), ("Łódź", "cp1250"), ("札幌", "shift_jis")],
)
def test_a_code_page_is_needed_only_if_a_kept_cell_depends_on_it(read, name, encoding):
    content = with_cells(name=name).encode(encoding)
    same(read(content, columns=list(EXPECTED)[2:]))
    with pytest.raises(DataError, match="column 'name' depends.*encoding="):
        read(content)
    same(read(content, encoding=encoding), EXPECTED.assign(name=name))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (HEADER, {}, "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r", {}, "neither text nor"),
        (CLEAN.encode("utf-16")[:-1], {}, "not valid utf-16"),
        (with_cells(name="Doña").encode() + b"Note: \xe9", {}, "mix UTF-8, as in 'Doña'"),
        (CLEAN, {"market": "fips"}, "header with 'fips', 'year'.*'county'"),
        (CLEAN, {"columns": ["firm"]}, "Did you mean 'firms'"),
        (CLEAN.replace("open", "FIRMS"), {"columns": ["Firms"]}, "more than one column"),
        (CLEAN.replace("open", "market"), {}, "would be called 'market'"),
        (CLEAN + ROWS[0], {}, r"repeated in 2 of 5 rows.*\n2 +01001 +2001\n6 +01001"),
        (CLEAN.replace("43671", "43,671"), {}, "more cells than the header's 6 in 1 of 4"),
        (CLEAN.replace("3,1204500", "1204500"), {"columns": "firms"}, "fewer cells.*1204500"),
        (CLEAN.replace("NA,2001", '"NA,2001'), {}, "quotation mark"),
        (CLEAN + "NA", {}, "'period' is missing"),
        (CLEAN + "Total,,6,1,1,1\n", {}, "A total.*where="),
        (CLEAN.replace("NA,2001", ",2001"), {}, "'market' is missing"),
        (CLEAN.replace("2002,3", "2001.5,3"), {}, r"not a whole number.*2001\.5"),
        (CLEAN.replace("2002,3", "2002r,3"), {}, "not a whole number.*2002r"),
        (CLEAN, {"frequency": "month"}, "date_format="),
        (with_cells(income=["1.5", "1,5", "2.5", "3"]), {}, "mixes decimal.*1,5"),
        (CLEAN, {"decimal": ","}, "'income' is not a number"),
        (with_cells(income=["$1", "€2", "$3", "$4"]), {}, "€2"),
        *[
            (with_cells(firms=[1, cell, 1, 2]), {}, "'firms' is not a number.* in 1 of 4 rows")
            for cell in ["12²", "3*", "(1)", "5%", "1-4", "1 2", "1,23,4", "inf", "1e999", "yes"]
        ],
        *[
            (with_cells(firms=[1, cell, 1, 0]), {}, r"missing or suppressed in 1 of 4.*\n3 +01001")
            for cell in ["", "NA", "(D)", "S", "N", ".", "–", "#DIV/0!"]
        ],
        (CLEAN, {"where": lambda t: t["year"] == 2001}, "chose no row.*'2001'"),
        (with_cells(x=""), {"columns": "x", "missing": "drop"}, "Every row.*'x'"),
    ],
)
def test_faults_are_refused_with_their_rows(read, content, options, message):
    with pytest.raises(DataError, match="(?s)" + message):
        read(content, **options)


@pytest.mark.parametrize(
    "options",
    [
        *[{"missing": "skip"}, {"decimal": ";"}, {"encoding": "klingon"}, {"separator": ";;"}],
        *[{"frequency": "week"}, {"market": []}, {"columns": [1]}, {"labels": "absent"}],
        *[{"where": lambda t: 1}, {"where": lambda t: t["x"]}, {"missing_values": {"x": 1}}],
        {"firm": "open", "missing": "drop"},
    ],
)
def test_bad_options_are_refused(read, options):
    with pytest.raises(ModelError, match=list(options)[-1]):
        read(CLEAN, **options)


def test_missing_rows_are_dropped_on_request_and_counted(read):
    content = with_cells(firms=[2, "withheld", -9, 1])
    marks = {"missing_values": ["Withheld", -9]}
    with pytest.warns(UserWarning, match="Dropped 2 of 4 rows"):
        panel = read(content, missing="drop", **marks)
    assert panel["firms"].tolist() == [2, 1] and panel.attrs["dropped"] == 2
    assert read(content, missing="keep", **marks)["firms"].isna().tolist() == [0, 1, 1, 0]
    by_column = read(CLEAN, missing="keep", missing_values={"firms": 2})
    assert by_column.isna().sum().to_dict() == dict.fromkeys(EXPECTED, 0) | {"firms": 1}


def test_what_was_skipped_is_noted(read):
    notes = read("Stores\n" + CLEAN + "Source: made up\n", where=lambda t: t["county"] != "NA")
    assert notes.attrs["notes"] == (
        "Skipped above the header: 'Stores'.",
        "Skipped below the table: 'Source: made up'.",
        "where= left out 2 of 4 rows.",
    )


def test_labels_that_are_nearly_the_same_are_reported(read):
    with pytest.warns(UserWarning, match="'1001', '01001'"):
        read(CLEAN.replace("01001,2002", "1001,2002"))


def test_a_census_extract(read):
    content = (
        "FIPSTATE,FIPSCTY,NAICS,YEAR,EST,ZIP\n01,001,512131,2001,4,007\n01,001,44--,2001,9,1\n"
    )
    panel = read(content, market=["fipstate", "fipscty"], where=lambda t: t["naics"] == "512131")
    assert panel.iloc[0].tolist() == ["01-001", 2001, 512131, 4, "007"]
    spaced = read("county  year est\n7 2001   4\n", separator=" ", columns={"firms": "EST"})
    assert spaced.to_dict("records") == [{"market": "7", "period": 2001, "firms": 4}]


def test_wide_to_long(read):
    content = "County;Firms_2002;firms2001;2001 pop;Pop 2002;area\nNA;1;0;980;1 000;5\n"
    content += "01001;3;2;43671;1204500;5\nNote: made up\n"
    expected = EXPECTED.iloc[:, :4].assign(area=5)
    same(read(content, wide={"firms": "firms", "population": "pop"}), expected)
    same(read("county,2001,2002\nNA,0,1\n01001,2,3\n", wide="firms"), EXPECTED.iloc[:, :3])
    dated = pd.DataFrame({"market": ["NA", "01001"], date(2001, 1, 1): [0, 2], "2002": [1, 3]})
    same(read_panel(dated, wide="firms"), EXPECTED.iloc[:, :3])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("county,a2001,b2001,a2002\nx,1,1,1\n", "'b' is missing.*2002"),
        ("county,a2001,b2001,a2001\nx,1,1,1\n", "more than one column 'a2001'"),
        ("county,a2001,b2001,a2002 (r),b2002\nx,1,1,1,1\n", r"2002 \(r\)"),
        ("county,a2001,b2001,a5\nx,1,1,1\n", "'a5' look like periods"),
        ("county,a2001\nx,1\n", "No column is 'b'"),
        ("county,a2001,b2001\nx,1,1\nNew York,D,D\n", "suppressed.*New York"),
        ("county,a2001,b2001\nx,1,1\nTOTAL,1,1\n", "A total"),
    ],
)
def test_wide_faults(read, content, message):
    with pytest.raises(DataError, match="(?s)" + message):
        read(content, wide=["a", "b"])


def test_a_table_of_markets(read):
    content = "county,area\nNA,2\n01001,3\n"
    assert read(content, period=None).to_dict("list") == {"market": ["01001", "NA"], "area": [3, 2]}
    with pytest.raises(DataError, match="A market is repeated"):
        read(CLEAN, period=None)


def test_a_last_row_of_words_is_no_footnote(read):
    content = "county,region\nAdams,north\nSalt Lake City,west\nNew York,north east\nMade up\n"
    assert read(content, period=None)["region"].tolist() == ["north", "north east", "west"]


def test_size_limits_are_applied_before_parsing(read, monkeypatch, tmp_path):
    monkeypatch.setattr(pd, "read_csv", None)
    monkeypatch.setattr(sheet, "MOST_CELLS", 20)
    with pytest.raises(DataError, match="limit is 20 cells"):
        read(CLEAN)
    monkeypatch.setattr(formats, "MOST_BYTES", 1000)
    for content in (CLEAN * 20, gzip.compress(CLEAN.encode() * 20)):
        with pytest.raises(DataError, match="over the limit"):
            read(content)


@given(
    st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=6),
    st.integers(0, 4),
    st.sampled_from([("", "."), (",", "."), (" ", "."), ("", ","), (".", ","), ("\u202f", ",")]),
    st.booleans(),
)
def test_a_number_is_read_right_or_refused_as_ambiguous(digits, places, marks, small):
    values = [(value % 10**5 if small else value) / 10**places for value in digits]
    cells = [f"{v:,.{places}f}".translate({44: marks[0], 46: marks[1]}) for v in values]
    frame = pd.DataFrame({"market": "a", "period": range(len(cells)), "x": cells})
    assert read_panel(frame, decimal=marks[1])["x"].tolist() == values
    try:
        found = read_panel(frame)["x"].tolist()
    except DataError as error:
        found = values if "decimal=" in str(error) else error
    assert found == values


@pytest.mark.skipif(not datasets.available("theaters"), reason="needs `make data`")
@pytest.mark.parametrize(("file", "stem"), [("firms.csv", "firms"), ("population.csv", "pop")])
def test_the_real_theater_files(file, stem):
    path = datasets.locate("theaters") / file
    panel = read_panel(path, market="id", wide=stem, encoding="latin-1")
    plain = pd.read_csv(path, sep=";", encoding="latin-1").sort_values("id")
    assert len(panel) == 5730 and (panel[stem] == plain.iloc[:, 2:].to_numpy().ravel()).all()

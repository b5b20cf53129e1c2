"""Files as people save them give the clean file's result, or a message that names the cause."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesrisk import InputError, read_table
from bayesrisk.io.tables import grid, sources
from bayesrisk.io.tables.table import Column, read_columns

DATES = [dt.date(2015, 1, 3), dt.date(2015, 3, 14), dt.date(2017, 11, 30), dt.date(2019, 12, 31)]
LOSSES = [1250.5, 18000.25, 1234567.75, 975.0]
LINES = ["Zürich", "NA", "007", "Côte d'Or"]
CLEAN = pd.DataFrame({"date": pd.to_datetime(DATES), "loss": LOSSES, "line": LINES})
PANEL = {"loss": Column("amount", "indemnity"), "time": Column("time"), "group": Column("label", "county")}


def text(date="{:%Y-%m-%d}".format, loss="{:.2f}".format, separator=",", header="date,loss,line", end="\n"):
    def cell(value):
        return f'"{value}"' if separator in value else value

    rows = [
        separator.join(map(cell, (date(d), loss(x), line))) for d, x, line in zip(DATES, LOSSES, LINES, strict=True)
    ]
    return end.join([header.replace(",", separator), *rows, ""])


def continental(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


@pytest.fixture
def saved(tmp_path):
    def save(content, name="losses.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def assert_clean(source, **options):
    table = read_table(source, labels={"line": "line"}, **options)
    assert table["loss"].tolist() == LOSSES
    assert table["time"].dt.date.tolist() == DATES
    assert table["line"].tolist() == LINES
    return table


FORMS = {
    **{name: text().encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "windows lines": text(end="\r\n"),
    "old mac lines": text(end="\r"),
    "tabs": text(separator="\t"),
    "pipes": text(separator="|"),
    "excel hint": "sep=;\n" + text(separator=";"),
    "decimal commas": text(separator=";", loss=lambda x: f"{x}".replace(".", ",")),
    "continental": text(separator=";", loss=lambda x: continental(x) + " €", date="{:%d.%m.%Y}".format),
    "quoted continental": text(loss=continental),
    "thousands": text(loss="${:,.2f}".format),
    "spaces": text(loss=lambda x: f"USD {x:,.2f}".replace(",", "\u202f")),
    "swiss": text(loss=lambda x: f"CHF {x:,.2f}".replace(",", "'")),
    "scientific": text(loss="{:.8E}".format),
    "header": text(header=" Date , LOSS (EUR),Line "),
    "unnamed roles": text(header="when,paid,line"),
    "titles": "Large losses\nPrepared 2020-01-15,,\n\n" + text(),
    "empty rows": text(end="\n\n,,\n"),
    "trailing separators": text(end=",\n"),
    "total": text() + f"Total,{sum(LOSSES)},\n",
    "unlabelled total": text() + f",{sum(LOSSES)},\n",
    "footnote": text() + "\nSource: claims department\n",
    "serial dates": text(date=lambda d: str((d - dt.date(1899, 12, 30)).days)),
    **{
        form: text(date=f"{{:{form}}}".format)
        for form in (
            "%m/%d/%Y",
            "%d/%m/%Y",
            "%Y/%m/%d",
            "%Y%m%d",
            "%d-%b-%y",
            "%B %d, %Y",
            "%d %b %Y",
            "%Y-%m-%dT23:30:00-05:00",
            "%m/%d/%y 0:00",
        )
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(saved, form):
    assert_clean(saved(FORMS[form]))


def test_other_formats(tmp_path):
    CLEAN.to_parquet(tmp_path / "a.parquet")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        CLEAN.to_excel(book, sheet_name="Losses", index=False, startrow=3, startcol=1)
        book.sheets["Losses"]["A1"] = "Large losses"
        book.sheets["Losses"].append([None, "Total", sum(LOSSES)])
    for source in (tmp_path / "a.parquet", CLEAN, CLEAN.set_index("date"), CLEAN.set_index("date").to_xarray()):
        assert_clean(source)
    table = assert_clean(tmp_path / "a.xlsx")
    assert table.frame.index.tolist() == [5, 6, 7, 8]
    assert "Read 4 rows of a.xlsx" in str(table) and "2015-01-03 to 2019-12-31; total 1,254,794" in str(table)
    assert "Row 9 was left out as a total" in str(table)


def test_a_workbook_with_several_sheets_needs_one_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        CLEAN.head(2).to_excel(book, sheet_name="Old", index=False)
        CLEAN.to_excel(book, sheet_name="New", index=False)
    with pytest.raises(InputError, match=r"'Old', 'New'.*sheet"):
        read_table(tmp_path / "a.xlsx")
    assert_clean(tmp_path / "a.xlsx", sheet="new")


def test_a_spreadsheets_own_numbers_and_codes(tmp_path):
    book = openpyxl.Workbook()
    for row in (["county", "year", "indemnity"], [1001, 2001, 1.234], ["01003", 2002, "2,5"]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert read_columns(tmp_path / "a.xlsx", PANEL).frame.to_numpy().tolist() == [
        [1.234, 2001, "1001"],
        [2.5, 2002, "01003"],
    ]


@pytest.mark.parametrize(
    "content",
    [
        "county,year,indemnity,liability\n01,2001,5,50\n01,2002,0,60\n01,2003,7,70\nNA,2001,1,10\nNA,2003,3,30\n",
        "county,item,2001,2002,2003\n01,Indemnity,5,0,7\n01,Liability,50,60,70\nNA,Indemnity,1,,3\nNA,Liability,10,,30\n",
        "Crop book\ncounty,indemnity 2001,indemnity 2002,indemnity 2003,liability_2001,liability_2002,liability_2003\n"
        "01,5,0,7,50,60,70\nNA,1,,3,10,,30\nTotal,6,0,10,60,60,100\n",
    ],
)
def test_wide_panels(saved, content):
    frame = read_columns(saved(content), PANEL | {"exposure": Column("amount", "liability")}).frame
    assert frame.to_numpy().tolist() == [
        [5, 2001, "01", 50],
        [0, 2002, "01", 60],
        [7, 2003, "01", 70],
        [1, 2001, "NA", 10],
        [3, 2003, "NA", 30],
    ]


def test_a_wide_panel_of_percentages(saved):
    table = read_columns(saved("county;2001;2002;2003;Total\n01;12,5%;3%;0;15,5%\n"), PANEL)
    assert table["loss"].tolist() == [0.125, 0.03, 0]


@pytest.mark.parametrize(
    ("content", "message", "option", "expected"),
    [
        ('year,loss\n2001,"1,234"\n2002,15\n', r"row 2 has '1,234'.*decimal", {"decimal": "."}, [1234, 15]),
        ('year,loss\n2001,"1,234"\n2002,15\n', r"1234 or 1.234", {"decimal": ","}, [1.234, 15]),
        ("year;loss\n2001;1.234\n2002;15\n", r"row 2 has '1.234'.*decimal", {"decimal": ","}, [1234, 15]),
        (
            "date,loss\n01/02/2020,5\n03/04/2020,6\n",
            r"row 2 has '01/02/2020'.*date_order",
            {"date_order": "mdy"},
            [5, 6],
        ),
        ("year,gross,net\n2001,5,4\n2002,6,5\n", r"'gross', 'net'.*--loss", {"loss": "Net"}, [4, 5]),
        ("year,loss\n2001,5\n2002,-6\n2003,(7)\n", r"negative in rows 3, 4.*drop_invalid", {"drop_invalid": True}, [5]),
        ("year,loss\n2001,5\n\n2002,\n2003,n/a\n", r"missing in rows 4, 5", {"drop_invalid": True}, [5]),
        (
            "year,loss\n2001,5\n2002,about 6\n2003,inf\n",
            r"not a number in rows 3, 4 \('about 6'",
            {"drop_invalid": True},
            [5],
        ),
        ("date,loss\n2001-02-30,5\n2002-01-01,6\n", r"not a year or a date in row 2", {"drop_invalid": True}, [6]),
    ],
)
def test_the_error_names_the_cell_and_the_option_that_settles_it(saved, content, message, option, expected):
    with pytest.raises(InputError, match=message):
        read_table(saved(content))
    table = read_table(saved(content), **option)
    assert table["loss"].tolist() == expected
    assert ("dropped" in str(table)) == ("drop_invalid" in option)


def test_day_and_month_need_no_settling_where_only_the_year_matters(saved):
    path, columns = saved("date,loss\n01/08/2020,5\n03/04/2020,6\n"), {"time": Column("time")}
    assert read_columns(path, columns, year_start=1)["time"].dt.year.tolist() == [2020, 2020]
    with pytest.raises(InputError, match="date_order"):
        read_columns(path, columns, year_start=7)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("year,loss\n", "no rows of data"),
        ("2001,5\n2002,6\n", "no header"),
        ("year,loss\n2001,1,234\n2002,6\n", "Row 2 has more fields"),
        ('year,loss\n2001,"5\n2002,6\n', "quotation mark"),
        ("year,loss\n2001,$5\n2002,€6\n", "mixes currencies"),
        ("year;loss\n2001;1.5\n2002;2,5\n", "mixes decimal points and decimal commas"),
        ("year,loss\n2001,5%\n2002,6\n", "without a % sign"),
        ("year,loss\n2001,5\n2002-01-01,6\n", "mixes years and dates"),
        ("year,loss,loss\n2001,5,6\n", "could be any of"),
        ("year,loss\n2001,€5\n".encode() + b"2002,\x806\n", "not a number in row 2.*set encoding"),
        (b"PAR1 cut short", "damaged"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\x89PNG\r\n\x1a\n\x00\x01binary content here", "not a table"),
    ],
)
def test_unreadable_files_name_the_cause(saved, content, message):
    with pytest.raises(InputError, match=rf"losses\.csv: .*{message}"):
        read_table(saved(content))


def test_limits(saved, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(sources.MAX_BYTES + 1)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "vast.xlsx")
    for path in (tmp_path / "huge.csv", tmp_path / "vast.xlsx", saved("," * 3000 + "\n1,2\n")):
        with pytest.raises(InputError, match="limit"):
            read_table(path)
    monkeypatch.setattr(grid, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="limit"):
        read_table(saved(text()))


@pytest.mark.filterwarnings("ignore:Row")  # made-up amounts may repeat, or add up
@given(st.lists(st.integers(0, 10**12), min_size=1, max_size=8), st.sampled_from([",.", ".,", " ,", "'."]))
def test_any_grouped_amount_reads_back(cents, marks):
    cells = [f"{amount / 100:,.2f}".translate(str.maketrans(",.", marks)) for amount in cents]
    np.testing.assert_allclose(read_table(pd.DataFrame({"year": 2000, "loss": cells}))["loss"], np.array(cents) / 100)


@given(st.text(alphabet='0123456789,;.\t\n"-/% aeloyrs', max_size=60))
def test_any_text_is_read_or_refused_cleanly(tmp_path_factory, junk):
    path = tmp_path_factory.getbasetemp() / "junk.csv"
    path.write_text("year,loss\n2000,1\n" + junk)
    try:
        assert (read_table(path)["loss"] >= 0).all()
    except InputError as error:
        assert str(error).startswith("junk.csv: ")


@pytest.mark.parametrize(
    ("content", "loss", "time"),
    [
        ("Claim #,Date of Loss,Gross Paid\n1,2001-01-01,5\n2,2002-01-01,6\n", "Gross Paid", "Date of Loss"),
        ("Loss #,Date,Incurred\n1,2001-01-01,5\n2,2002-01-01,6\n", "Incurred", "Date"),
        ("Accident Year,Quarter,Loss\n2001,1,5\n2002,4,6\n", "Loss", "Accident Year"),
        ("Quarter,Loss\n1,5\n2,6\n", "Loss", "Quarter"),
    ],
)
def test_reference_numbers_and_quarters_are_not_mistaken(saved, content, loss, time):
    assert read_table(saved(content)).columns == {"loss": loss, "time": time}


@pytest.mark.parametrize(
    ("content", "total"),
    [
        ("year,event,loss\n2001,a,5\n2001,b,6\n2001,Total,11\n2002,c,7\n2002,Total,7\n,Grand total,18\n", 18),
        ("event,2018,2019,2020\nA,1,2,3\nB,4,5,6\nTotal,5,7,9\n", 21),
        ("year,event,loss\n2001,Partial,5\n2001,Total loss,60\n2002,Somme,7\n", 72),
    ],
)
@pytest.mark.parametrize("labels", [None, {"event": "event"}])
def test_subtotals_go_and_names_like_them_stay(saved, content, total, labels):
    assert read_table(saved(content), labels=labels).total == total


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            'date,cause,loss\n2019-01-01,Fire,12\n2019-02-01,",30\n2020-01-01,Flood,42\n2020-03-01,",18\n',
            "quotation mark in row 3",
        ),
        ("year,claims,total paid\n2001,3,500\n2002,4,600\n", "could be any of"),
        ("year\tloss\n2001\t12.500 €\n2002\t980 €\n", "decimal"),
        ("year,loss\n2001,130¹\n", "not a number"),
        ("date,loss\n2020-01-01,5\n2021-02-01;55\n", "in row 3"),
        ("year,event,loss\n2001,a,5\n2001,Total,5\n2002,c,7\n2002,Total,9\n", "Row 5 looks like a total"),
    ],
)
def test_what_would_be_misread_is_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(content))


def test_a_line_break_in_a_quoted_cell_and_arrow_dates(saved):
    assert read_table(saved('year,note,loss\n2001,"hail,\nthen rain",5\n2002,x,6\n')).total == 11
    assert_clean(CLEAN.assign(date=pd.array(DATES, dtype="date32[pyarrow]")))

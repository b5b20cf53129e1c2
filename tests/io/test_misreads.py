"""Loss lists that were once misread or refused. The files in data/misread are made up; most hold clean.csv's claims."""

import bz2
import gzip
import io
import json
import lzma
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayesrisk as br
from bayesrisk import InputError
from bayesrisk.io.tables import sources
from bayesrisk.io.tables.table import Column, read_columns

FILES = Path(__file__).parents[1] / "data" / "misread"
LOSSES, YEARS = [12, 15, 19, 26, 41, 110], [2019, 2019, 2020, 2020, 2021, 2021]
DATES = ["2019-02-14", "2019-09-20", "2020-03-17", "2020-11-25", "2021-05-19", "2021-12-21"]
LATER = [f"2022-0{month}-15" for month in range(1, 7)]
LIST = {"loss": Column("amount"), "time": Column("time")}
PANEL = LIST | {"group": Column("label"), "exposure": Column("amount")}


@pytest.fixture
def price(cli):
    def run(file, *flags):
        terms = () if "--group" in flags else ("--threshold", 10, "--no-drift", "--layer", "20 xs 20")
        status, out, err = cli(
            "price", file if file == "-" else FILES / file, *terms, *flags, "--reference-only", "--json"
        )
        return json.loads(out) if status == 0 else (status, err)

    return run


@pytest.fixture
def read(tmp_path):
    def run(content, columns=LIST, **options):
        (tmp_path / "a.csv").write_text(
            content if isinstance(content, str) else pd.DataFrame(content).to_csv(index=False)
        )
        return read_columns(tmp_path / "a.csv", columns, **options)

    return run


def layer_cost(document):
    return next(row["reference"] for row in document["results"] if (row["cover"], row["measure"]) == ("xl", "mean"))


@pytest.mark.parametrize(
    "command",
    """clean.csv clean.csv.gz subtotal_blank.csv subtotal_de.csv subtotal_fr.csv summary_below.csv indemnity_paid.csv
    merged_header.xlsx merged_header_paid.xlsx|--drop-invalid date_beats_date_of_loss.csv date_reported.csv
    number_in_header.csv date_in_header.csv gross_net.xlsx|--loss|Gross_Incurred formatted_far.xlsx hidden_sheet.xlsx
    numbered_notes.csv units_row.csv month_year.csv year_once.csv chinese_gbk.csv|--encoding|gbk
    valuation_columns.csv|--loss|Incurred_2023 -""".split(),  # noqa: SIM905
)
def test_the_same_claims_cost_the_same(price, monkeypatch, command):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO((FILES / "clean.csv").read_bytes())))
    document = price(*command.split("|"))
    shape, _, scale = stats.genpareto.fit(LOSSES, floc=10)
    right = 2 * integrate.quad(stats.genpareto(shape, 10, scale).sf, 20, 40)[0]
    assert layer_cost(document) == pytest.approx(right, rel=1e-3) and round(right, 2) == 15.85
    assert (document["data"][0]["rows"], document["data"][0]["total"]) == (6, 223)
    assert not any("row" in warning.lower() or "year" in warning for warning in document["warnings"])


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("valuation_columns.csv", "could be any of 'Incurred 2021', 'Incurred 2022', 'Incurred 2023'"),
        ("gross_net.xlsx", "could be any of 'Gross (Incurred)', 'Net (Incurred)'"),
        ("formula_no_value.xlsx", "'Total incurred' has formulas with no saved values"),
        ("formula_no_value.xlsx|--drop-invalid", "'Total incurred' has formulas with no saved values"),
        ("id_as_loss.csv", "'Betrag' is not a number in rows 2, 3"),
        ("years_in_date_cells.xlsx", "how the year 2019 shows in a cell formatted as a date"),
        ("currency_column.csv", "several currencies or units (EUR, JPY)"),
        ("flag_error.xlsx|--censored|capped", "'capped' is not yes or no in row 9 ('#N/A')"),
        ("error_row.xlsx", "in row 4 ('#REF!')"),
        ("wide_error.xlsx", "in row 3 ('#VALUE!')"),
        ("error_cell.xlsx", "in row 7 ('#N/A')"),
        ("empty.xlsx", "workbook is empty"),
        ("chinese_gbk.csv", "--encoding"),
        ("huge.csv", "over 1e+60"),
        ("claimants.csv", 'event = "Event ID"'),
    ],
)
def test_what_cannot_be_read_stops(price, command, words):
    status, err = price(*command.split("|"))
    assert status == 2 and words in err and "--drop-invalid" not in err and len(err.splitlines()) == 1


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("pasted_twice.csv", "'Claim ID' repeats"),
        ("future_date.csv", "The year 2031 stands apart"),
        ("early_typo.csv", "The year 2001 stands apart"),
    ],
)
def test_what_is_doubtful_stops(price, file, words):
    status, message = price(file)
    assert status == 2 and words in " ".join(message.split())


def test_a_stray_year_stops_in_every_way_in_until_the_period_is_given(price):
    with pytest.raises(br.InputError, match="stands apart"):
        br.EventModel(LOSSES, [2001, *YEARS[1:]], threshold=10, trend=True)
    assert "stands apart" not in " ".join(price("early_typo.csv", "--period", 2001, 2021)["warnings"])


@pytest.mark.parametrize("first", [1, 2021])
def test_simulated_years_are_no_strays(read, first):
    years = first + np.sort(np.random.default_rng(0).integers(5000, size=3000))
    assert read({"year": years, "loss": np.random.default_rng(1).pareto(2, 3000)}).warnings == ()


def test_a_date_in_the_future_warns_even_without_a_gap(read):
    today = pd.Timestamp.today().year
    assert (
        f"{today + 1} stands apart"
        in read({"year": np.arange(today - 9, today + 2), "loss": 1.5 ** np.arange(11)}).warnings[0]
    )


@pytest.mark.parametrize(
    ("file", "groups"),
    [
        ("group_all.csv", ["Delta", "North"]),
        ("group_nbsp.csv", ["Delta", "North Bay"]),
        ("group_case.csv", ["Delta", "North"]),
    ],
)
@pytest.mark.parametrize("time", [(), ("--time", "year")])
def test_a_group_is_one_group(price, file, groups, time):
    rows = [
        row for row in price(file, "--group", "region", "--no-drift", *time)["parameters"] if row["name"] == "premium"
    ]
    # Bühlmann-Straub by hand, with the residual mean square of a two-way table, since the groups share a shock.
    own, within = np.array([37, 18]) / 300, (1 / 3) / 100 / 2
    credibility = 1 - within / (300 * own.var(ddof=1))
    assert [row["group"] for row in rows] == groups
    assert [row["reference"] for row in rows] == pytest.approx(own.mean() + credibility * (own - own.mean()))


def test_segments_are_joined_too_but_codes_keep_their_case(read):
    columns = LIST | {"by": Column("label", "line")}
    names = ["Sea cargo", "sea\u00a0cargo", "Sea cargo", "a1", "A1", "A 1"]
    table = read({"line": names, "year": YEARS, "loss": LOSSES}, columns)
    assert table["by"].tolist() == ["Sea cargo"] * 3 + ["a1", "A1", "A1"]
    assert "'A1' and 'a1' differ only in letter case" in table.warnings[0]


def test_other_formats_and_amounts(price):
    assert price("1904_serials.xlsx", "--kind", "events")["data"][0]["period"] == ["2010-03-04", "2017-03-04"]
    assert price("binary_column.parquet", "--kind", "events")["data"][0]["total"] == 112
    document = price("suffixes.csv", "--no-small-losses", "--threshold", "0.28m")
    assert document["data"][0]["total"] == 9_660_000 and "above 280,000" in document["model"]


def test_an_open_top_layer_takes_no_reinstatements(price):
    treaty = price("clean.csv", "--layer", "unlimited xs 40", "--reinstatements", "1")["treaty"]
    assert {row["cover"] for row in treaty} == {"20 xs 20, reinstatements at 100%", "unlimited xs 40"}


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_files(tmp_path, monkeypatch, pack):
    (path := tmp_path / "a").write_bytes(packed := pack((FILES / "clean.csv").read_bytes()))
    assert br.read_table(path).total == 223
    path.write_bytes(packed[:-20])
    with pytest.raises(InputError, match="cut short"):
        br.read_table(path)
    path.write_bytes(pack(b"0" * 10_000))
    monkeypatch.setattr(sources, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="limit"):
        br.read_table(path)


def test_hidden_rows_chart_sheets_and_a_formula_that_gives_nothing(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Year", "Loss", "Note"], *zip(YEARS, LOSSES, ["=A1"] * 6, strict=True)):
        book.active.append(row)
    book.active.row_dimensions[3].hidden = True
    book.create_chartsheet().add_chart(openpyxl.chart.BarChart())
    book.save(tmp_path / "a.xlsx")
    table = br.read_table(tmp_path / "a.xlsx")
    assert table.total == 223 and "Row 3 is hidden" in str(table)


@pytest.mark.parametrize(
    ("others", "chosen"),
    [
        (["Paid", "Reserve", "Incurred"], "Incurred"),
        (["Amount paid", "Claim No", "Ultimate loss"], "Ultimate loss"),
        (["ALAE", "Policy limit", "Loss"], "Loss"),
        (["Cost centre", "Deductible", "Amount"], "Amount"),
        (["Claim size", "Legal costs"], None),
        (["Property damage", "Business interruption"], None),
        (["Loss", "Indexed loss"], None),
        (["Paid", "Reserve", "Total"], None),
        (["Loss (paid)", "Outstanding"], None),
        (["Indemnity", "Total incurred"], None),
        (["Loss", "Incurred"], None),
        (["Cost", "Damage"], None),
        (["Gross loss", "Net loss"], None),
    ],
)
def test_the_loss_is_guessed_only_when_it_is_sure(read, others, chosen):
    table = {"Date": DATES} | {name: np.add(LOSSES, 7 * place) for place, name in enumerate(others)}
    if chosen:
        assert read(table).columns["loss"] == chosen
    else:
        with pytest.raises(InputError, match=r"loss column could be any of.*--loss"):
            read(table)


@pytest.mark.parametrize(
    ("others", "chosen"),
    [
        ({"Date": LATER, "DOL": DATES}, "DOL"),
        ({"Year": [2022] * 6, "Accident year": YEARS}, "Accident year"),
        ({"Notification date": LATER, "Datum": DATES}, "Datum"),
        ({"Meldedatum": LATER, "Schadendatum": DATES}, "Schadendatum"),
        ({"Accident year": YEARS, "Date": DATES}, "Date"),
        ({"Year": YEARS, "Date": DATES}, "Date"),
        ({"Date": DATES, "Loss run date": LATER, "Time of loss": [1200] * 6}, "Date"),
        ({"Date": LATER, "Struck": DATES}, None),
        ({"Year": [2022] * 6, "Start date": DATES}, None),
        ({"Date reported": DATES, "Date paid": LATER}, None),
        ({"Event date": DATES, "Loss date": LATER}, None),
    ],
)
def test_so_is_the_time(read, others, chosen):
    if chosen:
        assert read(others | {"Loss": LOSSES}).columns["time"] == chosen
    else:
        with pytest.raises(InputError, match=r"time column could be any of.*--time"):
            read(others | {"Loss": LOSSES})


@pytest.mark.parametrize("header", ["Hasar kodu;Tarih;Tutar", "A;B;C"])
def test_an_identifier_is_not_the_loss_in_any_language(read, header):
    rows = (
        f"{number};{date};{loss} bin TL"
        for number, date, loss in zip([11, 12, 14, 19, 23, 31], DATES, LOSSES, strict=True)
    )
    with pytest.raises(InputError, match="could be any of"):
        read("\n".join([header, *rows]))


@given(
    st.lists(st.lists(st.integers(100, 10**6), min_size=2, max_size=5), min_size=2, max_size=5),
    st.sampled_from(["Yhteensä", "小计", "Razem {year}", ""]),
    st.booleans(),
    st.booleans(),
    st.booleans(),
)
def test_totals_are_known_by_their_sums(years, word, above, dated, grand):
    rows = []
    for year, losses in enumerate(years, 2015):
        claims = [(year, f"C{year}{number}", loss) for number, loss in enumerate(losses)]
        total = (year if dated else None, word.format(year=year) or None, sum(losses))
        rows += [total, *claims] if above else [*claims, total]
    rows += [(year if dated else None, "Σ", sum(map(sum, years)))] * grand
    table = read_columns(pd.DataFrame(rows, columns=["year", "claim", "loss"]), LIST)
    assert table["loss"].tolist() == [loss for losses in years for loss in losses]


@pytest.mark.parametrize(
    "losses", [[12, 15, 27, 19, 26, 41, 13, 14, 50], [10, 10, 20, 20, 30, 30, 5, 5, 8], [1, 1, 2, 1, 2, 2, 3, 1, 1]]
)
def test_a_loss_that_happens_to_be_a_sum_stays(read, losses):
    table = read({"year": np.repeat([2019, 2020, 2021], 3), "loss": losses})
    assert table["loss"].tolist() == losses and table.warnings == ()


def test_an_unmarked_grand_total_is_kept_and_doubted(read):
    table = read({"year": [*YEARS, 2021], "loss": [*LOSSES, 223]})
    assert table.total == 446 and "Row 8 equals the sum of other rows" in table.warnings[0]
    assert table.warnings[0].code == "unmarked_totals"
    assert read({"year": [*YEARS, "Total"], "loss": [*LOSSES, 223]}).total == 223  # as it advises


def test_the_total_of_ratios_is_their_weighted_average(read):
    columns = {
        "group": Column("label"),
        "ratio": Column("number"),
        "exposure": Column("amount"),
        "time": Column("time"),
    }
    panel = {"region": ["N", "S", "Alle"] * 2, "year": np.repeat([2020, 2021], 3), "exposure": [100, 300, 400] * 2}
    assert len(read(panel | {"ratio": [0.1, 0.5, 0.4, 0.2, 0.6, 0.5]}, columns).frame) == 4
    assert len(read(panel | {"ratio": [0.1, 0.5, 0.7, 0.2, 0.6, 0.3]}, columns).frame) == 6


def test_repeats_are_noticed_without_identifiers_but_equal_amounts_are_ordinary(read, danish):
    rounded = {
        "year": np.random.default_rng(0).integers(2000, 2010, 500),
        "loss": np.random.default_rng(1).geometric(0.2, 500),
    }
    assert read(rounded).warnings == read(danish).warnings == ()
    assert read({"Policy no": ["P1"] * 6, "Event": ["Flood"] * 6, "Date": DATES, "Loss": LOSSES}).warnings == ()
    clean = pd.DataFrame({"Date": DATES, "Loss": LOSSES})
    for twice in (
        pd.concat([clean, clean]).sort_values("Date"),
        pd.concat([clean, clean.tail(1)]),
        pd.concat([danish, danish[40:48]]),
    ):
        assert "repeats an earlier row in every column" in read(twice).warnings[0]
    valued = pd.concat([clean.assign(**{"As at": date}) for date in LATER[:2]])
    assert "several valuations" in read(valued).warnings[0]


def test_currencies(read):
    mixed = {"Date": DATES, "Valuuttakoodi": ["EUR"] * 5 + ["sek"]}
    with pytest.raises(InputError, match="several currencies"):
        read(mixed | {"Loss": LOSSES})
    assert read(mixed | {"Loss (EUR)": LOSSES}).warnings == ()  # as the message advises
    assert read(mixed | {"Loss": LOSSES}, LIST | {"by": Column("label", "Valuuttakoodi")}).total == 223
    assert read({"Date": DATES, "Currency": ["EUR", "eur", "€"] * 2, "Loss": LOSSES}).warnings == ()


def test_advice_on_a_missing_cell_never_loses_a_loss(read):
    gap = {"Date": [*DATES[:5], None], "Loss": LOSSES}
    with pytest.raises(InputError, match=r"missing in row 7\. Correct those cells\.$"):
        read(gap)
    with pytest.raises(InputError, match='--time "Year"'):
        read(gap | {"Year": YEARS})
    assert read(gap | {"Year": YEARS}, LIST | {"time": Column("time", "Year")}).total == 223
    with pytest.raises(InputError, match="missing in row 4"):  # one gap is not a pivot table's layout
        read({"Year": [2016, 2017, None, 2019, 2020, 2021], "Loss": LOSSES})


def yearly(total, skip=()):
    """Five years of four claims, each year followed by `total(year, its sum, the sum so far)`."""
    sizes, rows = np.random.default_rng(0).pareto(2, (5, 4)).round(1) + 10, []
    for year, claims in enumerate(sizes, 2017):
        rows += [(f"C{year}{n}", year, size) for n, size in enumerate(claims)]
        rows += [] if year in skip else [total(year, claims.sum(), sizes[: year - 2016].sum())]
    return pd.DataFrame(rows, columns=["claim", "year", "loss"]), sizes.sum()


@pytest.mark.parametrize(
    ("total", "skip"),
    [
        (lambda year, own, _: (f"Razem {year}", year, own), [2019]),
        (lambda year, own, _: ("Razem", year, round(own)), []),
        (lambda year, _, so_far: ("Narastająco", year, so_far), []),
    ],
    ids=["in most years", "rounded", "running"],
)
def test_other_kinds_of_subtotal(read, total, skip):
    table, right = yearly(total, skip)
    assert read(table).total == pytest.approx(right)


def test_a_subtotal_that_does_not_add_up_stops(read):
    with pytest.raises(InputError, match="Row 16 looks like a total"):
        read(yearly(lambda year, own, _: ("Razem", year, own + 9 * (year == 2019)))[0])


def test_one_chance_sum_with_a_mark_is_kept_and_doubted(read):
    table = read({"claim": ["C1", "C2", "TBA", "C4", "C5", "C6"], "date": DATES, "loss": [12, 15, 27, 26, 41, 110]})
    assert table.total == 231 and "Row 4 equals the sum" in table.warnings[0]


def test_a_total_loss_without_a_date_is_not_a_total(read):
    with pytest.raises(InputError, match="missing in row 7"):
        read({"date": [*DATES[:5], None], "kind": ["Partial"] * 5 + ["Total loss"], "loss": LOSSES})


def test_titles_and_closing_rows_of_two_cells(read):
    rows = "".join(f"{date},{loss}\n" for date, loss in zip(DATES, LOSSES, strict=True))
    assert (
        read(f"Cedant,Acme\nAs at,2022-12-31\nDate,Loss\n{rows}Total,223\nAverage,37.2\nSource:,Claims\n").total == 223
    )


def test_an_undated_claim_below_the_total_is_not_a_footnote(read):
    with pytest.raises(InputError, match="not a year or a date in row 9"):
        read({"Date": [*DATES, "Total", "TBA"], "Loss": [*LOSSES, 223, 500]})


def test_a_list_pasted_twice_beside_row_numbers_and_several_stray_rows(read):
    twice = {"Row": range(12), "Date": DATES * 2, "Loss": LOSSES * 2}
    assert "repeats an earlier row in its time and amount" in read(twice).warnings[0]
    years = [1999] * 3 + np.repeat(np.arange(2017, 2022), 4).tolist()
    assert "1999 stands apart" in read({"year": years, "loss": np.random.default_rng(0).pareto(2, 23)}).warnings[0]


def test_one_amount_in_millions_among_plain_ones_stops(read):
    with pytest.raises(InputError, match="'26m', which dwarfs"):
        read({"Date": DATES, "Loss (m)": [12, 15, 19, "26m", 41, 110]})


@pytest.mark.parametrize("typed", ["clay.", "clay;", "\uff43\uff4c\uff41\uff59"])
def test_a_name_with_a_final_stop_or_wide_letters_is_not_silently_a_new_one(typed):
    frame = pd.DataFrame({"year": [2020, 2021, 2022], "loss": [1, 2, 3], "soil": ["clay", typed, "clay+"]})
    with pytest.warns(UserWarning, match=f"'clay' and {typed!r} differ only"):
        assert br.read_table(frame, labels={"group": "soil"})["group"].nunique() == 3

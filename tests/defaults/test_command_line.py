"""What `price`, `run` and `init` do when little is said: the kind, the year, per cent terms and saved fits."""

import io
import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy import integrate, stats

import bayesrisk as br
from bayesrisk.datasets import dataset_path
from bayesrisk.io.model_file import read_toml, shipped_model_files

DANISH = dataset_path("danish_fire")
YEARS = np.arange(1995, 2025)


def spread(law, count):
    """A sample with almost no sampling error, in random order."""
    return law.ppf((np.random.default_rng(0).permutation(count) + 0.5) / count)


RATIOS = pd.DataFrame({"year": YEARS, "loss_ratio": spread(stats.lognorm(0.35, scale=0.7), 30)})
TOTALS = pd.DataFrame({"year": YEARS, "loss": 1000 * RATIOS.loss_ratio})
FLOODS = TOTALS.head(12).assign(year=[1975, 1979, 1983, 1986, 1993, 1995, 2002, 2005, 2010, 2013, 2021, 2024])
CLAIMS = pd.DataFrame({"year": np.repeat(YEARS[-10:], 8), "loss": spread(stats.genpareto(0.2, 50, 40), 80)})
PANEL = pd.DataFrame({"region": np.repeat(list("ABC"), 10), "year": np.tile(YEARS[-10:], 3), "exposure": 1000.0})
PANEL["loss"] = TOTALS.loss


@pytest.fixture
def saved(tmp_path):
    def save(rows, name="losses.csv"):
        rows.to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return save


@pytest.fixture
def priced(cli):
    def price(*arguments):
        status, out, err = cli("price", *arguments, "--reference-only", "--json")
        assert status == 0, err
        return json.loads(out)

    return price


@pytest.fixture
def refusal(cli):
    def refused(*arguments):
        status, out, err = cli(*arguments, "--reference-only")
        assert (status, out) == (2, ""), err
        return err

    return refused


def mean(document):
    """That of the last cover."""
    return [row["reference"] for row in document["results"] if row["measure"] == "mean" and not row["group"]][-1]


def stop_loss(figures, limit, attachment):
    law = stats.lognorm(np.log(figures).std(ddof=0), scale=np.exp(np.log(figures).mean()))
    return integrate.quad(law.sf, attachment, attachment + limit)[0]


def kind_in(document):
    return {"One": "annual", "Counts": "events", "Poisson": "events"}.get(document["model"].split()[0], "credibility")


# Flags


def test_an_unset_flag_leaves_the_default_and_its_negative_gives_the_papers_model(priced, danish):
    assert "drift" in priced(DANISH, "--threshold", 10)["model"]
    steady = DANISH, "--threshold", 10, "--no-drift"
    assert mean(priced(*steady, "--layer", "3 xs 2")) == pytest.approx((danish.loss.clip(2, 5) - 2).sum() / 11)
    assert mean(priced(*steady, "--no-small-losses")) == pytest.approx(109 / 11 * (10 + 6.975 / (1 - 0.497)), rel=1e-3)


def test_the_shock_flag_reaches_the_model(priced, saved):
    panel = saved(PANEL), "--group", "region", "--time", "year"
    names = {flag: {row["name"] for row in priced(*panel, flag)["parameters"]} for flag in ("--shock", "--no-shock")}
    assert names["--shock"] > names["--no-shock"]


def test_the_flag_that_a_money_exposure_asks_for_settles_it(priced, refusal, saved):
    level = 1.08 ** (CLAIMS.year - 2025)
    nominal = saved(CLAIMS.assign(loss=CLAIMS.loss * level, premium=1000 * level), "nominal.csv")
    terms = "--threshold", 50, "--no-drift", "--layer", "50 xs 100"
    flags = nominal, *terms, "--exposure", "premium", "--inflation", 0.08
    assert "--exposure-in-money" in refusal("price", *flags)
    real = mean(priced(saved(CLAIMS), *terms))
    assert mean(priced(*flags, "--exposure-in-money")) == pytest.approx(real, rel=1e-4)
    assert mean(priced(*flags, "--exposure-in-money", "--next-exposure", "2k")) == pytest.approx(2 * real, rel=1e-4)
    assert mean(priced(*flags, "--no-exposure-in-money")) == pytest.approx(real * level.max() / level.mean(), rel=1e-4)


def test_what_a_message_asks_for_has_a_flag(priced, saved):
    terms = "--threshold", 50, "--no-drift", "--layer", "50 xs 100"
    plain = mean(priced(whole := saved(CLAIMS), *terms))
    halves = saved(pd.concat([CLAIMS.assign(loss=CLAIMS.loss / 2, event=range(80))] * 2), "halves.csv")
    assert mean(priced(halves, *terms, "--event", "event", "--accept", "repeated_rows")) == pytest.approx(plain)
    assert mean(priced(whole, *terms, "--reported", "2023=50%,2024=0.5")) == pytest.approx(plain * 10 / 9)
    longer = whole, *terms, "--period", 2012, 2024
    assert mean(priced(*longer, "--unobserved", "2013,2014")) == pytest.approx(plain * 10 / 11)


@pytest.mark.parametrize("spelling", ["--level", "--premiums"])
def test_the_old_spellings_are_gone(cli, spelling):
    status, _, err = cli("price", DANISH, spelling, "0.9")
    assert status == 2 and "No such option" in err


# The year


def test_the_heading_and_the_json_name_the_year(cli, priced, saved):
    flags = saved(CLAIMS), "--threshold", 50, "--no-drift", "--inflation", 0.1
    assert "The price for 2025" in cli("price", *flags, "--reference-only")[1]
    now, later = priced(*flags), priced(*flags, "--threshold", 50 * 1.21, "--next-year", 2027)
    assert (now["year"], later["year"]) == (2025, 2027)
    assert mean(later) == pytest.approx(mean(now) * 1.21, rel=1e-3)


def shipped(name, data=None, **model):
    file = read_toml(shipped_model_files()[name])
    return br.run(file | {"data": file["data"] | (data or {}), "model": file["model"] | model}, reference_only=True)


@pytest.mark.parametrize("name", ["us-hurricanes", "erlang-loss-cost", "weighted-premium", "drought-index"])
def test_a_period_does_not_move_the_year_back_in_any_kind(name):
    whole = shipped(name)
    first, last = whole.fit.model.years()[[0, -1]].tolist()
    shorter = shipped(name, {"period": [first, last - 3]})
    assert shorter.fit.model.years()[-1] == last - 3
    assert whole.year == shorter.year == last + 1
    assert shipped(name, next_year=last + 2).year == last + 2


def test_a_weather_book_prices_the_season_after_the_record_whatever_the_period():
    days = br.load_dataset("simulated_temperatures")
    days = days[days.station == days.station.iloc[0]]
    form = br.TemperatureForm()
    model = br.WeatherModel.from_frame(days, period=[2020, 2022], form=form, innovations="normal", seasons=100)
    assert (str(model.dates[-1]), str(model.next_season[0])) == ("2022-12-31", "2025-05-01")


def test_a_model_with_lags_does_not_pass_an_earlier_year_off_as_the_next(priced, refusal, saved):
    flags = saved(TOTALS), "--kind", "dynamics"
    assert priced(*flags)["year"] == 2025
    assert "next_year = 2021" in refusal("price", *flags, "--period", 1995, 2020)
    assert priced(*flags, "--period", 1995, 2020, "--next-year", 2021)["year"] == 2021


def test_there_is_no_year_without_a_calendar(priced, saved):
    assert shipped("hachemeister").year is None
    assert priced(saved(TOTALS.assign(year=range(1, 31))))["year"] is None


def test_segments_and_their_total_are_priced_for_one_year(priced, saved):
    rows = pd.concat([TOTALS.assign(line="a"), TOTALS.head(25).assign(line="b")])
    rows["loss"] /= 1.05 ** (2025 - rows.year)
    document = priced(saved(rows), "--by", "line", "--total", "--inflation", 0.05)
    total = next(row for row in document["results"] if row["measure"] == "mean" and row["segment"] is None)
    right = stop_loss(TOTALS.loss, 1e4, 0) + stop_loss(TOTALS.loss[:25], 1e4, 0)
    assert document["year"] == 2025 and total["reference"] == pytest.approx(right, rel=1e-3)
    apart = br.price_segments(rows, "line", br.AnnualModel.from_frame, reference_only=True)
    assert apart.year is None and "different_years" in [warning.code for warning in apart.warnings]


# The kind


@pytest.mark.parametrize(
    ("rows", "kind"),
    [
        (RATIOS, "annual"),
        (TOTALS, "annual"),
        (TOTALS.assign(year=[f"{year}-12-31" for year in YEARS]).rename(columns={"year": "date"}), "annual"),
        (FLOODS, "events"),
        (FLOODS.assign(state=list("ABCD") * 3, exposure=1.0), "events"),
        (CLAIMS, "events"),
        (PANEL, "credibility"),
        (PANEL[["region", "year"]].assign(loss_ratio=RATIOS.loss_ratio), "credibility"),
    ],
)
def test_price_and_init_choose_the_same_kind(cli, priced, saved, rows, kind):
    path = saved(rows)
    assert cli("init", path)[0] == 0
    assert tomllib.loads(path.with_suffix(".toml").read_text(encoding="utf-8"))["model"]["kind"] == kind
    document, drafted = priced(path), br.run(path.with_suffix(".toml"), reference_only=True)
    assert kind_in(document) == kind
    if kind == "credibility":
        assert mean(document) == pytest.approx(drafted.quote.get("mean").reference)
        classical = br.credibility_table(drafted.fit).classical_premium
        assert classical.mean() == pytest.approx(RATIOS.loss_ratio.mean(), rel=1e-3)


def test_ratios_are_priced_as_years_from_a_file_or_a_pipe(priced, saved, monkeypatch):
    right = stop_loss(RATIOS.loss_ratio, 0.5, 1.1)
    assert mean(priced(saved(RATIOS), "--aggregate", "50% xs 110%")) == pytest.approx(right, rel=1e-3)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(RATIOS.to_csv(index=False).encode())))
    assert mean(priced("-", "--aggregate", "50% xs 110%")) == pytest.approx(right, rel=1e-3)


def test_a_table_that_could_be_either_is_asked_about(cli, priced, refusal, saved):
    assert "--kind events" in refusal("price", saved(TOTALS), "--threshold", 500)
    assert kind_in(priced(saved(TOTALS), "--threshold", 500, "--kind", "events")) == "events"
    companies = saved(pd.concat([RATIOS.assign(company="x"), RATIOS.assign(company="y", loss_ratio=0.5)]))
    assert "--ratio" in refusal("price", companies)
    assert kind_in(priced(companies, "--group", "company", "--ratio", "loss_ratio")) == "credibility"


def test_missing_years_stop_price_and_the_draft_alike(cli, priced, refusal, saved):
    rows = TOTALS.drop([3, 9, 20])
    path = saved(rows)
    assert "--missing-years" in refusal("price", path)
    right = stop_loss(rows.loss, 1e4, 0)
    assert mean(priced(path, "--missing-years", "unobserved")) == pytest.approx(right, rel=1e-4)
    assert mean(priced(path, "--missing-years", "loss_free")) == pytest.approx(0.9 * right, rel=1e-4)
    assert "To settle: There is no row for 1998" in cli("init", path)[1]
    draft = path.with_suffix(".toml")
    assert "missing_years" in refusal("run", draft)
    draft.write_text(draft.read_text().replace('# missing_years = "loss_free"', 'missing_years = "loss_free"'))
    assert br.run(draft, reference_only=True).quote.get("mean").reference == pytest.approx(0.9 * right, rel=1e-4)


@pytest.mark.parametrize(
    ("rows", "shown"),
    [(CLAIMS.assign(premium=5), {"drift", "small_losses", "exposure_in_money"}), (PANEL, {"shock"})],
)
def test_the_draft_shows_the_defaults_and_switches_none_off(cli, saved, rows, shown):
    cli("init", path := saved(rows))
    text = path.with_suffix(".toml").read_text(encoding="utf-8")
    assert set(tomllib.loads(text)["model"]) <= {"kind", "severity", "threshold"}
    assert set(re.findall(r"^# (\w+) = ", text, re.M)) >= {"next_year", *shown}


# Terms in per cent


def test_a_stop_loss_in_per_cent_is_of_the_subject_premium():
    loss = br.laws.Compound(br.laws.Poisson(8), br.laws.Gamma(2, 50))
    counts = np.arange(1, 60)
    right = integrate.quad(lambda x: stats.poisson(8).pmf(counts) @ stats.gamma(2 * counts, scale=50).sf(x), 800, 1200)
    cover = br.Cover(aggregate="40% xs 80%", subject_premium=1000)
    assert br.price(loss, cover).get("mean", cover=cover.name).reference == pytest.approx(right[0], rel=1e-3)
    with pytest.raises(br.InputError, match="subject_premium"):
        br.price(loss, br.Cover(aggregate="40% xs 80%"))


def test_per_cent_terms_on_yearly_money_need_the_premium_and_ratios_do_not(priced, refusal, saved):
    terms, right = ("--aggregate", "50% xs 110%"), stop_loss(TOTALS.loss, 500, 1100)
    assert "--subject-premium" in refusal("price", saved(TOTALS), *terms)
    document = priced(saved(TOTALS), *terms, "--subject-premium", "1k")
    assert mean(document) == pytest.approx(right, rel=1e-3)
    assert document["experience"][-1]["loss"] == pytest.approx(np.clip(TOTALS.loss - 1100, 0, 500).mean())
    assert mean(priced(saved(RATIOS), *terms, "--subject-premium", "1m")) == pytest.approx(right / 1000, rel=1e-3)
    assert mean(priced(saved(RATIOS), *terms, "--liability", "1k")) == pytest.approx(right, rel=1e-3)
    assert "write the terms as amounts" in refusal("price", saved(RATIOS), *terms, "--subject-premium", 1.2)


def test_per_cent_terms_are_amounts_wherever_a_cover_goes():
    twin = br.EventModel(CLAIMS.loss, CLAIMS.year, threshold=50, drift=False).mle()

    def programme(first, second, **premium):
        below = br.Cover(first, name="below", **premium)
        return [below, br.Cover(second, name="above", after=below, **premium)]

    shares, amounts = (
        programme("5% xs 100", "unlimited xs 12%", subject_premium=1e3),
        programme("50 xs 100", "inf xs 120"),
    )
    found, right = (br.price(twin, covers, net=True).table.query("measure == 'mean'") for covers in (shares, amounts))
    assert found.reference.tolist() == right.reference.tolist()
    assert br.explore.bridge(twin, shares[0]).equals(br.explore.bridge(twin, amounts[0]))


# Saved fits


@pytest.fixture
def with_fit(cli, saved, tmp_path):
    """Run a model file on the fit of another, each given as its rows and its [model]."""

    def file(name, rows, model):
        content = {"data": {"file": saved(rows, f"{name}.csv").name}, "model": model, "cover": [{"layer": "50 xs 100"}]}
        (tmp_path / f"{name}.toml").write_text(tomli_w.dumps(content))
        return tmp_path / f"{name}.toml"

    def run(old, new):
        br.save(br.run(file("old", *old), reference_only=True).fit, tmp_path / "fit.nc")
        return cli("run", file("new", *new), "--fit", tmp_path / "fit.nc", "--json")

    return run


TAIL = {"threshold": 60}


@pytest.mark.parametrize(
    ("new", "said"),
    [
        ((pd.concat([CLAIMS, CLAIMS.tail(3).assign(year=2025)]), TAIL), "the fit has 80 rows and the file 83"),
        ((CLAIMS.assign(loss=CLAIMS.loss * 1.01), TAIL), "data differ in their losses"),
        ((CLAIMS.assign(year=CLAIMS.year.to_numpy()[::-1]), TAIL), "data differ in their times"),
        ((CLAIMS, {"threshold": 70}), "has threshold = 60."),
        ((CLAIMS, TAIL | {"drift": False}), "has drift = true."),
        ((CLAIMS, TAIL | {"small_losses": False}), "has small_losses = true."),
        ((CLAIMS, TAIL | {"next_year": 2026}), "has no next_year."),
        ((CLAIMS, TAIL | {"maximum_loss": 400}), "has no maximum_loss."),
        ((TOTALS, {"kind": "annual"}), "The file describes: One figure a year"),
    ],
)
def test_the_fit_of_other_data_or_another_model_is_refused(with_fit, new, said):
    status, out, err = with_fit((CLAIMS, TAIL), new)
    assert (status, out) == (2, "") and said in err and "without --fit" in err


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ((CLAIMS, TAIL), (CLAIMS, TAIL)),
        ((CLAIMS, TAIL), (CLAIMS[::-1], TAIL)),
        ((CLAIMS, TAIL | {"next_year": 2025}), (CLAIMS, TAIL)),
        ((CLAIMS, {"threshold": [55, 60], "drift": False}),) * 2,
        ((TOTALS, {}), (TOTALS, {"kind": "annual"})),
        ((PANEL, {}),) * 2,
    ],
)
def test_a_file_that_names_the_same_model_is_priced_on_its_fit(with_fit, old, new):
    status, _, err = with_fit(old, new)
    assert status == 0, err


def test_the_fit_of_an_older_release_is_priced_once_the_file_names_its_model(saved):
    fit = br.load(Path(__file__).parents[1] / "data" / "format-2-green-years.nc")
    old = fit.model
    rows = saved(pd.DataFrame({"time": old.times, "loss": old.losses}))
    data = {"file": str(rows), "time": "time", "period": list(old.period), "inflation": old.inflation}
    data |= {"index": {str(year): level for year, level in old.index.items()}} if old.index else {}
    file = {"data": data, "model": {"threshold": old.threshold}}
    with pytest.raises(br.InputError, match="drift = false") as refused:
        br.run(file, fit=fit)
    settings = re.search(r"the fit has (.*)\. Give the file the same", str(refused.value))[1]
    assert "exposure_in_money" not in settings
    for key, value in tomllib.loads(settings.replace(", ", "\n")).items():
        file["data" if key.startswith("next_") and key != "next_year" else "model"][key] = value
    assert br.run(file, fit=fit).year == old.period[1] + 1


def test_a_file_of_covers_alone_is_priced_on_any_fit(cli, refusal, tmp_path):
    twin = br.AnnualModel(TOTALS.loss, TOTALS.year).mle()
    br.save(twin, fit := tmp_path / "fit.nc")
    (file := tmp_path / "new.toml").write_text('[data]\nfile = "gone.csv"\n[[cover]]\nlayer = "500 xs 1100"')
    assert "remove its [data]" in refusal("run", file, "--fit", fit)
    file.write_text('[[cover]]\nlayer = "500 xs 1100"')
    document = json.loads(cli("run", file, "--fit", fit, "--json")[1])
    assert mean(document) == pytest.approx(stop_loss(TOTALS.loss, 500, 1100), rel=1e-3) and document["year"] == 2025

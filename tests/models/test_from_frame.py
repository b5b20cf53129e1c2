"""`from_frame` gives the model that the constructor or the model file gives."""

import tomllib
from pathlib import Path

import examples
import numpy as np
import pandas as pd
import pytest

import bayesrisk as br
from bayesrisk.saved.storage import holds

FILES = Path(__file__).parents[2] / "models"
DANISH, US, TYPHOONS = map(br.load_dataset, ("danish_fire", "us_hurricanes", "simulated_typhoon_losses"))


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("danish-fire-spliced", br.EventModel),
        ("taiwan-rice", br.EventModel),
        ("erlang-loss-cost", br.AnnualModel),
        ("us-hurricanes", br.FrechetTrendModel),
        ("hachemeister", br.CredibilityModel),
        ("crop-credibility", br.CredibilityModel),
        ("loss-dynamics", br.LossCostModel),
        ("weighted-premium", br.JointModel),
    ],
)
def test_a_model_files_keys_serve_as_they_are(name, model):
    file = tomllib.loads((FILES / f"{name}.toml").read_text(encoding="utf-8"))
    keys = file["data"] | file["model"]
    keys.pop("kind", None)
    twin = model.from_frame(br.load_dataset(keys.pop("dataset")), **keys).mle()
    expected = br.run({"data": file["data"], "model": file["model"], "price": {"levels": []}}, reference_only=True).fit
    pd.testing.assert_frame_equal(twin.summary(), expected.summary(), rtol=1e-9)


def yield_frame():
    model = examples.yields()
    frame = pd.DataFrame(
        {"yield": model.yields, "year": model.times, "region": model.groups, "ha": model.times - 1990.0}
    )
    found = br.YieldModel.from_frame(frame[::-1], weather=model.weather, area="ha")
    latest = frame.groupby("region").ha.max()
    return found, br.YieldModel(frame["yield"], frame.year, frame.region, model.weather, areas=latest)


def weather_frame():
    table = examples.temperatures()
    rows = table.melt(ignore_index=False, value_name="tmean").reset_index()
    keys = vars(examples.FORM) | {"innovations": "normal", "copula": "gaussian", "upwind": {}}
    found = br.WeatherModel.from_frame(rows, temperature="tmean", index="cat", exposure=5.0, **keys)
    book = br.WeatherBook("cat", exposure=5.0)
    given = {"form": examples.FORM, "innovations": "normal", "copula": found.copula, "evidence": found.evidence}
    return found, br.WeatherModel(table, book=book, **given)


def station_frame():
    series = examples.temperatures().iloc[:, 0].rename("temperature")
    found = br.TemperatureModel.from_frame(
        series.reset_index(), ar=1, harmonics=1, variance_harmonics=1, innovations="normal"
    )
    return found, br.TemperatureModel(series, form=examples.FORM, innovations="normal")


UNIFORMS = pd.DataFrame(np.random.default_rng(0).random((40, 3)), columns=list("abc"))
PAIRS = {
    "events": lambda: (br.EventModel.from_frame(DANISH.rename(columns=str.title), threshold=10), examples.danish()),
    "frequency": lambda: (
        br.FrequencyModel.from_frame(TYPHOONS, counts="typhoons", exposure="price", frequency="negative_binomial"),
        br.FrequencyModel(TYPHOONS.typhoons, times=TYPHOONS.year, exposure=TYPHOONS.price, family="negative_binomial"),
    ),
    "severity": lambda: (
        br.SeverityModel.from_frame(DANISH, severity="lognormal", truncation=1),
        br.SeverityModel(DANISH.loss, family="lognormal", truncation=1),
    ),
    "records": lambda: (br.RecordModel.from_frame(US), br.RecordModel(US.loss, US.year)),
    "dynamics": lambda: (
        br.DynamicsModel.from_frame(TYPHOONS, counts="typhoons", covariates=["price"], frequency={"lags": 2}),
        br.DynamicsModel(TYPHOONS.typhoons, TYPHOONS.year, outcome="counts", lags=2, covariates=TYPHOONS[["price"]]),
    ),
    "copula": lambda: (
        br.CopulaModel.from_frame(UNIFORMS, uniforms=["a", "c"], copula="gaussian"),
        br.CopulaModel(UNIFORMS[["a", "c"]], "gaussian"),
    ),
    "yields": yield_frame,
    "station": station_frame,
    "weather": weather_frame,
}


@pytest.mark.parametrize("name", PAIRS)
def test_it_is_the_constructors_model(name):
    found, expected = PAIRS[name]()
    assert holds(found.mle(), expected.mle())


@pytest.mark.parametrize(
    ("frame", "keys", "message"),
    [
        (DANISH, {"treshold": 10}, "Did you mean 'threshold'"),
        (DANISH, {"loss": "paid"}, "'paid'.*The columns are 'date', 'loss'"),
        (DANISH.rename(columns={"loss": "paid"}), {}, "Name the column of loss"),
        (DANISH[["loss"]], {}, "Name the column of time"),
        (DANISH, {"loss": "loss", "losses": "loss"}, "Keep one"),
        (DANISH, {"exposure": "loss"}, "exposure differs"),
        (DANISH.to_numpy(), {}, "takes a pandas DataFrame"),
    ],
)
def test_mistakes_are_named(frame, keys, message):
    with pytest.raises(br.InputError, match=message):
        br.EventModel.from_frame(frame, **keys)


def test_both_fits_are_read_alike(danish_fit):
    assert danish_fit["shape"].dims == ("chain", "draw") and isinstance(danish_fit.twin["shape"], float)
    assert danish_fit.twin.twin is danish_fit.twin
    for fit in (danish_fit, danish_fit.twin):
        with pytest.raises(br.InputError, match="Did you mean 'shape'"):
            fit["shap"]

"""The default's tail leans towards the Pareto, and says how far that moved the price. All the lists are simulated."""

from dataclasses import replace
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lists import calm, claims, expected, true_cost
from scipy import special, stats

import bayesrisk as br
from bayesrisk.laws import GPD, Compound, Poisson

STEADY_SHAPE = br.Prior("Normal", mu=0, sigma=0.7)
FEW = claims(2)
HILL = np.log(FEW.loss).mean()


def listed(law, count):
    return pd.DataFrame(
        {"year": 2010 + np.arange(count) * 10 // count, "loss": law.ppf(calm(np.random.default_rng(0), count))}
    )


def model(rows=FEW, **keys):
    return br.EventModel.from_frame(rows, **{"threshold": 1} | keys)


class TestThePrior:
    @given(st.floats(1e-6, 1e9))
    @settings(max_examples=10)
    def test_is_centred_on_the_paretos_shape_in_any_unit(self, unit):
        prior = model(FEW.assign(loss=unit * FEW.loss), threshold=unit).all_priors["shape"]
        assert dict(prior) == pytest.approx({"dist": "Normal", "mu": HILL, "sigma": 0.7})

    def test_allows_for_limits_and_reporting_thresholds(self):
        rows = listed(stats.pareto(1 / 0.6), 4000)
        floors = {year: 1.0 if year < 2015 else 1.5 for year in range(2010, 2020)}
        rows = rows[rows.loss > rows.year.map(floors)].assign(loss=lambda seen: seen.loss.clip(upper=4))
        assert model(rows, truncation=floors, limit=4).all_priors["shape"]["mu"] == pytest.approx(0.6, abs=0.01)

    @pytest.mark.parametrize("named", [{"drift": False}, {"frequency": "poisson"}, {"trend": True}])
    def test_of_a_steady_model_is_its_own_and_its_twin_is_maximum_likelihood(self, named):
        steady = model(**named)
        assert steady.all_priors["shape"] == STEADY_SHAPE
        assert steady.mle()["shape"] == pytest.approx(stats.genpareto.fit(FEW.loss, floc=1)[0], abs=1e-3)

    @pytest.mark.parametrize("threshold", [0, 1e-9, 0.01])
    def test_is_the_steady_one_near_a_threshold_of_zero(self, threshold):
        assert model(listed(stats.expon(), 20), threshold=threshold).all_priors["shape"] == STEADY_SHAPE

    def test_is_that_of_groups_splices_and_faint_views_too(self):
        assert model(FEW.assign(cedant=list("ab") * 10), group="cedant").all_priors["collective_shape"]["mu"] == (
            pytest.approx(HILL)
        )
        viewed = model(view=Compound(Poisson(2), GPD(0.1, 1, 1)), view_years=1e-9)
        assert viewed.all_priors["shape"]["mu"] == pytest.approx(HILL)
        spliced = model(claims(6), severity="spliced", threshold=2)
        assert spliced.all_priors["shape"] == model(claims(6), threshold=2).all_priors["shape"] != STEADY_SHAPE

    def test_is_overruled_by_a_bounded_tail(self):
        law = stats.genpareto(-0.3, 1)
        fit = model(listed(law, 200)).sample()
        assert np.quantile(fit["shape"], 0.99) < 0 and not fit.diagnostics.problems
        assert br.price(fit, "2 xs 2").get("mean", cover="2 xs 2").predictive == pytest.approx(
            true_cost(20, 2, 2, law), rel=0.1
        )


class TestTheTwin:
    @pytest.mark.parametrize("centre", [None, -0.2])
    def test_has_the_posteriors_medians(self, centre):
        priors = {} if centre is None else {"shape": br.Prior("Normal", mu=centre, sigma=0.7)}
        twin = model(priors=priors).mle()
        shape, scale = np.meshgrid(np.linspace(-1, 3.5, 500), np.geomspace(0.1, 10, 500))
        logs = stats.genpareto.logpdf(FEW.loss.to_numpy()[:, None, None], shape, 1, scale).sum(axis=0)
        logs += stats.norm.logpdf(shape, centre or HILL, 0.7)
        logs += stats.norm.logpdf(np.log(scale), np.log(np.median(FEW.loss - 1)), 1.5)
        weights = special.softmax(logs)
        medians = [np.quantile(each, 0.5, weights=weights, method="inverted_cdf").item() for each in (shape, scale)]
        assert (twin["shape"], twin["scale"]) == pytest.approx(medians, abs=0.01)
        of_sizes = stats.genpareto.logpdf(FEW.loss, twin["shape"], 1, twin["scale"]).sum()
        assert twin.log_likelihood == pytest.approx(of_sizes + twin.model.log_likelihood(twin.values)["counts"].sum())

    def test_has_the_profile_interval_of_the_likelihood_alone(self):
        assert model().mle().interval("shape") == pytest.approx(model(drift=False).mle().interval("shape"), abs=1e-4)

    @pytest.mark.parametrize(
        ("name", "keys"),
        [
            ("shape", {"size_drift": False}),
            ("shape", {"severity": "spliced", "threshold": 2}),
            ("shape", {"severity": "spliced", "threshold": 2, "censored": np.arange(60) % 9 == 0}),
            ("shape", {"severity": "spliced", "threshold": 2, "inflation": -0.15}),
            ("shape", {"view": Compound(Poisson(6), GPD(0.4, 1, 1)), "view_years": 1}),
            ("collective_shape", {"group": "cedant"}),
        ],
    )
    def test_follows_a_firm_prior_under_every_wrapper(self, name, keys):
        rows = claims(6).assign(cedant=list("abc") * 20)
        twin = model(rows, priors={name: br.Prior("Normal", mu=0.9, sigma=0.01)}, **keys).mle()
        assert twin[name] == pytest.approx(0.9, abs=0.005)

    @pytest.mark.parametrize(("rate", "most"), [(30, 1.07), (300, 1.02)])
    def test_is_a_little_dear_on_a_calm_list_and_the_less_the_longer_that_is(self, rate, most):
        assert 1 < expected(model(claims(rate)).mle(), "5 xs 5") / true_cost(rate, 5, 5) < most

    def test_is_near_the_predictive_price_on_the_norwegian_fires(self, external):
        fires = external("norwegian_fire")
        for last in (1980, 1986, 1992):
            fit = br.EventModel.from_frame(fires[fires.year <= last], loss="loss_2012", accept=["pile_up"]).sample()
            found = br.price(fit, "40000 xs 20000", levels=[]).get("mean", cover="40000 xs 20000")
            assert found.reference == pytest.approx(found.predictive, rel=0.15)


class TestAHeapOfRoundAmounts:
    """The losses from 350 to 550 are guessed as 500, but for one of 495."""

    law = stats.pareto(1 / 0.6, scale=100)
    exact = listed(law, 1200)
    rows = exact.assign(loss=exact.loss.mask(exact.loss.between(350, 550), 500))
    rows.loc[rows.loss.eq(500).idxmax(), "loss"] = 495
    keys = MappingProxyType({"threshold": None, "truncation": 100, "accept": ["pile_up", "repeated_rows"]})

    def test_lies_below_the_tail_and_still_counts(self):
        twin = model(self.rows, **self.keys).mle()
        assert twin.model.severity_model.threshold_used == 500
        assert any("many losses are just that amount" in note for note in twin.remarks)
        assert expected(twin, "4000 xs 2000") == pytest.approx(true_cost(120, 4000, 2000, self.law), rel=0.2)
        below_heap = model(self.rows, **self.keys | {"threshold": 495}).mle()
        assert expected(below_heap, "4000 xs 2000") > 2 * true_cost(120, 4000, 2000, self.law)
        assert twin.forecast().frequency.mean().item() == pytest.approx(120, rel=0.03)

    @pytest.mark.parametrize("named", [{"small_losses": False}, {"drift": False}])
    def test_stays_in_the_tail_of_a_model_that_is_named(self, named):
        assert model(self.rows, **named, **self.keys).severity_model.threshold_used < 500

    def test_lies_below_the_threshold_that_init_suggests(self, cli, tmp_path):
        self.rows.query("loss != 495").to_csv(tmp_path / "losses.csv", index=False)
        cli("init", tmp_path / "losses.csv")
        assert "\nthreshold = 500 " in (tmp_path / "losses.toml").read_text()


class TestPriorEffects:
    @pytest.mark.parametrize("keys", [{}, {"threshold": [1, 1.5]}, {"group": "cedant"}])
    def test_lead_from_the_steady_price_to_the_quoted_one(self, keys):
        default = model(claims(4).assign(cedant=list("ab") * 20), **keys)
        fit = default.sample(draws=300)
        row = br.explore.prior_effects(fit, "5 xs 5").set_index("cover").loc["5 xs 5"]
        quoted = br.price(fit, "5 xs 5", levels=[]).get("mean", cover="5 xs 5")
        assert row.steady == pytest.approx(expected(replace(default, drift=False).mle(), "5 xs 5"))
        assert row.expected_loss == pytest.approx(quoted.predictive) == row.drop("expected_loss").sum()
        assert row.uncertainty == pytest.approx(quoted.predictive - quoted.reference)
        assert row.trend_prior > 0 and row.tail_prior > 0

    def test_put_each_move_under_its_cause(self):
        twin = model().mle()
        row = br.explore.prior_effects(twin, "5 xs 5").iloc[-1]
        with_tail = true_cost(2, 5, 5, stats.genpareto(twin["shape"], 1, twin["scale"]))
        assert row.steady + row.tail_prior == pytest.approx(with_tail, rel=1e-3)
        assert row.drift + row.trend_prior == pytest.approx(
            with_tail * (twin["next_count"] / 2 - 1), abs=1e-3 * with_tail
        )

    def test_are_nothing_beside_a_view_that_is_certain(self):
        twin = model(view=Compound(Poisson(2), GPD(0.8, 1, 1)), view_years=1e5).mle()
        row = br.explore.prior_effects(twin, "5 xs 5").iloc[-1]
        assert [row.tail_prior, row.drift, row.trend_prior] == pytest.approx([0, 0, 0], abs=1e-3 * row.steady)

    def test_are_left_out_of_the_report_on_an_earlier_releases_fit(self, tmp_path):
        earlier = br.load(Path(__file__).parents[1] / "data" / "format-1-drift.nc")
        br.write_report(earlier.twin, tmp_path / "out", "50 xs 50")
        assert earlier.model.drift and "How far the priors" not in (tmp_path / "out" / "report.html").read_text()

    def test_need_drift(self):
        with pytest.raises(br.InputError, match="use prior_sensitivity"):
            br.explore.prior_effects(model(drift=False).mle())


def test_a_saved_average_keeps_its_members_priors_when_the_defaults_change(tmp_path, monkeypatch):
    twin = model(claims(4), threshold=[1, 1.5]).mle()
    br.save(twin, tmp_path / "fit.nc")
    monkeypatch.setattr("bayesrisk.models.severity.tails.pareto_centre", lambda _: -3.0)
    for loaded, member in zip(br.load(tmp_path / "fit.nc").model.members, twin.model.members, strict=True):
        assert loaded.all_priors == member.all_priors


def test_init_asks_first_for_an_index_and_an_exposure_in_keys_that_work(cli, tmp_path):
    FEW.to_csv(tmp_path / "losses.csv", index=False)
    years = np.arange(2015, 2026)
    for name in ("index", "exposure"):
        pd.DataFrame({"year": years, name: 1.05 ** (years - 2015)}).to_csv(tmp_path / f"{name}.csv", index=False)
    assert "give a price index and each year's exposure" in cli("init", tmp_path / "losses.csv")[1]
    text = (tmp_path / "losses.toml").read_text()
    offered = [line.split()[1] for line in text[text.index("[data]") :].splitlines() if line.split()[2:3] == ["="]]
    assert offered[:4] == ["index", "inflation", "exposure", "exposure_in_money"]
    for key in ("index", "exposure", "exposure_in_money"):
        text = text.replace(f"# {key} =", f"{key} =")
    (tmp_path / "losses.toml").write_text(text)
    fitted = br.run(tmp_path / "losses.toml", reference_only=True).fit.model
    assert fitted.index is not None and fitted.exposure is not None

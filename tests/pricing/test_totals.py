"""Totals of independent segments, and exceedance curves, against simulation and published values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesrisk as br
from bayesrisk import Cover, Forecast
from bayesrisk.laws import GPD, Beta, Binomial, Compound, Discrete, Gamma, LogNormal, NegativeBinomial, Poisson
from bayesrisk.laws.derived import capped
from bayesrisk.laws.mixtures import Mixed
from bayesrisk.laws.years import YearTable

YEARS = 2_000_000
DRAWN = np.random.default_rng(0).lognormal(0, 0.2, (3, 2, 40))
FIRE = Compound(Poisson(2 * DRAWN[0]), capped(GPD(0.3, 4 * DRAWN[1], 5), 120))
BOOKS = {
    "poisson": {"fire": FIRE, "motor": Compound(Poisson(3 * DRAWN[2]), LogNormal(1.5, 0.8))},
    "overdispersed": {"fire": FIRE, "wind": Compound(NegativeBinomial(1.5, 0.6 * DRAWN[2]), GPD(0.1, 9))},
    "kinds": {
        "fire": FIRE,
        "crop": Gamma(2, 12 * DRAWN[2]),
        "quake": Compound(Poisson(0.3), Discrete([11.3, 47.9, 83.1], [5, 2, 1])),
        "flood": YearTable.of(np.arange(400) % 300, np.geomspace(8, 61, 400), np.linspace(0.0005, 0.0015, 300)),
    },
}


def simulated(book, pays=lambda losses: losses):
    """Each segment's yearly payments. A year has one draw, the same for every segment."""
    rng, years = np.random.default_rng(1), []
    for name, loss in book.forecasts():
        if name is not None:
            size = (YEARS // int(np.prod(loss.batch_shape)),)
            place, sizes = loss.claims(rng, size) if isinstance(loss, Compound) else (None, loss.sample(rng, size))
            years.append(pays(sizes).ravel() if place is None else np.bincount(place, pays(sizes), YEARS))
    return np.array(years)


@pytest.mark.parametrize("name", BOOKS)
def test_a_total_agrees_with_simulation(name):
    book, covers = Forecast.total(BOOKS[name]), [Cover("30 xs 10", name="xl"), Cover(aggregate="60 xs 70", name="sl")]
    quote = br.price(book, covers, levels=0.98)
    for cover, each in (("gross", simulated(book)), ("xl", simulated(book, lambda x: np.clip(x - 10, 0, 30)))):
        total = each.sum(axis=0)
        worst = np.argsort(total)[-YEARS // 50 :]
        found = [quote.get(measure, cover=cover).predictive for measure in ("mean", "sd", "var", "es")]
        assert found == pytest.approx([total.mean(), total.std(), total[worst[0]], total[worst].mean()], rel=0.005)
        shares = quote.allocation[quote.allocation.cover == cover]
        assert shares.share.to_numpy() == pytest.approx(each[:, worst].mean(axis=1) / total[worst].mean(), abs=0.005)
        assert shares.allocated.sum() == pytest.approx(found[-1])
        benefit = quote.diversification.set_index(["cover", "measure"]).benefit[cover, "es"]
        assert benefit == pytest.approx(shares.alone.sum() - found[-1]) and benefit > 0
        if cover == "gross":
            stop_loss = np.clip(total - 70, 0, 60)
            error = max(0.005 * stop_loss.mean(), 3 * stop_loss.std() / np.sqrt(YEARS))
            assert quote.get("mean", cover="sl").predictive == pytest.approx(stop_loss.mean(), abs=error)
    assert set(quote.allocation.cover) == {"gross", "xl"} and "independent" in quote.notes[0]


def pareto_class(expected, alpha, limit, attachment):
    sizes = GPD(1 / alpha, attachment / alpha, attachment)
    return Compound(Poisson(expected / sizes.survival_integral(attachment, attachment + limit)), sizes)


@pytest.mark.parametrize(
    ("limit", "attachment", "classes", "aggregate", "cost"),
    [
        (160, 40, [(360, 0.9), (90, 0.95)], "unlimited xs 360", 141.80),
        (700, 300, [(200, 1.5), (280, 1.3), (420, 1.1)], "2800 xs 0", 894.88),
        (400, 100, [(350, 1.1)], "350 xs 350", 350 - 256.876),
    ],
)
def test_bear_and_nemlicks_classes_under_annual_terms(limit, attachment, classes, aggregate, cost):
    book = Forecast.total({str(one): pareto_class(*one, limit, attachment) for one in classes})
    quote = br.price(book, Cover(f"{limit} xs {attachment}", aggregate=aggregate, name="xl"))
    assert quote.get("mean", cover="xl").reference == pytest.approx(cost, rel=5e-4)


def test_the_esscher_premium_of_a_total_is_the_sum_of_its_parts():
    book = Forecast.total({"a": Compound(NegativeBinomial(2, 0.5), Gamma(2, 1)), "b": Gamma(3, 2)})
    premiums = br.price(book, premiums=br.Esscher(0.05)).table.query("measure == 'premium'").reference.tolist()
    assert premiums[1:] == pytest.approx([6 / 0.9, sum(premiums[:2])], rel=1e-3)


def test_a_layer_on_yearly_figures_is_on_their_sum():
    book = Forecast.total({"wheat": Gamma(2, 0.03), "corn": Gamma(3, 0.01)}, liability={"wheat": 100, "corn": 300})
    quote, exact = (br.price(subject, "10 xs 20") for subject in (book, Gamma(5, 3)))
    whole = quote.table[quote.table.group.isna()]
    assert whole.reference.to_numpy() == pytest.approx(exact.table.reference.to_numpy(), rel=2e-3)
    assert quote.allocation.share.tolist() == pytest.approx([0.4, 0.6], abs=1e-3)
    assert quote.exceedance.reference.to_numpy() == pytest.approx(exact.exceedance.reference.to_numpy(), rel=2e-3)


def test_reinstatements_see_a_yearly_figure_as_one_loss_among_the_events():
    book = Forecast.total({"fire": Compound(Poisson(2), GPD(0, 30)), "crop": Gamma(2, 25)})
    quote = br.price(book, [Cover("50 xs 50", reinstatements=[0] * 20, name="xl"), Cover("50 xs 50", name="free")])
    assert quote.get("mean", cover="xl").reference == pytest.approx(quote.get("mean", cover="free").reference, 1e-3)


def test_one_fit_added_to_itself_is_taken_as_two_independent_ones():
    rates = np.random.default_rng(0).gamma(2, 1, (4, 500))
    one = Compound(Poisson(rates), Discrete([1.0]))
    assert np.var(Forecast.total({"a": one, "b": one}).law.mean()) == pytest.approx(2 * rates.var(), rel=0.1)


def test_an_infinite_es_is_not_shared_out():
    book = Forecast.total({"wild": Compound(Poisson(1), GPD(1.2, 1)), "tame": Compound(Poisson(1), GPD(0, 1))})
    quote = br.price(book, "5 xs 1")
    assert quote.get("es", 0.99).reference == np.inf and np.isfinite(quote.get("var", 0.99).reference)
    assert quote.allocation.share.isna().tolist() == [True, True, False, False]


@given(st.floats(-0.4, 0.95), st.floats(0.01, 100), st.floats(0, 1000), st.floats(0.01, 0.99))
def test_a_table_of_a_mixture_prices_as_the_mixture(shape, scale, threshold, share):
    exact = Mixed((GPD(shape, scale, threshold), capped(LogNormal(3, 1), 150)), [share, 1 - share])
    table, points = exact.as_table(), exact.isf(np.array([0.9, 0.5, 0.1, 1e-2, 1e-3]))
    assert table.limited_moment(points, 2) == pytest.approx(exact.limited_moment(points, 2), rel=1e-3)
    assert table.stop_loss(points[:3]) == pytest.approx(exact.stop_loss(points[:3]), rel=1e-3, abs=1e-4 * scale)
    assert table.isf(np.array([0.9, 0.5, 0.1, 1e-2, 1e-3])) == pytest.approx(points, rel=2e-3)
    assert np.isinf(table.variance()) == (shape >= 0.5)


@pytest.mark.parametrize("name", BOOKS)
def test_oep_and_aep_agree_with_simulation(name):
    book = Forecast.total(BOOKS[name])
    year, losses = book.law.claims(np.random.default_rng(2), (YEARS // 80,))
    np.maximum.at(largest := np.zeros(YEARS), year, losses)
    expected = [np.quantile(each, [0.5, 0.96]) for each in (largest, np.bincount(year, losses, YEARS))]
    curves = br.price(book, return_periods=[25, 2, 0.5]).exceedance
    assert list(zip(curves.curve, curves.return_period, strict=True)) == [
        (c, t) for c in ("oep", "aep") for t in (2, 25)
    ]
    assert curves.predictive.to_numpy() == pytest.approx(np.ravel(expected), rel=0.005)
    assert (curves.lower <= curves["median"]).all() and (curves.lower < curves.upper).any()


def test_what_annual_terms_leave_of_overdispersed_segments_is_near_their_own_simulation():
    book, cover = Forecast.total(BOOKS["overdispersed"]), Cover("5 xs 9", reinstatements=[1])
    gross, in_layer = sum(simulated(book)), sum(simulated(book, lambda losses: np.clip(losses - 9, 0, 5)))
    found = br.price(book, cover, net=True, levels=[0.95]).get("var", 0.95, cover="retained")
    assert found.predictive == pytest.approx(np.quantile(gross - np.minimum(in_layer, 10), 0.95), rel=0.02)


def test_the_oep_is_not_the_loss_exceeded_at_that_rate():
    curves = br.price(Compound(Poisson(0.15), GPD(0, 1)), return_periods=[5, 10]).exceedance
    assert curves.reference[:2].tolist() == pytest.approx([0, -np.log(-np.log(0.9) / 0.15)])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Forecast.total([FIRE]), "segments by name"),
        (lambda: Forecast.total({"a": Beta(1, 2)}, liability={"b": 1}), "Correct it for b"),
        (lambda: br.price(FIRE, return_periods=[-1]), "positive numbers of years"),
        (
            lambda: br.price(
                Forecast.total({"fire": FIRE, "few": Compound(Binomial(3, 0.5), GPD(0, 9))}),
                Cover("5 xs 9", reinstatements=[1]),
                net=True,
            ),
            "without net",
        ),
    ],
)
def test_impossible_totals_are_refused(make, message):
    with pytest.raises(br.InputError, match=message):
        make()


def test_a_books_law_of_sizes_can_be_saved_as_a_known_severity(tmp_path):
    sizes = Mixed((GPD(0.1, 1), GPD(0.2, 3)), [0.25, 0.75])
    br.save(br.EventModel(counts=[3, 4, 2, 5], severity=sizes).mle(), tmp_path / "fit.nc")
    assert br.price(br.load(tmp_path / "fit.nc")).get("mean").reference == pytest.approx(3.5 * sizes.mean())

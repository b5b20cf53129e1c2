"""The values of Lai and Wu that reproduce, and the corrections of those that do not. Money is in USD million."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayesrisk as br
from bayesrisk.laws import GPD, Compound, LogNormal, Poisson
from bayesrisk.models.events.goodness import chi_square, goodman_kruskal

TAIL, BODY = GPD(0.4625, 132_349 / 30_000, 0.96), LogNormal(10.079 - np.log(30_000), 2.37)
COUNTS = br.load_dataset("taiwan_rice_typhoons").typhoons
TABLE_2 = "1000000000 1000000110 1011011020 0122002101 1100311011 0101010102 0100000000 0000100000"


def test_table_2():
    result = goodman_kruskal([list(map(int, row)) for row in TABLE_2.split()])
    assert (result.statistic, result.p_value) == pytest.approx((0.0703125, 0.66491202))
    assert (result.details["concordant"], result.details["discordant"]) == (274, 238)


@pytest.mark.parametrize(
    ("settings", "observed", "statistic"),
    [
        ({}, [4, 7, 9, 9, 8], 1.47200107),
        *(
            ({"family": "binomial", "trials": n}, [11, 9, 9, 8], value)
            for n, value in ((7, 0.523462219), (8, 0.209276341), (9, 0.107512621))
        ),
    ],
)
def test_table_3(settings, observed, statistic):
    model = br.FrequencyModel(COUNTS, **settings)
    result = chi_square(model)
    assert (model.mle()["rate"], COUNTS.var()) == pytest.approx((3.324, 2.281), abs=5e-4)
    assert (result.details["cells"].observed.tolist(), result.statistic) == (observed, pytest.approx(statistic))
    # One parameter is estimated; the paper also counts the binomial's trials.
    assert result.p_value == pytest.approx(stats.chi2.sf(statistic, len(observed) - 2))


def test_table_6():
    table = br.claim_risk(TAIL, levels=[0.9, 0.95, 0.99], tail_share=56 / 123).table
    assert table.reference.tolist() == pytest.approx(
        [10.6497498, 17.9166975, 47.1968396, 27.1951315, 40.7150342, 95.1897171]
    )


def test_table_7():
    assert (BODY.mean(), TAIL.mean()) == pytest.approx((13.1773222, 9.16768992))
    assert (BODY.variance(), TAIL.variance()) == pytest.approx((47584.0147, 898.215652))
    first, second = (br.price(Compound(Poisson(3.3), law)) for law in (BODY, TAIL))
    assert [quote.get("mean").reference for quote in (first, second)] == pytest.approx([43.4851634, 30.2533767])
    assert [quote.get("sd").reference ** 2 for quote in (first, second)] == pytest.approx([157600.266, 3241.46523])


def test_the_shipped_model_has_the_corrected_annual_loss():
    result = br.run("taiwan-rice", reference_only=True)
    assert result.quote.get("mean").reference == pytest.approx(14.37, abs=0.005)
    assert result.fit.forecast().severity.sf(6) == pytest.approx(0.181948, rel=1e-5)
    assert BODY.sf(100_000 / 30_000) == pytest.approx(0.27257892)


def test_a_trend_in_sorted_counts_without_years_is_doubted():
    def verdict(model):
        return next(check.message for check in model.mle().checks if check.code == "count_trend")

    model = br.run("taiwan-rice", reference_only=True).fit.model
    assert "if they were sorted" in verdict(model)
    assert "rises" in (swapped := verdict(replace(model, counts=[3, *COUNTS[1:]]))) and "sorted" not in swapped

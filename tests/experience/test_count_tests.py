import numpy as np
import pytest

from bayesrisk.experience.count_tests import Counts


@pytest.mark.parametrize("counts", [[3, 5, 4, 9, 12], [0] * 5, [7], [1000] + [0] * 39, [0] * 39 + [1000]])
def test_the_trend_solves_its_penalised_likelihood_equations(counts):
    years = np.arange(len(counts))
    slope, means = Counts(years, np.array(counts), np.ones(len(counts))).line()
    assert means.sum() == pytest.approx(sum(counts))
    assert (counts - means) @ (years - years.mean()) == pytest.approx(slope, abs=1e-8)

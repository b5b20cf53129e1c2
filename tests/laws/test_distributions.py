"""The PyMC distributions against SciPy and mpmath."""

import subprocess
import sys

import mpmath
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc import testing
from pymc.logprob.utils import ParameterValueError
from pytensor.compile import Mode
from scipy import optimize, special, stats

import bayesrisk as br
from bayesrisk.distributions import GEV, GPD, ErlangMixture, Frechet
from bayesrisk.models.severity import densities

QUICK = Mode("py", None)
W, SHAPES = [0.5, 0.3, 0.2], [1, 4, 30]
FUNCTIONS = {"logpdf": pm.logp, "logcdf": pm.logcdf, "logsf": pm.logccdf}


class ScipyErlangs:
    """The mixture, from SciPy's components."""

    def __init__(self, theta, w=W, shapes=SHAPES):
        self.w = w
        self.parts = stats.gamma(shapes, scale=theta)

    def _mixed(self, function, x):
        return special.logsumexp(function(np.asarray(x)[..., None]), b=self.w, axis=-1)

    def logpdf(self, x):
        return self._mixed(self.parts.logpdf, x)

    def logcdf(self, x):
        return self._mixed(self.parts.logcdf, x)

    def logsf(self, x):
        return self._mixed(self.parts.logsf, x)

    def cdf(self, x):
        return np.exp(self.logcdf(x))

    def ppf(self, level):
        return optimize.brentq(lambda x: self.cdf(x) - level, 0, 1e5, xtol=1e-13)


class Erlangs:
    """The mixture with its vectors fixed, so that it takes scalars like the others."""

    @staticmethod
    def dist(theta, **options):
        return ErlangMixture.dist(W, SHAPES, theta, **options)


IN_SCIPY = {
    GPD: lambda xi, sigma, mu: stats.genpareto(xi, mu, sigma),
    GEV: lambda xi, sigma, mu: stats.genextreme(-xi, mu, sigma),
    Frechet: lambda alpha, sigma: stats.invweibull(alpha, 0, sigma),
    Erlangs: ScipyErlangs,
}
SHAPE = testing.Domain([-np.inf, -0.7, -1e-7, 0, 0.4, np.inf])
POSITIVE = testing.Domain([0, 0.8, 2.5, np.inf])
LOCATION = testing.Domain([-np.inf, -0.5, np.inf])
REAL_VALUES = testing.Domain([-np.inf, -2.6, 0.01, 6, np.inf])
POSITIVE_VALUES = testing.Domain([0, 0.2, 1, 70, np.inf])  # nearer zero, SciPy's Fréchet density underflows
DOMAINS = {
    GPD: (REAL_VALUES, {"xi": SHAPE, "sigma": POSITIVE, "mu": LOCATION}),
    GEV: (REAL_VALUES, {"xi": SHAPE, "sigma": POSITIVE, "mu": LOCATION}),
    Frechet: (POSITIVE_VALUES, {"alpha": POSITIVE, "sigma": POSITIVE}),
    Erlangs: (POSITIVE_VALUES, {"theta": POSITIVE}),
}
EXAMPLES = {GPD: (0.3, 2.0, 1.0), GEV: (-0.2, 2.0, 3.0), Frechet: (1.5, 2.0), Erlangs: (0.5,)}

each_family = pytest.mark.parametrize("family", IN_SCIPY, ids=lambda family: family.__name__)
# PyTensor's rewrites and Numba's reordering of sums can undo a formula's care, so the edges run both ways.
each_mode = pytest.mark.parametrize("mode", [QUICK, pytest.param("NUMBA", marks=pytest.mark.slow)], ids=["py", "numba"])


@pytest.fixture(autouse=True)
def uncompiled_unless_slow(request):
    flags = {} if request.node.get_closest_marker("slow") else {"mode": QUICK, "cxx": ""}
    with pytensor.config.change_flags(**flags), np.errstate(all="ignore"):
        yield


@each_family
def test_pymcs_own_checks_pass_against_scipy(family):
    values, parameters = DOMAINS[family]

    def in_scipy(method):
        return lambda value, **given: getattr(IN_SCIPY[family](**given), method)(value)

    testing.check_logp(family, values, parameters, in_scipy("logpdf"))
    testing.check_logcdf(family, values, parameters, in_scipy("logcdf"))
    testing.check_logccdf(family, values, parameters, in_scipy("logsf"))
    testing.check_icdf(family, parameters, lambda q, **given: IN_SCIPY[family](**given).ppf(q))


@pytest.mark.parametrize(
    ("family", "parameters"),
    [*EXAMPLES.items(), (GPD, (-0.5, 2, 1)), (GPD, (0, 2, 1)), (GEV, (0.5, 2, 3)), (GEV, (0, 2, 3))],
)
def test_the_quantiles_at_zero_and_one_are_the_ends_of_the_support(family, parameters):
    ends = (0, np.inf) if family is Erlangs else IN_SCIPY[family](*parameters).support()
    assert pm.icdf(family.dist(*parameters), [0, 1]).eval() == pytest.approx(ends)


@each_family
def test_draws_follow_the_law_with_and_without_truncation(family):
    law = IN_SCIPY[family](*EXAMPLES[family])
    draws = pm.draw(family.dist(*EXAMPLES[family], size=5000), random_seed=0)
    assert stats.kstest(draws, law.cdf).pvalue > 1e-3
    draws = pm.draw(pm.Truncated.dist(family.dist(*EXAMPLES[family]), 2, 6, size=500), random_seed=0)
    assert stats.kstest(law.cdf(draws), stats.uniform(law.cdf(2), law.cdf(6) - law.cdf(2)).cdf).pvalue > 1e-3


@each_family
def test_censoring_and_truncation_match_scipy(family):
    law = IN_SCIPY[family](*EXAMPLES[family])
    variable = family.dist(*EXAMPLES[family])
    censored = pm.logp(pm.Censored.dist(variable, 2, 6), [2, 3, 6]).eval()
    assert censored == pytest.approx([law.logcdf(2), law.logpdf(3), law.logsf(6)], rel=1e-12)
    above = pm.logp(pm.Truncated.dist(variable, lower=2), [1.5, 3]).eval()
    assert above == pytest.approx([-np.inf, law.logpdf(3) - law.logsf(2)], rel=1e-12)


@pytest.mark.parametrize(
    ("family", "parameters", "lower"),
    [(GPD, (0, 1, 0), 90), (GEV, (0, 1, 0), 90), (Frechet, (9, 1), 1e4), (Erlangs, (1,), 200)],
)
def test_truncation_to_a_range_far_in_the_tail_keeps_its_digits(family, parameters, lower):
    law = IN_SCIPY[family](*parameters)
    log_mass = np.log(np.exp(law.logsf(lower)) - np.exp(law.logsf(lower + 2)))
    found = pm.logp(pm.Truncated.dist(family.dist(*parameters), lower, lower + 2), lower + 1).eval()
    assert found == pytest.approx(law.logpdf(lower + 1) - log_mass, abs=1e-9)


def exact_logs(family, x, *parameters):
    """The log-density, log-CDF and log-survival inside the support, from their definitions."""
    if family is Erlangs:
        (theta,) = parameters
        z = x / theta
        parts = [
            [
                z ** (k - 1) * mpmath.exp(-z) / mpmath.gamma(k) / theta,
                mpmath.gammainc(k, 0, z, regularized=True),
                mpmath.exp(-z) * sum(z**n / mpmath.factorial(n) for n in range(k)),
            ]
            for k in SHAPES
        ]
        return [mpmath.log(mpmath.fdot(W, column)) for column in zip(*parts, strict=True)]
    if family is Frechet:
        alpha, sigma = parameters
        t = (x / sigma) ** -alpha
        slope = alpha * t / x
    else:
        xi, sigma, mu = parameters
        z = (x - mu) / sigma
        t = mpmath.exp(-mpmath.log1p(xi * z) / xi if xi else -z)
        slope = t ** (1 + xi) / sigma
    if family is GPD:
        return [mpmath.log(slope), mpmath.log1p(-t), mpmath.log(t)]
    return [mpmath.log(slope) - t, -t, mpmath.log(-mpmath.expm1(-t))]


def exact_with_slopes(family, point):
    """Each of those, with its central difference in x and in each parameter."""
    with mpmath.workdps(80):
        centre = [mpmath.mpf(value) for value in point]
        columns = [mpmath.matrix(exact_logs(family, *centre))]
        for place, value in enumerate(centre):
            step = mpmath.mpf("1e-30") * (abs(value) or 1)
            up, down = ([*centre[:place], value + move, *centre[place + 1 :]] for move in (step, -step))
            rise = mpmath.matrix(exact_logs(family, *up)) - mpmath.matrix(exact_logs(family, *down))
            columns.append(rise / (2 * step))
        return np.array([[float(entry) for entry in column] for column in columns]).T


NEAR_ZERO = [(4.0, xi, 2.0, 1.0) for xi in (0, 1e-15, -1e-9, 6e-6, 7e-6, -7e-6, 1e-3)]  # the series ends at 6.7e-6
HARD_POINTS = {
    GPD: [*NEAR_ZERO, (1e200, 0.5, 2, 1), (5000, 0, 2, 1), (1e-12, 0.3, 2, 0), (3.999, -0.5, 2, 0)],
    GEV: [*NEAR_ZERO, (1e200, 0.5, 2, 1), (5000, 0, 2, 1), (-60, 0, 2, 1), (-3.99, 0.5, 2, 0), (3.999, -0.5, 2, 0)],
    Frechet: [(1e200, 3, 2), (1e-3, 3, 2), (2, 0.1, 2)],
    Erlangs: [(1e-30, 2), (3, 2), (500, 2), (1e5, 2)],
}
OUTSIDE = {  # each point, and whether it lies above the support
    GPD: [((-9, 0.5, 2, 0), False), ((-1, 0, 2, 0), False), ((4, -0.5, 2, 0), True), ((9, -0.5, 2, 0), True)],
    GEV: [((-4, 0.5, 2, 0), False), ((-9, 0.5, 2, 0), False), ((4, -0.5, 2, 0), True), ((9, -0.5, 2, 0), True)],
    Frechet: [((0, 3, 2), False), ((-1, 3, 2), False)],
    Erlangs: [((-1, 2), False)],
}
EDGES = {GPD: [(0, 0.3, 2, 0)], GEV: [(-5000, 0, 2, 0)], Frechet: [(1e-200, 3, 2)], Erlangs: [(0, 2)]}


@each_mode
@each_family
def test_values_and_gradients_are_right_in_hard_places_and_never_nan_outside(family, mode):
    inputs = [pt.dscalar() for _ in HARD_POINTS[family][0]]
    value, *parameters = inputs
    logs = [function(family.dist(*parameters), value) for function in FUNCTIONS.values()]
    is_on = pt.dscalar()
    rows = [[log, *pt.grad(pt.switch(is_on, log, 0.0), inputs)] for log in logs]
    compiled = pm.compile([is_on, *inputs], [entry for row in rows for entry in row], mode=mode)

    def table(point, is_on=1):
        return np.reshape(compiled(is_on, *point), (3, -1))

    for point in HARD_POINTS[family]:
        np.testing.assert_allclose(table(point), exact_with_slopes(family, point), 1e-9, 1e-14, err_msg=str(point))
    infinite = [((-np.inf, *EXAMPLES[family]), False), ((np.inf, *EXAMPLES[family]), True)]
    for point, is_above in OUTSIDE[family] + infinite:
        assert list(table(point)[:, 0]) == ([-np.inf, 0, -np.inf] if is_above else [-np.inf, -np.inf, 0]), point
    for point in EDGES[family] + [point for point, _ in OUTSIDE[family] + infinite]:
        assert np.isfinite(table(point)[:, 1:]).all(), point
        assert not table(point, is_on=0)[:, 1:].any(), point


@each_mode
@pytest.mark.parametrize("name", ["gpd", "gev"])
def test_a_packaged_density_ignores_an_impossible_loss_that_is_switched_off(name, mode):
    shape, scale = pt.dscalar(), pt.dvector()
    law = densities.gpd(shape, scale) if name == "gpd" else densities.gev(shape, scale, 0.0)
    losses = np.array([1.0, 4.0, 9.0])  # the support ends at 4
    total = pt.switch(losses < 2, law.logpdf(losses) + law.logsf(losses), 0.0).sum()
    slopes = pm.compile([shape, scale], pt.grad(total, [shape, scale]), mode=mode)(-0.5, np.full(3, 2.0))
    logpdf, _, logsf = exact_with_slopes(GPD if name == "gpd" else GEV, (1, -0.5, 2, 0))
    by_shape, by_scale = (logpdf + logsf)[2:4]
    assert np.hstack(slopes) == pytest.approx([by_shape, by_scale, 0, 0], rel=1e-12)


def test_the_packaged_gpd_has_no_density_below_its_threshold():
    law = densities.gpd(0.3, 2.0)
    assert (law.logpdf(-0.5).eval(), law.logsf(-0.5).eval()) == (-np.inf, 0)


@pytest.mark.parametrize("family", [GPD, GEV])
def test_a_point_within_rounding_of_the_end_of_the_support_is_never_nan(family):
    rng = np.random.default_rng(0)
    xi, sigma = -rng.uniform(0.1, 0.9, 5000), rng.lognormal(size=5000)
    logp = pm.logp(family.dist(xi, sigma), np.nextafter(-sigma / xi, 0))
    assert not np.isnan(logp.eval()).any()


@each_family
def test_dims_and_batched_parameters_give_independent_draws_and_a_possible_start(family):
    first, *others = EXAMPLES[family]
    batch = first * np.array([1.0, 1.5, 2.0])
    arguments = (W, SHAPES, batch) if family is Erlangs else (batch, *others)
    with pm.Model(coords={"year": [1, 2], "region": list("abc")}) as model:
        variable = (ErlangMixture if family is Erlangs else family)("x", *arguments, dims=("year", "region"))
    assert np.unique(pm.draw(variable, random_seed=0)).shape == (6,)
    assert np.unique(pm.draw(family.dist(batch, *others), random_seed=0)).shape == (3,)
    laws = [IN_SCIPY[family](one, *others) for one in batch]
    assert pm.logp(variable, 3).eval() == pytest.approx(np.tile([law.logpdf(3) for law in laws], (2, 1)))
    starts = batch * np.dot(W, SHAPES) if family is Erlangs else [law.median() for law in laws]
    testing.assert_support_point_is_expected(model, np.tile(starts, (2, 1)))


@pytest.mark.parametrize("xi", [-0.4, 0.0, 0.4])
@pytest.mark.parametrize(("family", "free_law"), [(GPD, stats.gumbel_l), (GEV, stats.gumbel_r)])
def test_a_latent_variable_has_one_free_law_whatever_its_shape(family, free_law, xi):
    with pm.Model() as model:
        family("x", xi, 2.0, 1.0, shape=3, initval=[1.5, 2.0, 5.0])
    (free,) = model.initial_point().values()
    assert free_law.cdf(free) == pytest.approx(IN_SCIPY[family](xi, 2.0, 1.0).cdf([1.5, 2.0, 5.0]))
    (logp,) = model.logp(sum=False)
    assert logp.eval({model.value_vars[0]: [-3.0, 0.0, 2.0]}) == pytest.approx(free_law.logpdf([-3, 0, 2]))


def test_the_threshold_defaults_to_zero_and_one_tensor_may_be_two_parameters():
    both = pt.dscalar()
    assert pm.logp(GPD.dist(both, both), 3).eval({both: 0.5}) == pytest.approx(stats.genpareto(0.5, 0, 0.5).logpdf(3))


def test_a_model_prints_the_numbers_that_it_was_given():
    with pm.Model():
        assert GPD("loss", 0.5, 2, 10).str_repr() == "loss ~ GPD(0.5, 2, 10)"


@pytest.mark.parametrize("xi", [0.0, 1e-9, 0.3])
def test_the_gradient_of_a_return_level_is_right_at_a_shape_of_zero(xi):
    shape = pt.dscalar()
    slope = pt.grad(pm.icdf(GEV.dist(shape, 2, 1), 0.99), shape).eval({shape: xi})
    rise = stats.genextreme(-xi - 1e-6, 1, 2).ppf(0.99) - stats.genextreme(-xi + 1e-6, 1, 2).ppf(0.99)
    assert slope == pytest.approx(rise / 2e-6, rel=1e-7)


def test_an_erlang_quantile_has_its_gradient_in_the_weights():
    share = pt.dscalar()
    quantile = pm.icdf(ErlangMixture.dist([share, 1 - share], [2, 9], 3), 0.8)
    up, down = (ScipyErlangs(3, [w, 1 - w], [2, 9]).ppf(0.8) for w in (0.4 + 1e-5, 0.4 - 1e-5))
    assert pt.grad(quantile, share).eval({share: 0.4}) == pytest.approx((up - down) / 2e-5, rel=1e-7)


def test_each_row_of_an_erlang_mixture_may_have_its_own_components():
    w, shapes = [[1.0, 0.0], [0.0, 1.0]], [[1, 5000], [2, 400]]
    variable = ErlangMixture.dist(w, shapes, 2)
    law = stats.gamma([1, 400], scale=2)
    assert pm.logp(variable, [0, 700]).eval() == pytest.approx(law.logpdf([0, 700]))
    assert pm.logp(variable, [1e4, 0]).eval() == pytest.approx(law.logpdf([1e4, 0]))
    assert pm.icdf(variable, 1 - 1e-12).eval() == pytest.approx(law.ppf(1 - 1e-12), rel=1e-9)
    draws = pm.draw(ErlangMixture.dist(w, shapes, 2, size=(500, 2)), random_seed=0)
    assert stats.kstest(law.cdf(draws).ravel(), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(("shape", "x"), [(30, 1e-20), (400, 10), (10_000, 7100), (10_000, 7200), (10_000, 3000)])
def test_the_erlang_cdf_does_not_underflow(shape, x):
    exact = float(mpmath.log(mpmath.gammainc(shape, 0, x, regularized=True)))
    assert pm.logcdf(ErlangMixture.dist([1], [shape], 1), x).eval() == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize(
    ("w", "shapes"), [([0.5, 0.6], [1, 2]), ([1.5, -0.5], [1, 2]), ([0.5, 0.5], [0, 2]), ([0.5, 0.5], [1.5, 2])]
)
def test_impossible_erlang_components_are_refused(w, shapes):
    with pytest.raises(ParameterValueError):
        pm.logp(ErlangMixture.dist(w, shapes, 1), 1).eval()


@pytest.mark.parametrize(("w", "shapes", "message"), [(1, 2, "must be vectors"), ([1], [2, 3], "Make them equal")])
def test_erlang_components_must_pair_up(w, shapes, message):
    with pytest.raises(br.InputError, match=message):
        ErlangMixture.dist(w, shapes, 1)


def test_naming_the_namespace_does_not_import_pymc():
    code = "import sys, bayesrisk as br; br.distributions; assert not {'pymc', 'pytensor'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def grid_posterior(log_likelihood, grid):
    """The posterior's mean and SD under a flat prior."""
    weights = special.softmax([log_likelihood(value) for value in grid])
    mean = weights @ grid
    return mean, np.sqrt(weights @ (grid - mean) ** 2)


@pytest.mark.slow
def test_nutpie_finds_the_posteriors_of_censored_truncated_and_latent_variables():
    levels = (np.arange(40) + 0.5) / 40
    excesses = np.minimum(stats.expon.ppf(levels), 2.5)
    maxima = stats.gumbel_r.ppf(0.4 + 0.6 * levels)
    sizes = stats.invweibull(2).ppf(levels)
    with pm.Model():
        pm.Censored("excesses", GPD.dist(pm.Uniform("gpd", -0.35, 1), 1), upper=2.5, observed=excesses)
        pm.Truncated("maxima", GEV.dist(pm.Uniform("gev", -0.2, 1), 1), lower=0.05, observed=maxima)
        Frechet("sizes", pm.Uniform("frechet", 0.5, 5), 1, observed=sizes)
        pm.Truncated("claims", Erlangs.dist(pm.Uniform("erlang", 0.4, 3)), lower=0.1, observed=sizes)
        xi = pm.Normal("xi", 0, 0.2)
        GPD("latent_gpd", xi, 2, 1)
        GEV("latent_gev", xi, 2, 1)
        Frechet("latent_frechet", 3, 2)
        tree = pm.sample(1500, chains=2, cores=1, nuts_sampler="nutpie", random_seed=0, progressbar=False)
    posterior = tree["posterior"].to_dataset().stack(sample=("chain", "draw"))

    def of_excesses(xi):
        return np.where(excesses < 2.5, stats.genpareto.logpdf(excesses, xi), stats.genpareto.logsf(2.5, xi)).sum()

    def truncated(law, values, lower):
        return (law.logpdf(values) - law.logsf(lower)).sum()

    exact = {
        "gpd": grid_posterior(of_excesses, np.linspace(-0.35, 1, 300)),
        "gev": grid_posterior(lambda xi: truncated(stats.genextreme(-xi), maxima, 0.05), np.linspace(-0.2, 1, 300)),
        "frechet": grid_posterior(lambda alpha: stats.invweibull.logpdf(sizes, alpha).sum(), np.linspace(0.5, 5, 300)),
        "erlang": grid_posterior(lambda theta: truncated(ScipyErlangs(theta), sizes, 0.1), np.linspace(0.4, 3, 300)),
    }
    for name, (mean, sd) in exact.items():
        assert float(posterior[name].mean()) == pytest.approx(mean, abs=0.15 * sd), name
        assert float(posterior[name].std()) == pytest.approx(sd, rel=0.15), name
    ranks = [
        stats.genpareto.cdf(posterior["latent_gpd"], posterior["xi"], 1, 2),
        stats.genextreme.cdf(posterior["latent_gev"], -posterior["xi"], 1, 2),
        stats.invweibull.cdf(posterior["latent_frechet"], 3, 0, 2),
    ]
    assert max(stats.kstest(rank, "uniform").statistic for rank in ranks) < 0.06

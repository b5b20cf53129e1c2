"""Priors that are given as PyMC distributions."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.compile import Mode

import bayesrisk as br
from bayesrisk.inference.priors import _FAMILIES

SPELLINGS = [
    ("Normal", {}),
    ("Normal", {"mu": 1, "sigma": 0.3}),
    ("Normal", {"mu": 1, "tau": 3}),
    ("StudentT", {"nu": 4, "mu": 1, "sigma": 2}),
    ("StudentT", {"nu": 4, "lam": 3}),
    ("Laplace", {"mu": -1, "b": 3}),
    ("Uniform", {"lower": -1, "upper": 3}),
    ("TruncatedNormal", {"mu": 1, "sigma": 2, "lower": 0}),
    ("TruncatedNormal", {"mu": 1, "tau": 3, "upper": 2}),
    ("TruncatedNormal", {"mu": 1, "sigma": 2, "lower": -1, "upper": 2}),
    ("HalfNormal", {"sigma": 3}),
    ("HalfNormal", {"tau": 3}),
    ("HalfCauchy", {"beta": 3}),
    ("Exponential", {"lam": 3}),
    ("Exponential", {"scale": 3}),
    ("Gamma", {"alpha": 2, "beta": 3}),
    ("Gamma", {"mu": 2, "sigma": 3}),
    ("InverseGamma", {"alpha": 2, "beta": 3}),
    ("InverseGamma", {"alpha": 2}),
    ("InverseGamma", {"mu": 2, "sigma": 3}),
    ("LogNormal", {"mu": 1, "sigma": 2}),
    ("LogNormal", {"mu": 1, "tau": 3}),
    ("Beta", {"alpha": 2, "beta": 3}),
    ("Beta", {"mu": 0.3, "sigma": 0.1}),
    ("Beta", {"mu": 0.3, "nu": 7}),
]


def test_every_family_is_spelt():
    assert {family for family, _ in SPELLINGS} == set(_FAMILIES)


@pytest.mark.parametrize(("family", "arguments"), SPELLINGS, ids=str)
def test_the_prior_has_pymcs_density(family, arguments):
    distribution = getattr(pm, family)
    prior = br.Prior.parse("x", distribution.dist(**arguments))
    points = prior.quantile(np.array([0.01, 0.4, 0.99]))
    in_doubles = distribution.dist(**{name: np.float64(value) for name, value in arguments.items()})
    assert prior.dist == family
    assert prior.logpdf(points) == pytest.approx(pm.logp(in_doubles, points).eval(mode=Mode("py", None)), rel=1e-10)


@pytest.mark.parametrize("rate", [3, 49, 0.05, 1 / 3])
def test_a_rate_comes_back_as_it_was_typed(rate):
    assert br.Prior.parse("x", pm.Gamma.dist(0.5, rate)) == br.Prior("Gamma", alpha=0.5, beta=rate)


def test_a_truncated_normal_may_be_built_by_truncation():
    prior = br.Prior.parse("x", pm.Truncated.dist(pm.Normal.dist(1, 2), lower=0))
    assert prior == br.Prior("TruncatedNormal", mu=1, sigma=2, lower=0)


def in_a_model(build):
    with pm.Model():
        return build()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pm.Weibull.dist(1, 2), "Weibull is not supported. Give the .dist of one of: Normal, "),
        (lambda: pm.HalfStudentT.dist(3, 1), "HalfStudentT is not supported"),
        (lambda: 2 * pm.Normal.dist(), "An expression is not supported"),
        (lambda: pt.constant(2.0), "An expression is not supported"),
        (lambda: pm.Normal.dist([0, 1], 1), "is an array. Give single numbers"),
        (lambda: pm.Normal.dist(0, 1, shape=3), "is an array"),
        (lambda: pm.Normal.dist(0, 2 * pm.HalfNormal.dist()), "is random.*Give plain numbers"),
        (lambda: pm.Normal.dist(pm.Data("centre", 0.0), 1), "data that can change"),
        (lambda: pm.Normal("xi", 0, 1), "'xi' is a named variable.*Use .dist"),
        (lambda: pm.Normal.dist(0, -1), "sigma must be a positive number"),
        (lambda: pm.Gamma.dist(1, 0), "beta must be a positive number"),
        (lambda: pm.Exponential.dist(scale=0), "lam must be a positive number"),
        (lambda: pt.random.halfnormal(1, 2, rng=pt.random.shared_rng(seed=0), return_next_rng=True)[1], "at zero"),
    ],
)
def test_what_cannot_be_a_prior_is_refused_with_a_remedy(build, message):
    with pytest.raises(br.InputError, match=f"Prior for shape: .*{message}"):
        br.Prior.parse("shape", in_a_model(build))


def test_a_model_fits_prints_and_saves_as_with_the_equal_prior(danish, tmp_path):
    def fitted(shape, rate):
        priors = {"shape": shape, "rate": rate}
        return br.EventModel(danish.loss, danish.date, threshold=10, period=(1980, 1990), priors=priors).mle()

    given = fitted(pm.Normal.dist(0, 0.3), pm.Gamma.dist(mu=10, sigma=5))
    equal = fitted(br.Prior("Normal", mu=0, sigma=0.3), br.Prior("Gamma", alpha=4, beta=0.4))
    assert repr(given.model.priors) == repr(equal.model.priors)
    assert given["shape"] == equal["shape"]
    br.save(given, tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").model.priors == equal.model.priors


def test_the_frechet_model_reads_its_trends_prior():
    us = br.load_dataset("us_hurricanes")
    model = br.FrechetTrendModel(us.loss, us.year, priors={"trend": pm.HalfNormal.dist(0.1)})
    assert model.priors == {"trend": br.Prior("HalfNormal", sigma=0.1)}

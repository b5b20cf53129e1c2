"""The two examples of docs/architecture.md, run from outside the package, against exact answers."""

import re
import subprocess
import sys
from pathlib import Path

import arviz as az
import numpy as np
import pytest
from pymc_tools import log_densities
from scipy import stats

import bayesrisk as br
from bayesrisk.inference.mcmc.graph import fingerprint, sampler_model
from bayesrisk.inference.mcmc.sampler import sampler_inputs
from bayesrisk.inference.registry import REGISTERED

PAGE = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
LOSSES = np.array([3.0, 8, 4, 1, 12, 6, 2, 5])


@pytest.fixture(scope="module")
def notebook(tmp_path_factory):
    scope = {"__name__": "__main__"}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("notebook"))
        for block in re.findall(r"^```python\n(.*?)^```", PAGE, re.M | re.S):
            exec(block, scope)
    yield scope
    REGISTERED.clear()


def test_an_own_model_has_its_exact_twin_and_posterior(notebook):
    fit = notebook["ExponentialModel"](LOSSES).sample()
    assert fit.twin["scale"] == pytest.approx(LOSSES.mean())
    assert fit.twin.standard_errors["scale"] == pytest.approx(LOSSES.mean() / np.sqrt(8), rel=1e-4)
    logs = np.linspace(-1, 6, 2000)
    weights = stats.norm.pdf(logs, np.log(LOSSES.mean()), 2) * np.exp(-8 * logs - LOSSES.sum() * np.exp(-logs))
    draws = np.log(fit["scale"].values)
    assert abs(draws.mean() - np.average(logs, weights=weights)) < 4 * az.mcse(draws)
    gamma = br.AnnualModel(LOSSES, family="gamma").mle()
    assert br.compare({"own": fit, "gamma": gamma}).parameters.to_dict() == {"own": 1, "gamma": 2}
    assert notebook["ExponentialModel"].from_frame(br.load_dataset("japan_typhoons"), losses="loss").mle()["scale"] > 0


def test_losses_in_another_order_are_lined_up_for_comparison(notebook):
    given, ordered = (notebook["ExponentialModel"](losses).sample() for losses in (LOSSES, np.sort(LOSSES)))
    assert br.compare({"given": given, "ordered": ordered}).diff_se.max() < 0.05


def test_an_own_family_has_truncation_censoring_and_splicing(notebook):
    recording = {"truncation": np.where(LOSSES > 4, 2.5, 0), "censored": LOSSES == 8}
    model = br.SeverityModel(LOSSES, family="rayleigh", **recording)
    assert model.mle()["scale"] == pytest.approx(np.sqrt((LOSSES**2 - recording["truncation"] ** 2).sum() / 7))
    spliced = br.SeverityModel(LOSSES, family="spliced", body="rayleigh", threshold=4.5, truncation=0.5)
    assert list(spliced.all_priors) == ["body_scale", "tail_share", "shape", "scale"]
    for one in (model, spliced):
        values = one.draw_prior(np.random.default_rng(0), ()) | {"shape": 0.3}
        assert log_densities(one.build(), values)["losses"] == pytest.approx(one.log_likelihood(values)["losses"])


@pytest.mark.slow
def test_an_own_family_samples_as_a_body_in_any_unit(notebook):
    losses = np.random.default_rng(0).lognormal(0, 1, 80)
    small, large = (br.SeverityModel(unit * losses, family="spliced", body="rayleigh").sample() for unit in (1, 1e6))
    assert np.median(large["body_scale"]) == pytest.approx(1e6 * np.median(small["body_scale"]), rel=0.02)


@pytest.mark.parametrize("unit", [1, 1e6])
def test_the_default_twin_finds_parameters_in_any_unit(notebook, unit):
    class Located(notebook["ExponentialModel"]):
        def parameters(self):
            priors = br.Prior("Normal", mu=0, sigma=30 * unit), br.Prior("Uniform", lower=0, upper=100 * unit)
            return dict(zip(("mu", "sigma"), map(br.Parameter, priors), strict=True))

        def log_likelihood(self, values):
            return {"losses": stats.norm.logpdf(self.losses, values["mu"], values["sigma"])}

    twin = Located(unit * LOSSES).mle()
    assert [twin["mu"], twin["sigma"]] == pytest.approx([unit * LOSSES.mean(), unit * LOSSES.std()], rel=1e-5)


def test_a_rate_taken_for_a_scale_is_noticed(notebook):
    import pymc as pm

    class Confused(notebook["ExponentialModel"]):
        def graph(self, graph):
            pm.Exponential("losses", lam=graph.parameter("scale"), **graph.observed("losses"))

    assert [warning.code for warning in Confused(LOSSES).sample().warnings] == ["forms_disagree"]
    assert not notebook["fit"].warnings and not notebook["own"].warnings


def test_an_own_twin_may_be_a_dict_and_an_own_model_prints_briefly(notebook):
    class Closed(notebook["ExponentialModel"]):
        def estimate(self):
            return {"scale": self.losses.mean()}

    twin = Closed(LOSSES).mle()
    assert twin.aic == pytest.approx(notebook["ExponentialModel"](LOSSES).mle().aic) and list(twin) == ["scale"]
    many = notebook["ExponentialModel"](np.arange(1.0, 500))
    assert len(repr(many)) < 200 and many != notebook["ExponentialModel"](np.arange(1.0, 500)) and {many}
    with pytest.raises(br.InputError, match="no profile intervals"):
        twin.interval("scale")


def test_an_own_family_may_not_take_the_name_of_the_rate(notebook):
    @br.register
    class ByRate(notebook["Rayleigh"]):
        name = "by_rate"

        def parameters(self):
            return {"rate": br.Parameter(br.Prior("HalfNormal", sigma=1))}

    with pytest.raises(br.InputError, match="parameter named 'rate'"):
        br.EventModel(LOSSES, [2020] * 8, severity="by_rate")


@pytest.mark.slow
def test_own_classes_calibrate(notebook):
    for model in (notebook["ExponentialModel"](LOSSES), br.AnnualModel(LOSSES, family="rayleigh")):
        result = br.calibrate(model, simulations=30, draws=300, workers=1)
        assert result.passed and "scale" in result.summary().index


@pytest.mark.slow
def test_workers_know_a_registered_family(notebook):
    model = br.AnnualModel(LOSSES, family="rayleigh")
    apart, here = (br.calibrate(model, simulations=10, workers=workers).ranks for workers in (2, 1))
    assert apart.equals(here)


def test_a_saved_fit_opens_only_once_its_class_is_registered(notebook, tmp_path):
    for name in ("fit", "own"):
        br.save(notebook[name], tmp_path / f"{name}.nc")
        assert br.price(br.load(tmp_path / f"{name}.nc")).table.equals(br.price(notebook[name]).table)
        done = subprocess.run(
            [sys.executable, "-m", "bayesrisk", "price", tmp_path / f"{name}.nc"], capture_output=True, text=True
        )
        assert done.returncode == 2 and "register" in done.stderr


def test_data_written_into_a_graph_are_never_shared_with_another_model(notebook):
    import pymc as pm

    class Careless(notebook["ExponentialModel"]):
        def graph(self, graph):
            pm.Exponential("losses", scale=graph.parameter("scale"), observed=self.losses)

    def graphs(cls):
        many = np.linspace(1, 9, 3000)  # too long for a printed graph to show in full
        models = (cls(losses) for losses in (many, np.where(np.arange(3000) == 1500, 7, many)))
        return {fingerprint(sampler_model(model, sampler_inputs(model).arrays)) for model in models}

    assert (len(graphs(notebook["ExponentialModel"])), len(graphs(Careless))) == (1, 2)


def test_mistakes_in_an_own_class_are_named(notebook, tmp_path):
    class Unregistered(notebook["ExponentialModel"]):
        pass

    class Undecorated(br.Model):
        losses: np.ndarray

    with pytest.raises(br.InputError, match=r"bayesrisk\.register"):
        br.save(Unregistered(LOSSES).mle(), tmp_path / "fit.nc")
    for cls, message in (
        (Undecorated, "@dataclass"),
        (dict, "subclass of"),
        (type("EventModel", (Unregistered,), {}), "already has"),
    ):
        with pytest.raises(br.InputError, match=message):
            br.register(cls)

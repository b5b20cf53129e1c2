"""Cross-validation against exact answers, by importance sampling and by refitting."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytest
from examples import EXAMPLES
from scipy import special, stats

import bayesrisk as br

COUNTS = np.array([3, 0, 5, 2, 4, 1, 3, 6])
YEARS = np.arange(2001, 2009)
LOSSES = 10 * (1 + np.random.default_rng(0).pareto(2, COUNTS.sum()))
TIMES = np.repeat(YEARS, COUNTS)
PRIORS = {"rate": br.Prior("Gamma", alpha=2, beta=1), "alpha": br.Prior("Gamma", alpha=3, beta=2)}


def conjugate():
    steady = {"drift": False, "small_losses": False, "frequency": "poisson"}
    return br.EventModel(LOSSES, TIMES, threshold=10, severity="pareto", priors=PRIORS, **steady)


def exact_scores():
    """Each year's count is negative binomial given the other years, and each log loss is Lomax."""
    logs = np.log(LOSSES / 10)
    counts = stats.nbinom.logpmf(COUNTS, 2 + COUNTS.sum() - COUNTS, len(YEARS) / (len(YEARS) + 1))
    losses = []
    for year in YEARS:
        out = year == TIMES
        densities = stats.lomax.logpdf(logs[out], 3 + np.sum(~out), scale=2 + logs[~out].sum())
        losses.append(np.sum(densities - np.log(LOSSES[out])))
    return counts, np.array(losses)


def assert_close(table, exact):
    assert (np.abs(table.log_score - exact) < 4 * table.error + 1e-3).all(), table.assign(exact=exact)
    assert table.reliable.all(), table


def test_importance_sampling_gives_the_conjugate_scores():
    model, rng, size = conjugate(), np.random.default_rng(0), (4, 1000)
    rate = rng.gamma(2 + COUNTS.sum(), 1 / (1 + len(YEARS)), size)
    alpha = rng.gamma(3 + len(LOSSES), 1 / (2 + np.log(LOSSES / 10).sum()), size)
    fit = model.from_trace(model.labelled({"rate": rate, "alpha": alpha}))
    table = br.cross_validate(fit)
    counts, losses = exact_scores()
    assert_close(table, counts + losses)
    assert table.counts_score.to_numpy() == pytest.approx(counts, abs=0.05)
    assert table.index.tolist() == YEARS.tolist() and table.observations.tolist() == (1 + COUNTS).tolist()
    assert table.error.max() < 0.1 and not table.refitted.any()
    with pytest.raises(br.InputError, match="cannot be refitted"):
        br.cross_validate(fit, refit=True)


@pytest.mark.slow
def test_refits_give_the_conjugate_scores():
    table = br.cross_validate(conjugate(), refit=True)
    assert_close(table, sum(exact_scores()))
    assert table.refitted.all() and table.error.max() < 0.1


@dataclass(frozen=True)
class Triangular(br.Model):
    """A density that falls in a straight line to zero at `end`. Beyond it, the PyMC form is not even a number."""

    losses: np.ndarray

    def describe(self):
        return "Triangular yearly losses"

    def parameters(self):
        return {"end": br.Parameter(br.Prior("LogNormal", mu=2, sigma=1), start=20)}

    def observed(self):
        return {"losses": self.losses}

    def observation_labels(self):
        return {"losses": {"year": np.arange(len(self.losses)) // 4}}

    def log_likelihood(self, values):
        return {"losses": br.laws.GPD(-0.5, np.asarray(values["end"]) / 2).expand().logpdf(self.losses)}

    def graph(self, graph):
        def logp(value, end):
            return (1 - 1e-12 * end) * pm.math.log(2 * (end - value) / end**2)

        pm.CustomDist("losses", graph.parameter("end"), logp=logp, **graph.observed("losses"))


BOUNDED = np.array([1.0, 2.5, 0.4, 3.1, 5.2, 0.9, 1.7, 4.4, 2.2, 0.2, 6.0, 3.6, 1.2, 2.9, 0.6, 6.6])
ENDS = np.linspace(0.01, 80, 16_000)


def on_a_grid():
    """Each loss's log-density at each end, and the log-prior."""
    return stats.triang.logpdf(BOUNDED, 0, scale=ENDS[:, None]), stats.lognorm.logpdf(ENDS, 1, scale=np.exp(2))


def bounded_scores():
    terms, prior = on_a_grid()
    scores = []
    for out in np.arange(16) // 4 == np.arange(4)[:, None]:
        weights = special.log_softmax(prior + terms[:, ~out].sum(axis=1))
        scores.append(special.logsumexp(terms[:, out] + weights[:, None], axis=0).sum())
    return np.array(scores)


def test_the_year_that_bounds_the_parameters_is_not_trusted_to_importance_sampling():
    model, (terms, prior) = Triangular(BOUNDED), on_a_grid()
    ends = np.random.default_rng(0).choice(ENDS, (4, 1000), p=special.softmax(prior + terms.sum(axis=1)))
    table = br.cross_validate(model.from_trace(model.labelled({"end": ends})))
    assert_close(table[:3], bounded_scores()[:3])
    assert not table.reliable[3]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesrisk.ConvergenceWarning")
def test_a_largest_loss_that_is_left_out_bounds_nothing():
    table = br.cross_validate(Triangular(BOUNDED), draws=2000)
    assert table.refitted[3]
    assert_close(table, bounded_scores())


@pytest.mark.slow
def test_a_group_that_is_left_out_is_scored_as_a_new_one():
    rng = np.random.default_rng(0)
    group, time = np.repeat(list("abcdef"), 5), np.tile(np.arange(2000, 2005), 6)
    ratio = 100 + np.repeat(rng.normal(0, 10, 6), 5) + rng.normal(0, 5, 30)
    steady = {"likelihood": "normal", "drift": False, "shock": False}
    model = br.CredibilityModel(group, time, ratio=ratio, **steady)
    table = br.cross_validate(model, by="group")
    assert table.refitted["a"] and table.reliable.all()
    others = br.CredibilityModel(group[5:], time[5:], ratio=ratio[5:], priors=model.all_priors, **steady).sample()
    draws = {name: value[:, None] for name, value in others.flat_values.items()}
    new = stats.norm(draws["collective"], np.hypot(draws["between_sd"], draws["within_sd"]))
    assert table.log_score["a"] == pytest.approx(
        np.log(new.pdf(ratio[:5]).mean(axis=0)).sum(), abs=4 * table.error["a"]
    )
    assert table.error["a"] < 0.2


@pytest.mark.filterwarnings("ignore::bayesrisk.ConvergenceWarning")
def test_pooled_events_are_scored_whole_by_year_and_on_their_sizes_by_group():
    model = EXAMPLES["pooled"]()
    twin, rng = model.mle(), np.random.default_rng(0)
    near = {name: value * rng.normal(1, 1e-4, (1, 100, *value.shape[2:])) for name, value in twin.values.items()}
    fit, terms = model.from_trace(model.labelled(near)), twin.pointwise_log_likelihood()
    assert br.cross_validate(fit).log_score.sum() == pytest.approx(float(sum(terms.sum().values())), abs=0.1)
    by_group = br.cross_validate(fit, by="group")
    assert by_group.log_score.tolist() == pytest.approx(
        terms.losses.groupby("losses_group").sum()[0, 0].values, abs=0.1
    )
    assert "counts_score" not in by_group


@pytest.mark.parametrize(
    ("name", "by", "message"),
    [
        ("dynamics-arma", "year", "given those before it"),
        ("station", "year", "given those before it"),
        ("severity", "year", "several years"),
        ("annual-normal", "group", "several groups"),
        ("copula-student", "year", "several years"),
        ("frequency", "row", "year"),
    ],
)
def test_a_model_that_cannot_be_split_is_refused(name, by, message):
    with pytest.raises(br.InputError, match=message):
        br.cross_validate(EXAMPLES[name](), by)

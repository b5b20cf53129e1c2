"""Copulas against high-precision differentiation, closed forms, SciPy and simulation."""

from itertools import product

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from bayesrisk import InputError
from bayesrisk.copulas import (
    GaussianCopula,
    IndependenceCopula,
    Nest,
    NestedCopula,
    StudentCopula,
    find_tree,
    pseudo_observations,
    rank_copulas,
)
from bayesrisk.copulas.elliptical import correlation_from, partial_correlations
from bayesrisk.copulas.nested import log_depths
from bayesrisk.copulas.trees import METRICS, cut_tree, kendall_matrix

INNER = ["stable", "gamma", "inverse_gaussian"]
# Zhu's eq. 4.19-4.24. A gamma node's theta is 1 / a and an inverse Gaussian's 1 / (a b), times the parent's scale b.
PAPER = NestedCopula.on_tree(
    ((((0, 1), 2), 3), (4, 5)),
    ["gumbel", "gamma", "inverse_gaussian", "stable", "inverse_gaussian"],
    [1.3, 1 / 1.3, 10 / (0.08 * 9), 2, 1 / (0.3 * 9)],
)
MIXED = [
    PAPER,
    NestedCopula.on_tree(((0, 3, 5), (1, (2, 4))), ["clayton", *INNER[::-1]], [0.7, 0.9, 0.3, 1.6]),
    NestedCopula.on_tree((2, (0, 4), (1, 3)), ["clayton", "stable", "gamma"], [1.5, 1.4, 0.2]),
    NestedCopula.on_tree((((0, 1), 2), 3), ["gumbel", "inverse_gaussian", "gamma"], [1.0, 2.0, 0.5]),
]
CORRELATION = np.array([[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]])
ELLIPTICAL = [GaussianCopula(CORRELATION), StudentCopula(CORRELATION, 4), IndependenceCopula(3)]


def exact_cdf(copula, point):
    """The textbook recursion C(C(...), ...), with each node's whole generator, in mpmath."""

    def value(node, generator, inverse):
        theta = mp.mpf(node.theta)
        if node.family in ("gumbel", "stable"):
            forward, back = (lambda t: t ** (1 / theta)), (lambda y: y**theta)
        elif node.family in ("clayton", "gamma"):
            forward, back = (lambda t: mp.log1p(t) / theta), (lambda y: mp.expm1(theta * y))
        else:
            forward, back = (lambda t: (mp.sqrt(1 + 2 * t) - 1) / theta), (lambda y: ((1 + theta * y) ** 2 - 1) / 2)
        own, undo = (lambda t: generator(forward(t))), (lambda u: back(inverse(u)))
        return own(sum(undo(value(c, own, undo) if isinstance(c, Nest) else point[c]) for c in node.children))

    return value(copula, lambda y: mp.exp(-y), lambda u: -mp.log(u))


def exact_logpdf(copula, point, digits=300):
    with mp.workdps(digits):
        step = mp.mpf(10) ** -30
        total = sum(
            int(np.prod(signs)) * exact_cdf(copula, [mp.mpf(u) + s * step for u, s in zip(point, signs, strict=True)])
            for signs in product((1, -1), repeat=len(point))
        )
        return float(mp.log(total / (2 * step) ** len(point)))


@st.composite
def nested_copulas(draw, most=5):
    branches = list(draw(st.permutations(range(draw(st.integers(2, most))))))
    while (joined := draw(st.integers(2, len(branches)))) < len(branches):
        family = draw(st.sampled_from(INNER))
        nest = Nest(family, (family == "stable") + draw(st.floats(0.01, 0.6)), branches[:joined])
        branches = draw(st.permutations([nest, *branches[joined:]]))
    family = draw(st.sampled_from(["gumbel", "clayton"]))
    return NestedCopula(family, (family == "gumbel") + draw(st.floats(0.01, 1)), branches)


@pytest.mark.parametrize("copula", MIXED, ids=lambda copula: copula.name)
def test_density_is_the_derivative_of_the_cdf(copula):
    rng = np.random.default_rng(1)
    for point in (*copula.sample(rng, 2), rng.uniform(0.2, 0.95, copula.dimension)):
        assert copula.logpdf(point) == pytest.approx(exact_logpdf(copula, point), abs=1e-10)
        assert copula.cdf(point) == pytest.approx(float(exact_cdf(copula, point)), rel=1e-10)


@given(nested_copulas(), st.integers(0, 1000))
def test_density_and_gradient_on_any_tree(copula, seed):
    point = np.random.default_rng(seed).uniform(0.3, 0.95, copula.dimension)
    assert copula.logpdf(point) == pytest.approx(exact_logpdf(copula, point), abs=1e-9)
    depths, moves = log_depths(point), 1e-6 * np.eye(copula.n_parameters)
    height = lambda thetas: copula.scored(depths, thetas)[0][0]  # noqa: E731
    slopes = [(height(copula.thetas + move) - height(copula.thetas - move)) / 2e-6 for move in moves]
    assert copula.scored(depths, copula.thetas)[1][0] == pytest.approx(slopes, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("dimension", [2, 7, 100])
def test_flat_clayton_has_its_closed_form(dimension):
    theta, points = 1.7, np.random.default_rng(0).random((20, dimension))
    expected = (
        np.log1p(theta * np.arange(dimension)).sum()
        - (theta + 1) * np.log(points).sum(axis=1)
        - (dimension + 1 / theta) * np.log((points**-theta).sum(axis=1) - dimension + 1)
    )
    assert NestedCopula("clayton", theta, range(dimension)).logpdf(points) == pytest.approx(expected, abs=1e-9)


def test_a_rows_density_and_gradient_do_not_depend_on_the_rows_beside_it():
    copula = MIXED[1]
    depths = log_depths(copula.sample(np.random.default_rng(0), 300))  # two blocks and a part
    alone = [copula.scored(row[None], copula.thetas) for row in depths]
    for together, each in zip(copula.scored(depths, copula.thetas), zip(*alone, strict=True), strict=True):
        np.testing.assert_allclose(together, np.concatenate(each), rtol=1e-12, atol=1e-13)


def test_the_gradient_is_finite_at_independence():
    depths = log_depths(np.array([[0.2, 0.5, 0.7]]))
    assert np.isfinite(NestedCopula("gumbel", 1, [0, 1, 2]).scored(depths, [1.0])[1]).all()


def test_flat_gumbel_has_its_closed_form():
    theta, points = 2.5, np.random.default_rng(0).random((50, 2))
    x = -np.log(points)
    a = (x**theta).sum(axis=1) ** (1 / theta)
    density = np.exp(-a) / points.prod(axis=1) * x.prod(axis=1) ** (theta - 1) * a ** (1 - 2 * theta) * (a + theta - 1)
    assert NestedCopula("gumbel", theta, [0, 1]).logpdf(points) == pytest.approx(np.log(density), abs=1e-11)


@pytest.mark.parametrize("outer", ["gumbel", "clayton"])
def test_every_corner_stays_finite(outer):
    corners = np.array(list(product([1e-10, 0.5, 1 - 1e-10], repeat=5)))
    for inner in product(INNER, repeat=3):
        copula = NestedCopula.on_tree(((((0, 1), 2), 3), 4), [outer, *inner], [2, 2, 2, 2])
        assert np.isfinite(copula.logpdf(corners)).all()
        values = copula.cdf(corners)
        assert (values <= corners.min(axis=1) * (1 + 1e-9)).all() and (
            values >= corners.prod(axis=1) * (1 - 1e-9)
        ).all()


@pytest.mark.parametrize("edge", [1e-10, 1 - 1e-10])
@pytest.mark.parametrize("copula", [MIXED[2], NestedCopula.on_tree(((0, 1), 2), ["gumbel", INNER[2]], [2, 3])])
def test_the_edges_are_accurate_too(copula, edge):
    point = np.full(copula.dimension, edge)
    point[1] = point[3:4] = 0.4
    assert copula.logpdf(point) == pytest.approx(exact_logpdf(copula, point, 500), rel=1e-9)


def test_copula_limits():
    points = np.random.default_rng(0).random((20, 3))
    assert NestedCopula("gumbel", 1, [0, 1, 2]).logpdf(points) == pytest.approx(0, abs=1e-12)
    tight = NestedCopula("clayton", 2000, [0, 1])
    assert tight.cdf([0.3, 0.6]) == pytest.approx(0.3, abs=1e-12)
    sample = tight.sample(np.random.default_rng(0), 5000)
    assert np.abs(sample[:, 0] - sample[:, 1]).max() < 0.01 and stats.kstest(sample[:, 0], "uniform").pvalue > 0.001
    assert np.isfinite(tight.logpdf(sample)).all()
    assert tight.kendall_tau()[0, 1] == pytest.approx(2000 / 2002, abs=1e-9)
    with pytest.raises(InputError, match="weaker than its parent"):
        NestedCopula("gumbel", 3, [Nest("gumbel", 2, [0, 1]), 2])
    with pytest.raises(InputError, match="weaker than its parent"):
        Nest("stable", 0.9, [0, 1])


def test_gumbel_groups_keep_their_own_theta():
    copula = NestedCopula("gumbel", 1.5, [Nest("gumbel", 2, [Nest("gumbel", 4, [0, 1]), 2]), 3])
    assert copula.node_taus() == pytest.approx([1 / 3, 1 / 2, 3 / 4])
    assert copula.cdf([0.3, 1, 1, 1]) == pytest.approx(0.3) and copula.cdf([0.3, 0, 1, 0.2]) == 0
    assert copula.cdf([1, 1, 1, 1]) == 1


def test_the_papers_example_has_the_published_cdf_and_taus():
    assert PAPER.cdf([0.5, 0.6, 0.7, 0.6, 0.5, 0.7]) == pytest.approx(0.20961626, abs=1e-8)
    assert PAPER.node_taus() == pytest.approx(
        [0.230769231, 0.446523236, 0.678615419, 0.83930771, 0.326491811], abs=1e-7
    )


TRIPLE_GAMMA = NestedCopula.on_tree((((0, 1), 2), 3), ["clayton", "gamma", "gamma"], [2, 1, 1])


@pytest.mark.parametrize("copula", [*MIXED, TRIPLE_GAMMA, *ELLIPTICAL], ids=lambda copula: copula.name)
def test_samples_match_the_cdf_and_tau(copula):
    rng, size = np.random.default_rng(2), 40_000
    sample = copula.sample(rng, size)
    assert sample.shape == (size, copula.dimension) and sample.min() > 0 and sample.max() < 1
    points = np.vstack([rng.uniform(0.2, 1, (4, copula.dimension)), np.full(copula.dimension, 0.03)])
    points = np.vstack([points, 1 - 0.99 * np.eye(copula.dimension)])
    expected = copula.cdf(points)
    observed = (sample[:, None] <= points).all(axis=-1).mean(axis=0)
    assert (np.abs(observed - expected) < 4 * np.sqrt(expected * (1 - expected) / size)).all()
    taus = np.array([kendall_matrix(part) for part in np.split(sample, 40)])
    assert (np.abs(taus.mean(axis=0) - copula.kendall_tau()) <= 4.5 * stats.sem(taus)).all()
    assert copula.from_uniform(copula.to_uniform(np.array([-1.0, 2.0]))) == pytest.approx([-1, 2])


@pytest.mark.parametrize("families", list(product(["gumbel", "clayton"], INNER)))
def test_tail_dependence_is_the_limit_of_the_cdf(families):
    copula = NestedCopula.on_tree(((0, 1), 2), families, [1.6, 1.5])
    lower, upper = copula.tail_dependence()
    with mp.workdps(60):
        for other in (1, 2):
            diagonal = lambda u, other=other: exact_cdf(copula, [u if i in (0, other) else mp.mpf(1) for i in range(3)])  # noqa: E731
            tiny, near = mp.mpf(10) ** -(10**7 if families == ("gumbel", "gamma") else 10**3), mp.mpf(10) ** -20
            if families == ("clayton", "gamma"):
                tiny = mp.mpf(10) ** -6
            assert lower[0, other] == pytest.approx(float(diagonal(tiny) / tiny), abs=1e-3)
            assert upper[0, other] == pytest.approx(float((diagonal(1 - near) - 1 + 2 * near) / near), abs=1e-3)


def test_the_papers_tree_and_parameters_are_recovered():
    sample = PAPER.sample(np.random.default_rng(3), 3000)
    assert {find_tree(sample[:1000], metric) for metric in METRICS} == {PAPER.tree}
    table = rank_copulas(sample, every_node=True)
    best = table.copula.iloc[0]
    assert best.families == PAPER.families
    scores = best.scored(log_depths(sample), best.thetas)[1]
    errors = np.sqrt(np.diag(np.linalg.inv(scores.T @ scores)))
    assert (np.abs(best.thetas - PAPER.thetas) < 3.5 * errors).all() and (errors < 0.15 * PAPER.thetas).all()
    assert np.abs(scores.sum(axis=0) * errors).max() < 0.02


def test_the_search_holds_the_papers_models_and_the_rivals():
    rng, truth = (
        np.random.default_rng(4),
        StudentCopula(np.kron(np.eye(2), np.full((2, 2), 0.4)) + 0.3 + 0.3 * np.eye(4), 4),
    )
    table = rank_copulas(truth.sample(rng, 800), held_out=truth.sample(rng, 800), labels="abcd")
    assert len(table) == 18 + 3 and "gumbel(stable(a, b), stable(c, d))" in table.index
    assert table.index[0] == table.held_out.idxmax() == "student_t"
    assert table.bic.independence == 0 and table.parameters.student_t == 7


def test_negative_dependence_fits_as_independence():
    sample = GaussianCopula(-0.5).sample(np.random.default_rng(0), 300)
    for family in ("gumbel", "clayton"):
        assert NestedCopula(family, 2, [0, 1]).fitted(sample).kendall_tau()[0, 1] < 1e-4


def test_elliptical_densities_match_scipy():
    points = np.random.default_rng(0).random((10, 3))
    z, t = special.ndtri(points), stats.t(4).ppf(points)
    normal = stats.multivariate_normal(cov=CORRELATION).logpdf(z) - stats.norm.logpdf(z).sum(axis=1)
    student = stats.multivariate_t(shape=CORRELATION, df=4).logpdf(t) - stats.t(4).logpdf(t).sum(axis=1)
    assert ELLIPTICAL[0].logpdf(points) == pytest.approx(normal) and ELLIPTICAL[1].logpdf(points) == pytest.approx(
        student
    )


@pytest.mark.parametrize("truth", ELLIPTICAL[:2], ids=lambda copula: copula.name)
def test_elliptical_fits_are_maxima(truth):
    sample = truth.sample(np.random.default_rng(5), 3000)
    fit = type(truth)(np.eye(3)).fitted(sample)
    assert fit.correlation == pytest.approx(CORRELATION, abs=0.06)
    extra = [fit.degrees] if isinstance(fit, StudentCopula) else []
    assert extra == pytest.approx([4] * len(extra), abs=1)
    for move in 1e-3 * np.vstack([np.eye(3), -np.eye(3)]):
        moved = type(truth)(correlation_from(partial_correlations(fit.correlation) + move, 3), *extra)
        assert 0 < fit.logpdf(sample).sum() - moved.logpdf(sample).sum() < 0.05


def test_a_flat_node_is_cut_one_branch_at_a_time():
    taus = np.array([[1, 0.5, 0.1], [0.5, 1, 0.2], [0.1, 0.2, 1]])
    assert [cut_tree((0, 1, 2), parts, taus) for parts in (1, 2, 3)] == [[[0, 1, 2]], [[0, 1], [2]], [[0], [1], [2]]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: NestedCopula("frank", 2, [0, 1]), "Unknown outer family"),
        (lambda: NestedCopula("gumbel", 2, [0, 2]), "each once"),
        (lambda: NestedCopula("gumbel", 2, [0]), "two or more"),
        (lambda: NestedCopula("clayton", 0, [0, 1]), "above 0"),
        (lambda: NestedCopula("clayton", np.nan, [0, 1]), "above 0"),
        (lambda: NestedCopula("clayton", 1, range(101)), "1 to 100"),
        (lambda: NestedCopula("clayton", 1, [Nest("gumbel", 2, [0, 1]), 2]), "only inside Gumbel"),
        (lambda: NestedCopula.on_tree((0, 1), ["gumbel", "gamma"]), "no more families"),
        (lambda: PAPER.logpdf([0.5] * 5), "6 variables"),
        (lambda: PAPER.logpdf([0.5] * 5 + [1]), "strictly between"),
        (lambda: PAPER.sample(np.random.default_rng(0), 10**9), "at a time"),
        (lambda: GaussianCopula([[1, 2], [2, 1]]), "positive definite"),
        (lambda: GaussianCopula([[2, 0], [0, 1]]), "ones on its diagonal"),
        (lambda: StudentCopula(0.5, 0), "degrees of freedom"),
        (lambda: find_tree(np.full((20, 2), 0.5)), "never varies"),
        (lambda: rank_copulas(np.full((3, 2), 0.5)), "at least 10 rows"),
        (lambda: rank_copulas(pseudo_observations(np.arange(40).reshape(20, 2))), "repeats others"),
        (lambda: pseudo_observations([[1, np.nan]]), "missing"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()

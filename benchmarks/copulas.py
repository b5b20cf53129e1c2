"""The nested density's accuracy and cost, and recovery of the paper's six-dimensional example."""

import sys
import time
from functools import reduce
from itertools import cycle, islice
from pathlib import Path

import numpy as np
from common import show

from bayesrisk.copulas import GaussianCopula, NestedCopula, StudentCopula, find_tree
from bayesrisk.copulas.model import CopulaModel
from bayesrisk.copulas.trees import METRICS

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "copulas"))
from test_copulas import INNER, MIXED, PAPER, exact_logpdf


def accuracy(rng):
    rows = []
    for copula in MIXED:
        errors = [abs(copula.logpdf(point) - exact_logpdf(copula, point)) for point in copula.sample(rng, 5)]
        rows.append({"copula": copula.name, "largest relative error of the density": max(errors)})
    show("Against differences of the CDF in 300-digit arithmetic, at 5 sampled points", rows)


def integration():
    """With every correlation a half, all d variables are below their medians with chance 1 / (d + 1)."""
    rows = []
    for dimension in (3, 8, 20):
        matrix, exact = (1 + np.eye(dimension)) / 2, 1 / (dimension + 1)
        copulas = {"Gaussian": GaussianCopula(matrix), "Student t": StudentCopula(matrix, 4)}
        errors = {name: abs(copula.cdf(np.full(dimension, 0.5)).item() - exact) for name, copula in copulas.items()}
        rows.append({"variables": dimension, **errors})
    show("The error of the numerically integrated CDF", rows)


def balanced(variables):
    half = len(variables) // 2
    return (balanced(variables[:half]), balanced(variables[half:])) if half else variables[0]


def milliseconds(tree, dimension, days, rng):
    """The quickest of three evaluations of the density with its gradient, in CPU time."""
    families = ["gumbel", *islice(cycle(INNER), dimension - 2)]
    copula = NestedCopula.on_tree(tree, families, [1.03 if f in ("gumbel", "stable") else 0.03 for f in families])
    sample, times = copula.sample(rng, days), []
    for _ in range(3):
        start = time.process_time()
        copula.logpdf(sample)
        times.append(time.process_time() - start)
    return 1000 * min(times)


def cost(rng):
    rows = []
    for shape, grow in (("balanced", balanced), ("chain (the worst)", lambda v: reduce(lambda a, b: (a, b), v))):
        times = {d: milliseconds(grow(range(d)), d, 3650, rng) for d in (8, 13, 50)}
        row = {"tree": shape} | {f"{d} stations, ms": ms for d, ms in times.items()}
        row["power of dimension, 13 to 50 (target 3)"] = np.log(times[50] / times[13]) / np.log(50 / 13)
        row["10 times the days (target 10)"] = milliseconds(grow(range(8)), 8, 36_500, rng) / times[8]
        rows.append(row)
    show("CPU time of the density and its gradient on 3,650 days", rows)


def recovery(rng, repeats=100):
    rows = []
    for size in (100, 1000):
        samples = [PAPER.sample(rng, size) for _ in range(repeats)]
        found = {metric: np.mean([find_tree(sample, metric) == PAPER.tree for sample in samples]) for metric in METRICS}
        rows.append({"rows": size, **found})
    show(f"Share of {repeats} samples whose tree is found, by average linkage", rows)
    twins = [CopulaModel(sample, PAPER).mle() for sample in samples]
    thetas, errors = np.array([t["theta"] for t in twins]), np.array([t.standard_errors["theta"] for t in twins])
    columns = {"node": PAPER.families, "true theta": PAPER.thetas, "mean": thetas.mean(axis=0)}
    columns |= {
        "SD": thetas.std(axis=0),
        "90% interval covers": (abs(thetas - PAPER.thetas) < 1.645 * errors).mean(axis=0),
    }
    show(f"Estimates from {repeats} samples of 1,000 rows", columns)


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    accuracy(generator)
    integration()
    cost(generator)
    recovery(generator)

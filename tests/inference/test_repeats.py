"""Sharing a graph's equal functions must never join two that differ."""

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from numba.core import event

from bayesrisk.inference.mcmc.repeats import Repeats


def adding(amount, **options):
    return numba.njit(**options)(lambda x: x + amount)


def calling(other):
    return numba.njit(lambda x: other(x))


def test_functions_are_joined_only_if_their_code_their_values_and_their_options_agree():
    shared, table = Repeats().shared, np.ones(2)
    amounts = [0, 0.0, -0.0, False, np.float32(0), (0, 1), (0.0, 1), table, np.ones(2)]
    options = [{"fastmath": True}, {"locals": {"x": numba.float32}}]
    firsts = [shared(adding(amount)) for amount in amounts] + [shared(adding(0, **own)) for own in options]
    assert len(set(firsts)) == len(firsts)
    assert [shared(adding(amount)) for amount in (0.0, (0, 1), table)] == [firsts[1], firsts[5], firsts[7]]
    assert shared(calling(adding(1))) is shared(calling(adding(1))) is not shared(calling(adding(2)))


def test_a_graph_gives_the_same_figures_from_far_fewer_functions():
    x = total = pt.dvector()
    for power in range(2, 12):
        total = pt.sin(total) * x + power

    found, counts = [], []
    for share in (False, True, False):  # the first also compiles Numba's own parts
        repeats = Repeats()
        with pytensor.config.change_flags(numba__cache=False, numba__fastmath=False):
            graph = pytensor.function([x], total.sum(), mode="NUMBA").vm.jit_fn
            with event.install_recorder("numba:compile") as recorded:
                found.append((repeats.shared(graph) if share else graph)(np.array([0.3, -2.0]))[0])
        counts.append(len(recorded.buffer))
    assert found[0] == found[1] and counts[1] < counts[2] / 2

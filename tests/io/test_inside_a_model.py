"""A user's own PyMC model must not leak into ours, nor so into the compiled code that is kept on disk."""

import os
import subprocess
import sys

import pymc as pm
import pytest

import bayesrisk as br


def test_a_built_model_stands_apart_from_one_that_is_open():
    model = br.AnnualModel([3, 8, 4, 1, 12, 6, 9], family="gamma")
    with pm.Model("mine") as mine:
        inside = model.build()
    assert list(inside.named_vars) == list(model.build().named_vars) and not mine.named_vars


@pytest.mark.slow
def test_a_first_sample_inside_a_model_leaves_a_sound_cache(tmp_path):
    start = "import bayesrisk as br\nmodel = br.AnnualModel([3, 8, 4, 1, 12, 6, 9], family='gamma')\n"
    plain = "print(float(model.sample(draws=200)['shape'].mean()))\n"
    inside = f"import pymc as pm\nwith pm.Model('mine') as mine: {plain}assert not mine.named_vars"
    empty_cache = os.environ | {"BAYESRISK_CACHE": str(tmp_path)}
    means = [subprocess.check_output([sys.executable, "-c", start + code], env=empty_cache) for code in (inside, plain)]
    assert means[0] == means[1]

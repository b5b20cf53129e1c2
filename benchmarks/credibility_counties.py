"""Time and memory of the loss-cost model on US counties nested in states, through a model file, pricing included."""

import time

from common import EXTERNAL, external, peak_gb, show

import bayesrisk as br
from bayesrisk.inference.mcmc.nuts import run_nuts
from bayesrisk.inference.mcmc.sampler import compiled, sampler_inputs

NAME = "us_crop_insurance_county_year"
COLUMNS = {"group": "county_fips", "parent": "state", "time": "year", "loss": "indemnity", "exposure": "liability"}


def model_of(data):
    return br.CredibilityModel(**{role: data[name] for role, name in COLUMNS.items()}, likelihood="loss_cost")


def whole_job():
    starts = {"Reading and the twin": time.process_time()}
    recipe = {
        "data": {"file": str(EXTERNAL / f"{NAME}.csv"), **COLUMNS},
        "model": {"kind": "credibility", "likelihood": "loss_cost"},
        "cover": [{"layer": "12.5% xs 15%", "share": 0.9}],
    }
    result = br.run(recipe, progress=lambda stage, _: starts.setdefault(stage, time.process_time()))
    ends = [*list(starts.values())[1:], time.process_time()]
    stages = [
        {"stage": stage, "CPU seconds": end - start} for (stage, start), end in zip(starts.items(), ends, strict=True)
    ]
    show(result.description, stages)
    steps = result.fit.sample_stats.n_steps.mean().item()
    show("Checks (target: under 4 GB)", [{"peak GB": peak_gb(), **result.diagnostics, "steps a draw": steps}])


def growth(data):
    """Each state keeps the same share of its counties."""
    rank, rows = data.groupby("state").county_fips.rank(method="dense"), []
    for every in (4, 1):
        model = model_of(data[(rank - 1) % every == 0])
        native = compiled(model, inputs := sampler_inputs(model))
        start = time.process_time()
        _, statistics = run_nuts(
            native,
            inputs.arrays,
            {},
            1.0,
            None,
            draws=100,
            tune=300,
            chains=1,
            seed=0,
            target_accept=inputs.target_accept,
        )
        seconds, count = time.process_time() - start, len(model.group)
        rows.append(
            {
                "rows": count,
                "CPU seconds": seconds,
                "per 1,000 rows": 1000 * seconds / count,
                "steps a draw": statistics["n_steps"].mean(),
            }
        )
    show("One chain of 400 iterations (target: time about linear in rows)", rows)


if __name__ == "__main__":
    counties = external(NAME, dtype={"county_fips": str})
    whole_job()
    growth(counties)

"""Do STAR and GARCH sample cleanly on real series, and does any process beat plain Poisson out of sample?"""

import warnings
from dataclasses import replace

import numpy as np
from common import external, show

import bayesrisk as br
from bayesrisk.models.dynamics.results import compare_forecasts


def trending_poisson_crps(counts, years):
    """The CRPS of a Poisson count with a log-linear trend, over the years that `compare_forecasts` scores."""
    counts, years, support, scores = np.asarray(counts), np.asarray(years), np.arange(200), []
    for known in range(len(counts) - len(counts) // 3, len(counts)):
        model = br.FrequencyModel(counts[:known], times=years[:known], trend=True)
        scores.append(np.sum((model.law(model.mle().values).cdf(support) - (support >= counts[known])) ** 2))
    return float(np.mean(scores))


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.ConvergenceWarning)  # the table shows the checks
    atlantic, pacific = external("atlantic_hurricane_counts"), external("west_pacific_typhoon_counts")
    graded, lynx = pacific.dropna(), br.load_dataset("lynx")
    counts = {
        "Atlantic hurricanes": (atlantic.hurricanes, atlantic.year),
        "Atlantic major hurricanes": (atlantic.major_hurricanes, atlantic.year),
        "Atlantic named storms": (atlantic.named_storms, atlantic.year),
        "Pacific tropical storms": (pacific.tropical_storms, pacific.year),
        "Pacific typhoons": (graded.typhoons, graded.year),
    }
    models = {name: br.DynamicsModel(*data, outcome="counts") for name, data in counts.items()}

    rows = []
    for name, model in ({"Lynx": br.DynamicsModel(lynx.trappings, lynx.year, lags=2, delay=2)} | models).items():
        for process in ("lstar", "estar", "garch"):
            checks = replace(model, process=process).sample().diagnostics
            rows.append({"series": name, "process": process, **vars(checks)})
            if checks.problems:
                longer = replace(model, process=process).sample(draws=4000).diagnostics
                rows.append({"series": name, "process": f"{process}, 4,000 draws", **vars(longer)})
    show("Sampling on the defaults (target: no divergences)", rows)

    for name, model in models.items():
        show(f"{name}: the last {len(model.series) // 3} years, from twins", compare_forecasts(model))
    trending = [{"series": name, "crps": trending_poisson_crps(*data)} for name, data in counts.items()]
    show("Poisson with a trend: the same years, from twins", trending)
    for name in ("Atlantic hurricanes", "Pacific typhoons"):
        show(f"{name}: the same years, from posteriors", compare_forecasts(models[name], posterior=True))

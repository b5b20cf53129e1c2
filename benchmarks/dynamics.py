"""Do STAR and GARCH sample cleanly on real series, and does any process beat plain Poisson out of sample?"""

import warnings
from dataclasses import replace

from common import external, show

import bayesrisk as br
from bayesrisk.explore.rolling import compare_forecasts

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
    show("Sampling on the defaults (target: no divergences)", rows)

    for name, model in models.items():
        show(f"{name}: the last {len(model.series) // 3} years, from twins", compare_forecasts(model))
    for name in ("Atlantic hurricanes", "Pacific typhoons"):
        show(f"{name}: the same years, from posteriors", compare_forecasts(models[name], posterior=True))

"""Yields without weather: Iowa's counties, and 146 years of six corn states. About 50 CPU minutes."""

from dataclasses import replace

import numpy as np
from common import external, show
from scipy import stats
from yields import short_posterior

import bayesrisk as br
from bayesrisk.models.yields.past import as_if_years
from bayesrisk.validation.scores import crps

LAYER, HELD_OUT, LEVELS = "20% xs 5%", range(1995, 2024), np.array([0.05, 0.1])
STATES = ["Illinois", "Indiana", "Iowa", "Minnesota", "Nebraska", "Ohio"]
STEADY = {"shocks": "normal", "trend": "linear"}  # what each of the options departs from
EXPONENTIAL = {"shocks": "exponential"}
OPTIONS = {
    "normal, linear": {},
    "flexible": {"trend": "flexible"},
    "exponential": EXPONENTIAL,
    "exponential, constant spread": EXPONENTIAL | {"spread": "constant"},
    "exponential, flexible": EXPONENTIAL | {"trend": "flexible"},
    "default": {"shocks": "skewed", "trend": "flexible"},
}


def books(title, model, sampled):
    """Each twin's figures and failed checks, and those of the posteriors that are named."""
    rows = []
    for name, options in OPTIONS.items():
        own = replace(model, **options)
        for fit in [own.mle(), *([own.sample(cores=1)] if name in sampled else [])]:
            forecast = br.Forecast(fit.twin.forecast(), None if fit is fit.twin else fit.forecast())
            quote, answer = br.price(forecast, LAYER), "reference" if fit is fit.twin else "predictive"
            layer = quote.table.query("measure == 'mean'").iloc[-1]
            regions = range(len(own.history.regions))
            rows.append(
                {
                    "model": f"{name}, {answer}",
                    "expected yield": np.mean([own.yield_law(fit.values, place).mean() for place in regions]),
                    "layer": layer[answer],
                    "its band": "" if fit is fit.twin else f"{layer.lower:.4f} to {layer.upper:.4f}",
                    "VaR 99.5%": getattr(quote.get("var", 0.995), answer),
                    "failed checks": ", ".join(check.code for check in fit.checks if not check.passed),
                }
            )
    show(title, rows)
    twin = replace(model, **OPTIONS[sampled[-1]]).mle()
    years = as_if_years(twin.model.history, twin._point, twin["guarantee"], twin.model.liability_shares({}))
    print(f"\nThe layer as if now: {(years - 0.05).clip(0, 0.2).mean().round(4).to_dict()}")
    print(f"The three worst years:\n{years.nlargest(3, 'same_amount').round(3)}")


def own_line(model):
    """Outcomes for each region: its least-squares line next year, plus each of its own residuals."""
    for name in model.history.regions:
        years, yields = (column[model.groups == name] for column in (model.times, model.yields))
        line = np.polynomial.Polynomial.fit(years, yields, 1)
        yield line(model.history.next_year) + yields - line(years)


def simulated(fit):
    rng = np.random.default_rng(0)
    for place in range(len(fit.model.history.regions)):
        yield fit.model.yield_law(fit.values, place).pooled().sample(rng, (10_000,))


def scores(outcomes, actual):
    """CRPS, the two quantile losses, and whether the yield fell below the 5% point."""
    gaps = actual - np.quantile(outcomes, LEVELS)
    return float(crps(outcomes, actual)), *(gaps * (LEVELS - (gaps < 0))), gaps[0] < 0


def forecasts(model, sampled):
    methods = {"own line and residuals": ({}, own_line)}
    methods |= {f"{name}, twin": (options, lambda own: simulated(own.mle())) for name, options in OPTIONS.items()}
    methods |= {f"{name}, posterior": (OPTIONS[name], lambda own: simulated(short_posterior(own))) for name in sampled}
    rows, baseline = [], None
    for name, (options, method) in methods.items():
        by_year, short_posterior.divergences = [], 0
        for year in HELD_OUT:
            earlier, now = replace(model, **options).hold_out(year)[0], model.times == year
            actual = dict(zip(model.groups[now], model.yields[now], strict=True))
            pairs = zip(earlier.history.regions, method(earlier), strict=True)
            by_year.append(np.mean([scores(own, actual[region]) for region, own in pairs if region in actual], axis=0))
        baseline = np.array(by_year) if baseline is None else baseline
        means, errors = np.mean(by_year, axis=0), stats.sem(by_year - baseline)
        names = ("CRPS", "5% loss", "10% loss")
        row = {key: f"{mean:.3f} ({error:.3f})" for key, mean, error in zip(names, means, errors, strict=False)}
        rows.append({"method": name, **row, "below 5%": f"{means[3]:.1%}", "divergences": short_posterior.divergences})
    show("Iowa, 1995-2023 from earlier years (target: no worse than the first row; s.e. of the gap in brackets)", rows)


def main(sampled=("exponential", "exponential, constant spread", "exponential, flexible", "default")):
    rows = external("iowa_corn_yields_county").query("1975 <= year <= 2023")
    iowa = br.YieldModel(rows.yield_bu_acre, rows.year, rows.county, coverage=0.9, **STEADY)
    books(f"Iowa corn, 1975-2023, {LAYER} at 90% coverage (target: 0.0062 to 0.0152)", iowa, sampled)

    rows = external("us_crop_yields_state").query("crop == 'corn'")
    rows = rows[rows.state.isin(STATES)]
    recent = rows.query("year > 1981").groupby("year")["yield"].mean()
    line = np.polynomial.Polynomial.fit(recent.index, recent, 1)(2012)
    title = f"Six corn states, 1866-2011 (target: a yield within 5% of {line:.1f}, the line through the last 30 years)"
    books(title, br.YieldModel(rows["yield"], rows.year, rows.state, coverage=0.9, **STEADY), sampled[-1:])
    forecasts(iowa, sampled)


if __name__ == "__main__":
    main()

"""The default credibility model one year ahead, beside Bühlmann-Straub. Name sources to run those alone."""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from common import external, show

import bayesrisk as br

GROUPS, FEWEST_GROUPS, YEARS = 20, 10, 10
SOURCES = {  # the file, and its first year
    "insurers": ("panel_schedule_p", 1988),
    "crops": ("panel_us_crop_by_crop", 1995),
    "banks": ("panel_us_savings_provisions", 1995),
}


def books(source: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each line's largest groups, among those that wrote a fair amount in every year."""
    name, first = SOURCES[source]
    table = external(f"../corpus/{name}", dtype={"group": str}).query(f"year >= {first}")
    for line, rows in table.groupby("line"):
        exposures = rows.groupby("group").exposure
        is_whole = (exposures.size() == rows.year.nunique()) & (exposures.min() > exposures.mean() / 50)
        early = rows[rows.year < rows.year.min() + YEARS].groupby("group").exposure.sum()
        largest = early.reindex(is_whole.index)[is_whole].nlargest(GROUPS).index
        if len(largest) >= FEWEST_GROUPS:
            kept = rows[rows.group.isin(largest)]
            yield str(line), kept.assign(ratio=kept.loss.clip(lower=0) / kept.exposure)


def scored(past: pd.DataFrame, seen: pd.Series) -> dict[str, float]:
    model = br.CredibilityModel(past.group, past.year, ratio=past.ratio, exposure=past.exposure)
    fit = model.sample(draws=500, chains=2)
    table = br.credibility_table(fit).set_index("group")
    shares = pd.Series(model.panel.shares, table.index)
    outcomes = {**seen, None: shares @ seen}
    inside = {}
    for group, law in fit.forecasts():
        pooled = law.pooled()
        inside[group] = pooled.quantile(0.05) <= outcomes[group] <= pooled.quantile(0.95)
    errors = {name: shares @ (table[f"{name}_premium"] - seen) ** 2 for name in ("bayesian", "reference", "classical")}
    book = inside.pop(None)
    return errors | {
        "book": book,
        "groups": np.mean(list(inside.values())),
        "unconverged": bool(fit.diagnostics.problems),
    }


def summary(source: str) -> dict[str, object]:
    rows = []
    for line, book in books(source):
        for year in np.unique(book.year)[YEARS:]:
            seen = book[book.year == year].set_index("group").ratio
            rows.append({"line": line, **scored(book[book.year.between(year - YEARS, year - 1)], seen)})
    table = pd.DataFrame(rows).astype({"book": float})
    sums = table.groupby("line").sum()
    ratios = {name: np.exp(np.log(sums[name] / sums.classical).mean()) for name in ("bayesian", "reference")}
    return {"source": source, "years": len(table), **ratios, **table[["groups", "book", "unconverged"]].mean()}


def own_model(panels: int = 50) -> dict[str, float]:
    """Simulated: steady, independent groups, whose normal noise falls with the root of their exposure."""
    rng, sums = np.random.default_rng(0), np.zeros((2, 2))
    for _ in range(panels):
        exposure, means = rng.lognormal(0, 1, GROUPS), rng.normal(0.7, 0.08, GROUPS)
        sds = 0.12 / np.sqrt(exposure)
        group, year = np.divmod(np.arange(GROUPS * YEARS), YEARS)
        model = br.CredibilityModel(group, year, ratio=rng.normal(means[group], sds[group]), exposure=exposure[group])
        table = br.credibility_table(model.sample(draws=500, chains=2))
        gaps = (table[["bayesian_premium", "classical_premium"]].to_numpy().T - means) ** 2
        sums += np.average([gaps + sds**2, gaps], axis=-1, weights=exposure)
    return dict(zip(("of next year's ratio", "of the true mean"), sums[:, 0] / sums[:, 1], strict=True))


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.ConvergenceWarning)
    chosen = sys.argv[1:] or [*SOURCES, "simulated"]
    if "simulated" in chosen:
        show("Squared error over Bühlmann-Straub's, on its own model (target: 1.1)", [own_model()])
    title = "Squared error over Bühlmann-Straub's (targets: 0.82, 1.00, 0.70), and the share inside the 90% interval"
    rows = [summary(source) for source in SOURCES if source in chosen]
    if rows:
        show(title, rows)

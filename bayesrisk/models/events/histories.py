"""Other histories for an event model: one simulated from it, and its own up to an earlier year."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.experience import checks
from bayesrisk.inference.contract import Values
from bayesrisk.laws.batch import Array

type Events = Any  # an EventModel, which imports this module


def simulated(model: Events, values: Values, rng: np.random.Generator) -> dict[str, Any]:
    """The fields of a history that holds the counted losses only, uncensored."""
    frequency, severity = model.frequency_model, model.severity_model
    counts = frequency.simulate_history(values, rng)["counts"]
    if severity is None:
        return {"counts": counts, "times": frequency.times, "exposure": frequency.exposure}
    if counts.sum() > checks.MAX_OBSERVATIONS:
        raise InputError(f"The simulated history has {counts.sum():,} losses, which is past the limit.")
    years = np.repeat(frequency.times, counts)
    law = model.counted_in(values, years) if model.sizes_drift else severity.law(values)
    losses = law.sample(rng, () if model.sizes_drift else years.shape)
    recording = {"losses": losses, **severity.settled, "truncation": severity.floor, "censored": False}
    if model.averages:
        recording["threshold"] = model.threshold
    if model.drift and model.counts is not None:  # dates would give the sizes a trend
        return recording | {"counts": counts, "times": frequency.times, "exposure": frequency.exposure}
    return {
        "times": years,
        "period": tuple(frequency.times[[0, -1]]),
        "unobserved": tuple(np.setdiff1d(np.arange(*frequency.times[[0, -1]]), frequency.times)),
        "exposure": frequency.exposure,
        **recording,
        "counts": None,
        "year_start": 1,
    }


def before(model: Events, year: int) -> tuple[Events, dict[str | None, Array]]:
    """The model of the earlier years, and the year's own counted losses."""
    kept, years, losses = model.loss_years < year, model.years(), model.losses
    per_loss: dict[str, Any] = {
        name: np.broadcast_to(getattr(model, name), len(losses))[kept] for name in ("truncation", "censored")
    }
    if model.exposure is not None:
        per_loss |= {
            "exposure": model.exposure[years < year],
            "next_exposure": model.exposure[years == year][0],
        }
    earlier = replace(
        model,
        losses=losses[kept],
        times=model.times[kept],
        period=(years[0], year - 1),
        next_year=year,
        **per_loss,
    )
    assert earlier.severity_model is not None
    return earlier, {None: losses[(model.loss_years == year) & earlier.severity_model.counted(losses)]}

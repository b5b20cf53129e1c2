"""Every credibility structure and likelihood on default settings (target: no divergences, R-hat at most 1.01)."""

import time
from dataclasses import asdict

import numpy as np
from common import external, show

import bayesrisk as br
from bayesrisk.inference.mcmc.sampler import compiled, sampler_inputs


def checks(name, model):
    compiled(model, sampler_inputs(model))
    start = time.process_time()
    fit = model.sample()
    return {"model": name, **asdict(fit.diagnostics), "CPU seconds": time.process_time() - start}


if __name__ == "__main__":
    claims = br.load_dataset("hachemeister")
    cohort = claims.state.map({1: 1, 2: 2, 3: 1, 4: 2, 5: 2})
    panel = {
        "group": claims.state,
        "time": claims.quarter,
        "ratio": claims.average_claim,
        "exposure": claims.claim_count,
        "shock": False,
        "drift": False,
    }
    counts = np.random.default_rng(0).poisson(claims.claim_count * claims.average_claim / 2e6)
    settings = {
        "Bühlmann": {"weights": "equal"},
        "Bühlmann-Straub": {},
        "A priori factors": {"mean_factor": 1.4 - 0.2 * cohort, "precision_factor": cohort},
        "Jewell": {"parent": cohort},
        "Two clusters": {"clusters": 2},
        "Hachemeister": {"trend": True},
        "Hachemeister at the barycentre": {"trend": True, "barycentre": True},
        "Poisson, on simulated counts": {"ratio": None, "loss": counts, "likelihood": "poisson"},
        "Loss cost": {"likelihood": "loss_cost", "shock": True, "drift": True},
    }
    show(
        "Hachemeister's data", [checks(name, br.CredibilityModel(**panel | given)) for name, given in settings.items()]
    )

    states = external("us_crop_insurance_state_year")
    panel = {"group": states.state, "time": states.year, "loss": states.indemnity, "exposure": states.liability}
    panel |= {"shock": False, "drift": False}
    settings = {
        "Bühlmann-Straub": {},
        "Three clusters": {"clusters": 3},
        "Hachemeister": {"trend": True},
        "Loss cost": {"likelihood": "loss_cost", "shock": True, "drift": True},
    }
    show("50 US states", [checks(name, br.CredibilityModel(**panel | given)) for name, given in settings.items()])

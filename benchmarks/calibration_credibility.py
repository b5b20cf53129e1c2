"""Simulation-based calibration and a backtest of the credibility models."""

from calibration import SIMULATIONS, report
from common import show
from short_runs import short_runs

import bayesrisk as br

SHORT = {"draws": 500, "chains": 1, "workers": 1}


def main():
    claims = br.load_dataset("hachemeister")
    normal = br.CredibilityModel(claims.state, claims.quarter, ratio=claims.average_claim, exposure=claims.claim_count)
    report("Normal, 5 groups by 12 periods", br.calibrate(normal, simulations=SIMULATIONS, **SHORT))

    def loss_costs(data):
        return br.CredibilityModel(
            data.region, data.year, loss=data.indemnity, exposure=data.liability, likelihood="loss_cost"
        )

    crops = br.load_dataset("crop_regions")
    small = loss_costs(crops[(crops.year > 2016) & crops.region.isin(crops.region.unique()[[0, 3, 5, 8, 10]])])
    report("Loss cost, 5 groups by 8 years", br.calibrate(small, simulations=SIMULATIONS, **SHORT))
    backtest = br.backtest(loss_costs(crops), years=range(2015, 2025), **SHORT)
    show("Simulated crop regions, 2015-2024 from earlier years", backtest.summary().reset_index())


if __name__ == "__main__":
    with short_runs():
        main()

"""Simulation-based calibration and a backtest of the Erlang mixture."""

from calibration import SIMULATIONS, report
from common import show
from short_runs import short_runs

import bayesrisk as br

SHORT = {"draws": 500, "chains": 1, "workers": 1}


def main():
    costs = br.load_dataset("crop_loss_costs")
    model = br.AnnualModel(costs.loss_cost, costs.year, family="erlang_mixture", drift=False)
    report("Erlang mixture, 36 years", br.calibrate(model, simulations=SIMULATIONS, cover="12.5% xs 15%", **SHORT))
    show("Simulated loss costs, 2007-2024 from earlier years", br.backtest(model, **SHORT).summary().reset_index())


if __name__ == "__main__":
    with short_runs():
        main()

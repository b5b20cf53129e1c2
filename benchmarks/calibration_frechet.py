"""Simulation-based calibration and rolling-origin backtests of the Fréchet trend model."""

from calibration import SIMULATIONS, report
from common import show

import bayesrisk as br

if __name__ == "__main__":
    us, japan = br.load_dataset("us_hurricanes"), br.load_dataset("japan_typhoons")
    for data in (us, japan):
        model = br.FrechetTrendModel(data.loss, data.year)
        report(f"Fréchet trend, {len(data)} years", br.calibrate(model, simulations=SIMULATIONS))

    for name, data, trend, first in (("US", us, True, 1959), ("US", us, False, 1959), ("Japan", japan, True, 1982)):
        model, years = br.FrechetTrendModel(data.loss, data.year, trend=trend), range(first, data.year.max() + 1)
        # The CRPS of the gross loss rests on the few largest simulated years when the mean is infinite.
        capped = br.Cover(f"{2 * data.loss.max():.0f} xs 0")
        title = f"{name}, {'with' if trend else 'without'} a trend: {first}-{years[-1]} from earlier years, {capped}"
        show(title, br.backtest(model, years=years, cover=capped).summary().reset_index())

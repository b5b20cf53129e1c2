"""The VaR band and treaty terms against gemact and aggregate, and the GPD posterior against pyextremes."""

import logging
import warnings
from itertools import product

import aggregate
import numpy as np
import pandas as pd
import twiggy
from common import STEADY, show, timed
from gemact import lossmodel
from scipy import stats

import bayesrisk as br
from bayesrisk.laws import GPD, Compound, Poisson

LEVEL, ACCURACY, PEER_DRAWS = 0.995, 1e-3, 40
warnings.simplefilter("ignore")
logging.disable(logging.CRITICAL)
twiggy.emitters.clear()  # gemact's log


def fine_reference(rate, shape, scale, span):
    """VaR by a plain tilted FFT on 131,072 rounded points, written apart from the package."""
    points = np.arange(2**17)
    masses = np.diff(np.r_[0, stats.genpareto.cdf((points + 0.5) * span / 2**17, shape, 10, scale)])
    tilt = np.exp(-15 * points / 2**17)
    total = np.fft.irfft(np.exp(rate * (np.fft.rfft(masses * tilt) - 1))) / tilt
    return np.searchsorted(total.cumsum(), LEVEL) * span / 2**17


def gemact_model(rate, shape, scale, step, nodes, layer=None):
    return lossmodel.LossModel(
        severity=lossmodel.Severity("genpareto", {"c": shape, "loc": 10, "scale": scale}),
        frequency=lossmodel.Frequency("poisson", {"mu": rate}),
        policystructure=lossmodel.PolicyStructure(layer or lossmodel.Layer()),
        aggr_loss_dist_method="fft",
        sev_discr_method="massdispersal",
        sev_discr_step=step,
        n_sev_discr_nodes=2048 if layer else nodes,
        n_aggr_dist_nodes=nodes,
        tilt=True,
        tilt_value=12 / nodes,
    )


def gemact_var(rate, shape, scale, span, log2):
    return gemact_model(rate, shape, scale, span / 2**log2, 2**log2).ppf(LEVEL)


def aggregate_model(rate, shape, scale, **terms):
    severity = {"sev_name": "genpareto", "sev_a": shape, "sev_loc": 10, "sev_scale": scale}
    return aggregate.Aggregate("danish", exp_en=rate, freq_name="poisson", **severity, **terms)


def aggregate_var(rate, shape, scale, span, log2):
    model = aggregate_model(rate, shape, scale)
    model.update(log2=log2, bs=span / 2**log2, normalize=False)
    return model.q(LEVEL)


def tuned(peer, draws, exact):
    """The quickest grid that is accurate enough. The peer is told each draw's true VaR, to size its grid by."""
    for log2, stretch in product(range(8, 17), (1.1, 1.5, 2.5, 5)):

        def loop(log2=log2, stretch=stretch):
            return [peer(*draw, stretch * var, log2) for draw, var in zip(draws, exact, strict=True)]

        if all(
            abs(peer(*draw, stretch * var, log2) / var - 1) <= ACCURACY for draw, var in zip(draws, exact, strict=True)
        ):
            values, seconds = timed(loop, 3)
            return 2**log2, np.abs(np.array(values) / exact - 1).max(), seconds / len(draws)
    raise RuntimeError("The peer did not reach the accuracy on any grid tried.")


def var_band(fit):
    quote, seconds = timed(lambda: br.price(fit, "50 xs 50"), 9)
    ours = quote.draws["var"].sel(cover="gross", level=LEVEL).values.ravel()
    chosen = np.argsort(ours)[np.linspace(0, len(ours) - 1, PEER_DRAWS).astype(int)]
    draws = np.column_stack([fit.values[name].ravel()[chosen] for name in ("rate", "shape", "scale")]).tolist()
    exact = np.array([fine_reference(*draw, 1.5 * var) for draw, var in zip(draws, ours[chosen], strict=True)])
    rows = [("bayesrisk", "adaptive", np.abs(ours[chosen] / exact - 1).max(), 1e3 * seconds / len(ours), 1.0)]
    for name, peer in (("gemact", gemact_var), ("aggregate", aggregate_var)):
        points, error, each = tuned(peer, draws, exact)
        rows.append((name, points, error, 1e3 * each, each * len(ours) / seconds))
    title = (
        f"The whole quote on {len(ours):,} Danish draws in {seconds:.3f} s, and the peers' 99.5% VaR alone, timed on "
        f"{PEER_DRAWS} draws (target: 200 times)"
    )
    show(title, pd.DataFrame(rows, columns=["tool", "points", "worst error", "ms a draw", "times slower"]))


def sampling(danish):
    import arviz as az
    import pyextremes
    import pymc as pm

    model = br.SeverityModel(danish.loss, threshold=10)

    def rebuilt():
        return pm.sample(model=model.build(), draws=1000, tune=500, chains=4, nuts_sampler="nutpie", progressbar=False)

    def ess(shape, scale):
        return min(float(az.ess(np.asarray(shape))), float(az.ess(np.asarray(scale))))

    def peer():
        series = pd.Series(danish.loss.to_numpy(), danish.date + pd.to_timedelta(danish.index, unit="s"))
        fitted = pyextremes.get_model("Emcee", series[series > 10], "genpareto", {"floc": 10})
        return fitted.trace[:, 100:]

    model.sample(), rebuilt()  # both start with warm caches
    fit, seconds = timed(lambda: br.SeverityModel(danish.loss, threshold=10).sample(), 9)
    tree, rebuilding = timed(rebuilt, 3)
    trace, theirs = timed(peer)
    rows = [
        ("bayesrisk refit", seconds, ess(fit.values["shape"], fit.values["scale"])),
        ("rebuild and pm.sample", rebuilding, ess(tree["posterior"]["shape"], tree["posterior"]["scale"])),
        ("pyextremes MCMC, defaults", theirs, ess(trace[..., 0], trace[..., 1])),
    ]
    table = pd.DataFrame(rows, columns=["method", "seconds", "ESS"])
    table["times slower"] = table.seconds / seconds
    table["times less ESS a second"] = table.ESS[0] / table.ESS * table["times slower"]
    show("GPD posterior of 109 exceedances (targets: 15 times pm.sample; 50 times pyextremes' ESS a second)", table)


def treaties():
    parameters = 109 / 11, 0.496988, 6.97545
    law, rows = Compound(Poisson(parameters[0]), GPD(*parameters[1:], 10)), []
    cases = {
        "30 xs 20, 150 xs 15 in the year": (
            {"aggregate": "150 xs 15"},
            {"aggr_cover": 150, "aggr_deductible": 15},
        ),
        "30 xs 20, reinstatements at 100% and 50%": (
            {"reinstatements": [1, 0.5]},
            {"n_reinst": 2, "reinst_percentage": np.array([1, 0.5])},
        ),
    }
    for name, (ours, theirs) in cases.items():
        quote = br.price(law, br.Cover("30 xs 20", name="c", **ours), premiums=[br.ExpectedValue(0)])
        peer = gemact_model(*parameters, 30 / 2047, 2**16, layer=lossmodel.Layer(cover=30, deductible=20, **theirs))
        peer.costing()
        rows.append(
            (name, "pure premium", "gemact", quote.get("premium", cover="c").reference, peer.pure_premium_dist[0])
        )
    peer = aggregate_model(
        *parameters, occ_reins=[(1, 30, 20)], occ_kind="ceded to", agg_reins=[(1, 150, 15)], agg_kind="ceded to"
    )
    peer.update(log2=20, bs=1 / 32)
    quote = br.price(law, br.Cover("30 xs 20", name="c", aggregate="150 xs 15"))
    name = "30 xs 20, 150 xs 15 in the year"
    rows.append((name, "VaR 99%", "aggregate", quote.get("var", 0.99, cover="c").reference, peer.q(0.99)))
    rows.append((name, "ES 99%", "aggregate", quote.get("es", 0.99, cover="c").reference, peer.tvar(0.99)))
    table = pd.DataFrame(rows, columns=["cover", "figure", "peer", "bayesrisk", "theirs"])
    show("Treaty terms on the Danish twin", table.assign(difference=table.bayesrisk / table.theirs - 1))


if __name__ == "__main__":
    danish = br.load_dataset("danish_fire")
    var_band(br.EventModel(danish.loss, danish.date, threshold=10, **STEADY).sample())
    treaties()
    sampling(danish)

"""Severity laws from published parameters, for when the losses themselves are not to hand."""

from collections.abc import Callable, Mapping

from bayesrisk.errors import InputError, require_choice
from bayesrisk.laws.base import Law
from bayesrisk.laws.continuous import Gamma, LogGamma, LogLogistic, LogNormal, Weibull
from bayesrisk.laws.derived import Spliced, Truncated
from bayesrisk.laws.erlang import ErlangMixture
from bayesrisk.laws.gpd import GPD
from bayesrisk.laws.ratios import Beta, RootNormal


def known_severity(
    family: str, parameters: Mapping[str, float], threshold: float | None, body: str, origin: float
) -> Law:
    """The law of a family, with its parameters named as a fit would report them."""
    shape_scale: dict[str, Callable[..., Law]] = {
        "gamma": Gamma,
        "loggamma": lambda shape, scale: LogGamma(shape, scale, origin),
        "weibull": Weibull,
        "loglogistic": LogLogistic,
    }
    others: dict[str, tuple[list[str], Callable[..., Law]]] = {
        "lognormal": (["mu", "sigma"], LogNormal),
        "normal": (["mu", "sigma"], lambda mu, sigma: RootNormal(mu, sigma, power=1)),
        "beta": (["alpha", "beta"], lambda a, b: Beta(a, b, 1.0 if threshold is None else 2 * threshold)),
    }
    plain = (*others, *shape_scale, "erlang_mixture")
    require_choice("severity with known parameters", family, ("gpd", "spliced", *plain))
    require_choice("body with known parameters", body, plain)
    if (family in ("gpd", "spliced")) != (threshold is not None):
        raise InputError('Known parameters need a threshold with severity "gpd" or "spliced", and none otherwise.')

    main, prefix = (body, "body_") if family == "spliced" else (family, "")
    own, build = others.get(main) or ([f"{prefix}shape", f"{prefix}scale"], shape_scale.get(main, _erlang_mixture))
    if main == "erlang_mixture":
        count = max(sum(name.startswith("component_shape") for name in parameters), 1)
        own = [own[1], *(f"component_{part}[{index}]" for index in range(count) for part in ("shape", "weight"))]
    names = [*own, "tail_share", "shape", "scale"] if family == "spliced" else own
    if set(parameters) != set(names):
        raise InputError(f"parameters must give {', '.join(names)}; got {', '.join(parameters) or 'nothing'}.")
    if family == "gpd":
        return GPD(parameters["shape"], parameters["scale"], threshold)
    law = build(*(parameters[name] for name in own))
    if family != "spliced":
        return law
    tail = GPD(parameters["shape"], parameters["scale"], threshold)
    return Spliced(Truncated(law, upper=threshold), tail, parameters["tail_share"])


def _erlang_mixture(scale: float, *components: float) -> Law:
    return ErlangMixture(components[1::2], components[::2], scale)

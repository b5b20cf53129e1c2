"""The record's own losses beside the joint model's law of them."""

from collections.abc import Iterator
from dataclasses import replace

from bayesrisk.experience import year_tests
from bayesrisk.laws.joint import SCALES
from bayesrisk.models.joint.record import JointRecord
from bayesrisk.remarks import Check

_LATER_YEARS = "Fit only the later years, with period."
_ALONE = 'For high layers, fit the loss alone, with kind = "annual" and another severity.'


def loss_checks(model: JointRecord) -> Iterator[Check]:
    """Tests of the level, spread and skewness of the losses that the family describes."""
    family = model.families[0]
    losses = model.losses[model._counted][-year_tests.MOST_YEARS :]
    centre = model._centre[0]
    spread = model._spread[0]
    scores = (SCALES[family].to_normal(losses) - centre) / spread
    simulated = year_tests.standard_histories(len(scores))
    yield year_tests.recent_residuals(scores, simulated, _LATER_YEARS)
    yield year_tests.recent_spread(scores, _LATER_YEARS, code="spread", owner="The loss's")

    def advised(check: Check, other: str | None) -> Check:
        """The check, with the advice to give the loss this other family, if there is one."""
        if check.passed:
            return check
        if other is None:
            return replace(check, message=check.message + _ALONE)
        named = {name: model._named(name) for name in model.auxiliary if model._named(name)}
        advice = f'Set family = {{ loss = "{other}" }}.'
        return replace(check, message=check.message + advice, remedy={"family": named | {"loss": other}})

    heavier = None if family == "lognormal" else "lognormal"
    yield advised(year_tests.skewed_residuals(scores, simulated, ""), heavier)
    lighter = {"lognormal": "cube_root", "cube_root": "normal"}.get(family)
    in_money = SCALES[family].from_normal(centre + spread * simulated)
    yield advised(year_tests.excess_spread(losses, in_money, ""), lighter)

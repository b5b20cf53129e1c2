"""Terms written in per cent. They are ratios on figures that are ratios, and shares of the subject premium on money."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from bayesrisk.errors import InputError, amount, roughly
from bayesrisk.laws.forecast import Subject, forecast_of
from bayesrisk.laws.totals import has_events
from bayesrisk.pricing.covers import Cover
from bayesrisk.pricing.layers import Layer

LARGEST_RATIO = 2.0  # a larger usual figure is taken for money, such as an average claim
_SMALL_PREMIUM = 1000.0  # up to here, figures below the largest ratio may well be money in the premium's unit


def _is_in_per_cent(cover: Cover) -> bool:
    """A liability says that the figures are ratios, and settles the matter."""
    typed = any(any(layer._in_per_cent) for layer in (cover.layer, cover.aggregate) if layer)
    return typed and cover.liability == 1


def _scaled(layer: Layer | None, premium: float) -> Layer | None:
    if layer is None or not any(layer._in_per_cent):
        return layer
    terms = zip((layer.limit, layer.attachment), layer._in_per_cent, strict=True)
    return Layer(*(float(f"{size * premium:.15g}") if is_share else size for size, is_share in terms))


def of_subject_premium(covers: Sequence[Cover]) -> list[Cover]:
    """The covers with their percentages as amounts, for losses in money. Each keeps its name."""
    done: dict[int, Cover] = {}

    def in_money(cover: Cover) -> Cover:
        if id(cover) not in done:
            done[id(cover)] = converted(cover)
        return done[id(cover)]

    def converted(cover: Cover) -> Cover:
        changes: dict = {"after": tuple(map(in_money, cover.after))}
        if _is_in_per_cent(cover) and cover.subject_premium:
            changes["layer"] = _scaled(cover.layer, cover.subject_premium)
            changes["aggregate"] = _scaled(cover.aggregate, cover.subject_premium)
        in_amounts = replace(cover, **changes)
        vars(in_amounts)["_as_stated"] = cover._as_stated
        return in_amounts

    return list(map(in_money, covers))


def _in_numbers(cover: Cover) -> str:
    return " and ".join(f'"{layer}"' for layer in (cover.layer, cover.aggregate) if layer)


def in_unit_of_losses(covers: Sequence[Cover], subject: Subject | Callable[[], Subject]) -> list[Cover]:
    """The covers as they apply to this subject's figures. Stop where a percentage has nothing to be a share of.

    A subject that takes time to make may be given as a function. It is called only if a cover is in per cent.
    """
    in_per_cent = [part for cover in covers for part in (*cover.after, cover) if _is_in_per_cent(part)]
    if not in_per_cent:
        return list(covers)
    forecast = forecast_of(subject() if callable(subject) else subject)
    loss = forecast._references.get(None) or next(forecast.risks()).central
    usual = None if has_events(loss) else loss.typical_figure  # separate losses are money, whatever their size
    are_ratios = usual is not None and not usual > LARGEST_RATIO
    for cover in in_per_cent:
        premium = cover.subject_premium
        if are_ratios and premium and premium != 1 and premium <= _SMALL_PREMIUM:
            raise InputError(
                f"{cover._as_typed} is in per cent, and the figures could be ratios, or money in the unit of "
                f"subject_premium, {amount(premium)}. If they are money, write the terms as amounts. If they are "
                "ratios, give that premium as liability too."
            )
        if not are_ratios and premium is None:
            seen = "the losses are amounts" if usual is None else f"a usual year's figure is {roughly(usual)}, no ratio"
            raise InputError(
                f"{cover._as_typed} is in per cent, but {seen}. Give the premium that these are shares of with "
                f"subject_premium (--subject-premium), or write the terms in the unit of the losses. If the losses "
                f"are ratios, that is {_in_numbers(cover)}."
            )
    return list(covers) if are_ratios else of_subject_premium(covers)

"""A catalogue's keys, and the columns that they and the headings choose."""

from collections.abc import Collection, Sequence

from bayesrisk.errors import InputError, listed, listing
from bayesrisk.experience.headings import key, ranked, surest
from bayesrisk.io.tables.columns import Column
from bayesrisk.io.tables.meanings import Meaning
from bayesrisk.models.catalogue import meanings, ord
from bayesrisk.models.catalogue.keys import CatalogueData

_LOSS = ("loss", "meanloss", "mean", "perspvalue", "atevent")
_SPREAD = ("sd", "sd_independent", "sd_correlated", "exposure")


def chosen_columns(data: CatalogueData, dismissed: Collection[str], headings: Sequence[str]) -> dict[str, Column]:
    """The columns that make the table what it is. `meanings` judges the others."""
    known = ord.columns_of(headings)
    columns = _of_oasis(data, known, headings) if known else _of_plain(data, dismissed, headings)
    if data.sd:
        columns = {role: column for role, column in columns.items() if not role.startswith("sd")}
        columns |= _named_sds(_names(data.sd, headings))
    elif "sd" in dismissed:
        columns = {role: column for role, column in columns.items() if role not in _SPREAD}
    if data.exposure:
        columns["exposure"] = meanings.spread_column(data.exposure)
    if data.weight:
        columns["weight"] = Column("amount", data.weight)
    if data.by:
        columns["by"] = Column("label", data.by)
    optional = {"weight", "exposure", "rate"}
    return {role: column for role, column in columns.items() if not (role in optional and role in dismissed)}


def _names(given: str | list[str], headings: Sequence[str]) -> list[str]:
    """A key's columns. A flag lists them with commas."""
    if isinstance(given, str) and key(given) not in map(key, headings):
        return [name.strip() for name in given.split(",")]
    return listed(given)


def _named_sds(names: list[str]) -> dict[str, Column]:
    if len(names) == 1:
        return {"sd": meanings.spread_column(names[0])}
    if len(names) > 2:
        raise InputError("sd names one column, or two: the independent SD and then the correlated one.")
    independent, correlated = names
    if surest(meanings.CORRELATED, [independent]) or surest(meanings.INDEPENDENT, [correlated]):
        independent, correlated = correlated, independent
    return {"sd_independent": meanings.spread_column(independent), "sd_correlated": meanings.spread_column(correlated)}


def _of_oasis(data: CatalogueData, known: dict[str, Column], headings: Sequence[str]) -> dict[str, Column]:
    for name, role, given in (("loss", "loss", data.loss), ("time", "year", data.time), ("event", "event", data.event)):
        column = known.get(role)
        if given and (column is None or key(given) != key(column.name)):
            raise InputError(f"This is an Oasis table, whose columns are known. Remove {name}.")
    if "year" in known:
        if data.rate:
            raise InputError("This Oasis table lists simulated years, which need no rates. Remove rate.")
        return known
    rate = data.rate or surest(meanings.RATE.patterns, headings)
    return known | ({"rate": Column("amount", rate, may_be_missing=True)} if rate else {})


def _only_heading(meaning: Meaning, dismissed: Collection[str], headings: Sequence[str]) -> str | None:
    ranks = [] if meaning.key in dismissed else ranked(meaning.patterns, headings)
    fitting = [heading for rank in ranks for heading in rank]
    if len(fitting) > 1:
        raise InputError(
            f"The {meaning.what} could be in any of {listing(map(repr, fitting))}. Name the column with {meaning.key} "
            f"(--{meaning.key})."
        )
    return fitting[0] if fitting else None


def _lists_years(data: CatalogueData, dismissed: Collection[str], headings: Sequence[str]) -> bool:
    if data.time and data.rate:
        raise InputError("An event table has rate, and a year table has time and years. Keep one.")
    if data.time or data.rate:
        return bool(data.time)
    has_years, has_rates, has_weights = (
        meaning.key not in dismissed and surest(meaning.patterns, headings) is not None
        for meaning in (meanings.YEAR, meanings.RATE, meanings.WEIGHT)
    )
    if data.years:
        return has_years or not has_rates
    return has_years and not has_rates and (has_weights or bool(data.weight))


def _of_plain(data: CatalogueData, dismissed: Collection[str], headings: Sequence[str]) -> dict[str, Column]:
    if data.sample_type or data.occurrence or data.samples:
        raise InputError("sample_type, samples and occurrence are for Oasis tables, and this is not one. Remove them.")
    stray = surest(("sampleid|sampletype",), headings)
    if stray:
        raise InputError(
            f"The column {stray} is that of an Oasis ORD table, which also needs SummaryId, EventId, and SampleId or "
            "SampleType. Add those that are missing, with 1 in every row if there is only one, or remove that column."
        )
    losses = (heading for name in _LOSS for heading in headings if key(heading) == name)
    columns = {"loss": Column("amount", data.loss or next(losses, None))}
    lists_years = _lists_years(data, dismissed, headings)
    if lists_years:
        year = data.time or _only_heading(meanings.YEAR, dismissed, headings)
        if year is None:
            raise InputError("Name the simulated years with time (--time), or the events' rates with rate (--rate).")
        columns["year"] = Column("number", year)
    else:
        columns["rate"] = Column("amount", _rate_heading(data, dismissed, headings))
        # Beside sampled years the SDs may be spent already, so there `meanings` asks.
        pair = [surest(patterns, headings) for patterns in (meanings.INDEPENDENT, meanings.CORRELATED)]
        if all(pair):
            columns |= _named_sds([str(heading) for heading in pair])
    for place, name in enumerate(_names(data.event or [], headings)):
        columns[f"event{place or ''}"] = Column("code", name)
    return columns


def _rate_heading(data: CatalogueData, dismissed: Collection[str], headings: Sequence[str]) -> str:
    rate = data.rate or _only_heading(meanings.RATE, dismissed, headings)
    curve = surest(meanings.RETURN_PERIOD.patterns, [rate] if rate else headings)
    if curve and "return_period" not in dismissed:
        raise InputError(
            f"Column {curve!r} marks the points of a curve, and {meanings.NOT_EVENTS}. {meanings.USE_THE_EVENTS} If "
            "the rows are events, name their yearly rates with rate, and set return_period = false (--return-period "
            "false)."
        )
    if rate is None:
        raise InputError("Name the events' yearly rates with rate; or, for a year table, give time and years.")
    return rate

"""kind = "profile": bands of risks, each with its size, its premium and an exposure curve."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, amount
from bayesrisk.experience import checks
from bayesrisk.io.tables.table import Column, Table
from bayesrisk.laws.batch import Array
from bayesrisk.models.kind import Exhibit, Kind, KindSettings, View
from bayesrisk.models.profile.bands import END, MEANINGS, band_ends, closed, spread_sizes
from bayesrisk.models.profile.curves import STEEPEST, Curve, profile_law
from bayesrisk.models.profile.keys import ProfileData, ProfileSettings
from bayesrisk.remarks import Remark

MAX_BANDS = 100_000


class Profile(Kind):
    Data, Settings = ProfileData, ProfileSettings
    meanings = MEANINGS

    def columns(self, file: KindSettings) -> dict[str, Column]:
        data = file.data
        curve = {} if isinstance(data.curve, float | int) else {"curve": Column("amount", data.curve)}
        named = {"band_from": data.band_from, "band_to": data.band_to}
        ends = {key: replace(END, name=name) for key, name in named.items() if name}
        return {"size": Column("amount", data.size), "premium": Column("amount", data.premium), **curve, **ends}

    def model(self, file: KindSettings, tables: Mapping[str, Table]) -> View:
        rows = tables["main"].frame
        ratio = file.settings.loss_ratio
        if len(rows) > MAX_BANDS:
            raise InputError(f"There are {len(rows):,} rows; the limit is {MAX_BANDS:,}. Add the risks up into bands.")
        size = checks.amounts(rows["size"], "The size")
        premium = checks.amounts(rows["premium"], "The premium")
        c = checks.numbers(rows.get("curve", file.data.curve), "The curve", len(rows))
        remedy = f"Give Swiss Re's c, from 0 to {STEEPEST:g}. Its curves Y1 to Y4 are 1.5, 2, 3 and 4."
        checks.refuse((c < 0) | (c > STEEPEST), rows, "The curve is out of range", remedy)
        checks.refuse((size == 0) & (premium > 0), rows, "A premium has a size of zero", "Give the band's mean size.")
        written = premium > 0
        if not written.any():
            raise InputError("Every premium is zero, which leaves nothing to price. Check the column.")
        size, premium, c, lower, top = (column[written] for column in (size, premium, c, *band_ends(rows)))
        upper = closed(size, lower, top)
        sizes, shares = spread_sizes(size, lower, upper)
        ends = {"band_from": lower, "band_to": upper} if (lower < upper).any() else {}
        bands = pd.DataFrame({**ends, "size": size, "premium": premium, "curve": c, "expected_loss": ratio * premium})
        bands["claims"] = bands.expected_loss / size / Curve.swiss_re(c).mean
        note = (
            f"The gross expected loss is {100 * ratio:.6g}% of the premium of {amount(premium.sum())}. Sizes and "
            "premiums must be in the same unit of money."
        )
        return View(
            f"Exposure rating of {len(bands):,} bands by MBBEFD curves",
            profile_law(sizes, ratio * premium[:, None] * shares, c),
            (Remark("profile", note), *_size_remarks(sizes, upper[np.isinf(top)])),
            lambda _: [Exhibit("bands", "The profile", bands)],
        )


def _size_remarks(sizes: Array, assumed_ends: Array) -> Iterator[Remark]:
    """Say what the largest loss rests on, unless the table gives it."""
    if sizes.shape[1] == 1:
        yield Remark(
            "no_band_ends",
            f"Every risk of a row is taken to have the row's size, so no loss exceeds {amount(sizes.max())}. If the "
            "rows are bands, that makes high layers too cheap: give their ends, as band_from and band_to.",
        )
    elif len(assumed_ends):
        yield Remark.warning(
            "open_band",
            f"The top band has no upper end, and is taken to end at {amount(assumed_ends.max())}. High layers depend "
            "on that. Put the size of the largest risk in the column that band_to names.",
        )


KIND = Profile()

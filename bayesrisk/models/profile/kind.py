"""kind = "profile": bands of risks, each with its size, its premium and an exposure curve."""

from collections.abc import Mapping

import pandas as pd

from bayesrisk.errors import InputError, amount
from bayesrisk.experience import checks
from bayesrisk.io.tables.table import Column, Table
from bayesrisk.models.kind import Exhibit, Kind, KindSettings, View
from bayesrisk.models.profile.curves import STEEPEST, Curve, profile_law
from bayesrisk.models.profile.keys import ProfileData, ProfileSettings
from bayesrisk.remarks import Remark

MAX_BANDS = 100_000


class Profile(Kind):
    Data, Settings = ProfileData, ProfileSettings

    def columns(self, file: KindSettings) -> dict[str, Column]:
        data = file.data
        curve = {} if isinstance(data.curve, float | int) else {"curve": Column("amount", data.curve)}
        return {"size": Column("amount", data.size), "premium": Column("amount", data.premium), **curve}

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
        size, premium, c = size[written], premium[written], c[written]
        bands = pd.DataFrame({"size": size, "premium": premium, "curve": c, "expected_loss": ratio * premium})
        bands["claims"] = bands.expected_loss / size / Curve.swiss_re(c).mean
        note = (
            f"The gross expected loss is {100 * ratio:.6g}% of the premium of {amount(premium.sum())}. Sizes and "
            "premiums must be in the same unit of money, and every risk of a band is taken to have the band's size."
        )
        return View(
            f"Exposure rating of {len(bands):,} bands by MBBEFD curves",
            profile_law(size, ratio * premium, c),
            (Remark("profile", note),),
            lambda _: [Exhibit("bands", "The profile", bands)],
        )


KIND = Profile()

"""The model-file keys of kind = "profile"."""

from pydantic import Field

from bayesrisk.io.model_file import DataSection, Section


class ProfileData(DataSection):
    """A risk profile."""

    size: str | None = None  #: The column of each band's mean sum insured.
    band_from: str | None = None  #: The column of each band's lower end, in the unit of the size.
    band_to: str | None = None  #: The column of each band's upper end. An empty cell leaves the top band open.
    premium: str | None = None  #: The column of each band's premium.
    curve: str | float | None = None  #: Swiss Re's c, from 0 to 10: a column, or one number.


class ProfileSettings(Section):
    """Exposure rating."""

    loss_ratio: float = Field(gt=0, le=5)  #: The gross expected loss over the premium, such as 0.6.

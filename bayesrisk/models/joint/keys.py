"""The model-file keys of kind = "joint"."""

from pydantic import Field

from bayesrisk.io.model_file import DataSection, Section
from bayesrisk.models.joint.record import MAX_AUXILIARY


class JointData(DataSection):
    """A yearly loss with auxiliary variables."""

    loss: str | None = None  #: The column of each year's loss.
    time: str | None = None  #: The column of years.
    auxiliary: list[str] = Field(min_length=1, max_length=MAX_AUXILIARY)  #: Columns that a premium may be weighted on.


class JointSettings(Section):
    """The joint model."""

    #: "normal" or "lognormal" for every variable, or a table such as { loss = "cube_root" }. By default the loss is
    #: skewed and the others are normal.
    family: str | dict[str, str] | None = None
    loss_free: bool = False  #: Whether a year may have no loss, even if none has been seen.
    eta: float = 1.0  #: The LKJ prior's parameter. A larger one expects weaker correlations.
    next_year: int | None = None  #: The year to price; by default, the one after the last row and the period.

"""The model-file keys of kind = "catalogue"."""

from typing import Literal

from pydantic import Field

from bayesrisk.io.model_file import DataSection


class CatalogueData(DataSection):
    """A catastrophe model's table."""

    loss: str | None = None  #: The column of each event's mean loss.
    rate: str | None = None  #: In an event table, the column of yearly rates.
    sd: str | list[str] | None = None  #: The column of each loss's SD, or the independent and the correlated one.
    exposure: str | None = None  #: The column of the most that each event can cost. It goes with sd.
    time: str | None = None  #: In a year table, the column of simulated years.
    years: int | None = Field(None, ge=1)  #: How many years were simulated, with those that had no loss.
    weight: str | None = None  #: The column of each year's chance. In an event table, it multiplies the rates.
    total_weight: float | None = Field(None, gt=0)  #: The weight of all the years, with those that had no loss.
    event: str | list[str] | None = None  #: The column, or columns, that tell events apart. Their rows are added up.
    zero_rates: bool = False  #: Whether an event whose rate is zero truly never occurs.
    perspective: Literal[False] | None = None  #: false counts the rows of every view that the table lists.
    return_period: Literal[False] | None = None  #: false says that the rows are events, and not a curve's points.
    #: For an Oasis table without rates, the file that maps events to years: its name, or a table of file and where.
    occurrence: str | dict[str, object] | None = None
    sample_type: Literal[1, 2] | None = None  #: For an Oasis table: 1 uses the means, and 2 the samples.
    samples: int | None = Field(None, ge=1)  #: For an Oasis sample table, how many samples were run.

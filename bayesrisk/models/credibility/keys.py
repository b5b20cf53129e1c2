"""The model-file keys of kind = "credibility"."""

from pydantic import Field

from bayesrisk.io.model_file import MoneyData, Section
from bayesrisk.models.credibility.rating import MAX_EFFECTS


class CredibilityData(MoneyData):
    """A row for each group and period."""

    group: str | None = None  #: The column of groups.
    time: str | None = None  #: The column of years or period numbers; by default, one plainly headed so.
    loss: str | None = None  #: The column of amounts.
    ratio: str | None = None  #: The column of amounts per unit of exposure, in place of loss.
    exposure: str | None = None  #: The column of liability, payroll or claim counts.
    exposure_in_money: bool | None = None  #: Whether it is in the money of its day, and so rises with prices too.
    parent: str | None = None  #: A column with the level above the groups, such as a county's state.
    mean_factor: str | None = None  #: A column of rates known beforehand, which multiply each row's mean.
    precision_factor: str | None = None  #: A column of factors that divide each row's variance.
    #: By group, the exposure of the period priced, such as { A = 12, B = 8 }.
    next_exposure: dict[str, float] | None = None
    premium: str | None = None  #: A column of premiums, whose relative rates serve as mean_factor.
    #: By group, the premium of the period priced, such as { North = 120, South = 80 }.
    next_premium: dict[str, float] | None = None
    covariates: list[str] = Field([], max_length=MAX_EFFECTS)  #: Columns of rating factors.


class CredibilitySettings(Section):
    """The credibility model."""

    #: The law of a row's ratio: "loss_cost" for skewed ratios, "normal", "poisson", "negative_binomial" or "gamma". By
    #: default it is "loss_cost" with drift and "normal" without; a column headed as counts is "negative_binomial".
    likelihood: str | None = None
    #: Let the levels move from period to period; by default, from three periods on, unless a classical model is named.
    drift: bool | None = None
    #: Make the twin classical credibility, by this estimator: "classical", "iterative", "mle" or "reml".
    estimator: str | None = None
    weights: str = "exposure"  #: "exposure" for Bühlmann-Straub, or "equal" for Bühlmann.
    clusters: int | None = None  #: Sort the groups into this many pools, each with its own collective.
    trend: bool = False  #: Fit a line in time for each group.
    barycentre: bool = False  #: Make each line's level and slope independent.
    next_time: int | None = None  #: The period to price; by default, the one after the last.
    next_year: int | None = None  #: The year to price, where the periods are years. Otherwise it only names the year.
    #: Give each period an effect that all groups share; by default, from three periods on. false takes the groups as
    #: independent, as the textbooks do.
    shock: bool | None = None
    power: int | None = None  #: The skew of "loss_cost": a ratio is a normal root to the power 1, 2 or 3.
    robust: bool = True  #: In "loss_cost", keep noise out of the mean, and let a wild year count for less.
    minimum_ratio: float | None = None  #: The lowest possible ratio; by default 0, or twice the lowest negative one.
    maximum_ratio: float | None = None  #: The highest possible ratio; by default 1 for shares of a liability, else inf.
